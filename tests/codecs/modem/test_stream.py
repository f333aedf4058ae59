import hashlib
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from scipy import signal

from leadwire.codecs import modem
from leadwire.codecs.modem.profiles import TELEPHONE, WIDE
from leadwire.codecs.modem.stream import bursts
from leadwire.codecs.modem.stream.bursts import Header
from leadwire.codecs.modem.stream.listener import Begun, Ended, Listener
from leadwire.codecs.modem.stream.modes import MODES
from leadwire.dsp.channel import LineFaults, SimulatedLine

RATE_HZ = 12_000
FASTEST = len(MODES) - 1


def spoken(modes, units=60, profile=TELEPHONE, rate_hz=RATE_HZ, upward=True, gap=700):
    """The sound of a burst in each mode, and their payloads."""
    rng, sounds, payloads = np.random.default_rng(1), [], []
    for mode in modes:
        header = Header(upward, mode, 2, max(units, bursts.units_for(mode, 0)))
        payloads.append(rng.bytes(bursts.capacity(mode, header.units)))
        sounds += [bursts.to_sound(header, payloads[-1], profile, rate_hz), np.zeros(gap)]
    return np.concatenate(sounds), payloads


def heard(sound, profile=TELEPHONE, rate_hz=RATE_HZ, block=1500):
    listener = Listener(profile, rate_hz, upward=True)
    blocks = (sound[at : at + block] for at in range(0, len(sound), block))
    return [each for part in blocks for each in listener.hear(part) if isinstance(each, Ended)]


def payloads_in(sound, **options):
    return [burst.payload for burst in heard(sound, **options)]


@pytest.mark.parametrize("mode", range(len(MODES)))
def test_each_mode_works_a_decibel_above_what_it_is_said_to_need(mode):
    sound, payloads = spoken([min(mode, 3), mode, mode])
    snr_db = MODES[mode].needs_db + 1
    in_band_db = snr_db + 10 * np.log10(TELEPHONE.baud / 3100)
    found = heard(SimulatedLine(LineFaults(in_band_db, clock_ppm=200), RATE_HZ).carry(sound))
    assert [burst.payload for burst in found] == payloads
    assert found[-1].snr_db == pytest.approx(snr_db, abs=0.8)


@pytest.mark.parametrize(
    "faults",
    [
        LineFaults(order=10, delay_peaks_hz=(400, 450, 600, 3000, 3300), gain=-4, clock_ppm=-200),
        LineFaults(echoes=((0.002, 0.4), (0.02, -0.2), (0.045, 0.1)), clock_ppm=900),
        LineFaults(band_hz=(400, 2700), order=8, gain=0.003),
        LineFaults(hum_db=12, gain=0.5),
    ],
    ids=["group delay", "echoes", "narrow and faint", "hum"],
)
def test_one_slow_burst_teaches_a_line_well_enough_for_64_qam(faults):
    sound, payloads = spoken([0, 10, 10], units=100)
    found = heard(SimulatedLine(faults, RATE_HZ).carry(sound))
    assert [burst.payload for burst in found] == payloads
    assert found[-1].drift_ppm == pytest.approx(faults.clock_ppm, abs=30)


@pytest.mark.parametrize(
    "spoil",
    [
        lambda sound, t: (signal.hilbert(sound) * np.exp(-2j * np.pi * 25 * t)).real,
        lambda sound, t: sound + 0.14 * np.sin(2 * np.pi * 1234 * t) + 0.2,
        lambda sound, t: sound * (t % 0.7 < 0.67),
        lambda sound, t: np.clip(sound * 15, -1, 1),
        lambda sound, t: np.where(np.arange(len(t)) % 2500, sound, np.nan),
    ],
    ids=["mistuned", "whistle", "drop-outs", "clipped", "not a number"],
)
def test_bursts_survive(spoil):
    sound, payloads = spoken([3, 6, 6], units=100, gap=300)
    sound = SimulatedLine(LineFaults(), RATE_HZ).carry(sound)
    assert payloads_in(spoil(sound, np.arange(len(sound)) / RATE_HZ)) == payloads


@pytest.mark.parametrize(("profile", "rate_hz"), [(TELEPHONE, 8000), (WIDE, 44_100)])
@pytest.mark.parametrize("block", [97, 10**6])
def test_a_burst_is_read_as_it_ends_with_no_sample_after_it(profile, rate_hz, block):
    sound, payloads = spoken([5, FASTEST, FASTEST], 8, profile, rate_hz, gap=0)
    assert payloads_in(sound, profile=profile, rate_hz=rate_hz, block=block) == payloads


def test_a_burst_that_is_cut_off_does_not_hide_the_next():
    long, short = spoken([3], units=300)[0], spoken([3], units=40)
    found = payloads_in(np.concatenate([long[:4000], short[0], np.zeros(len(long))]))
    assert [payload for payload in found if payload] == short[1]


def test_an_echo_of_our_own_is_noticed_and_not_read():
    sound, _ = spoken([3], upward=False)
    (burst,) = Listener(TELEPHONE, RATE_HZ, upward=True).hear(sound)
    assert isinstance(burst, Begun)
    assert not burst.header.upward


def test_a_burst_too_fast_for_the_line_still_tells_its_header_and_the_snr():
    sound, _ = spoken([FASTEST], units=140)
    (burst,) = heard(SimulatedLine(LineFaults(3), RATE_HZ).carry(sound))
    assert (burst.payload, burst.header.wanted) == (None, 2)
    assert burst.snr_db == pytest.approx(4, abs=2)


def test_other_sounds_give_no_payload_and_grow_no_memory():
    rng, time_s = np.random.default_rng(0), np.arange(4 * RATE_HZ) / RATE_HZ
    sounds = [
        rng.normal(0, 0.1, len(time_s)),
        np.zeros(len(time_s)),
        0.3 * signal.sawtooth(2 * np.pi * 120 * time_s**1.2) * np.sin(9 * time_s) ** 2,
        sum(0.1 * np.sin(2 * np.pi * hz * time_s) for hz in (440, 554, 659, 1800)),
        modem.modulate(bytes(400), "qpsk", TELEPHONE, RATE_HZ),
    ]
    listener, sizes = Listener(TELEPHONE, RATE_HZ, upward=True), []
    tracemalloc.start()
    try:
        for sound in sounds * 3:
            for part in np.array_split(sound, 8):
                assert not any(getattr(each, "payload", None) for each in listener.hear(part))
            sizes.append(tracemalloc.get_traced_memory()[0])
    finally:
        tracemalloc.stop()
    assert sizes[-1] - sizes[len(sounds) - 1] < 4 * RATE_HZ * 4  # less than one of the sounds


def test_an_alarm_at_3_db_spends_under_a_third_of_its_burst_on_mark_and_pilots():
    header = Header(True, 3, 0, bursts.units_for(3, 83))
    assert header.data_symbols / header.symbols > 2 / 3


def test_the_format_has_not_changed():
    digest = hashlib.sha256()
    for mode in range(len(MODES)):
        header = replace(Header(bool(mode % 2), mode, 7, 140), station=5, more=True)
        symbols = bursts.to_symbols(header, b"leadwire")
        digest.update(np.rint(symbols.view(np.float32) * 20).astype(np.int8).tobytes())
    assert digest.hexdigest()[:16] == "351e00c75ec96b70"
