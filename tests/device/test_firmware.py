import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from leadwire.codecs.recording import SYMPTOM
from leadwire.device.frames import FrameParser, first_sample, top_rate_hz
from leadwire.device.reader.acquisition import Acquisition
from leadwire.device.virtual import Simulator
from support.boards import CONVERSION_HZ, Firmware, carry, compile_core, damaged, heartbeat, runs

STEADY = np.full(CONVERSION_HZ // 10, 2000)


@pytest.fixture(scope="module", params=["host", "riscv"])
def core(request, tmp_path_factory):
    with compile_core(tmp_path_factory.mktemp("core"), request.param == "riscv") as running:
        yield running


def noise(seconds):
    return np.random.default_rng(1).integers(1, 4095, seconds * CONVERSION_HZ)


def at_10_khz(conversions):
    """Sample n is the mean of conversions 2n - 1 and 2n, rounded up."""
    return np.append(conversions[0], (conversions[1:-1:2] + conversions[2::2] + 1) // 2)


def test_a_minute_at_10_khz_fits_the_link_and_loses_nothing(core):
    conversions, sizes = noise(63), []

    def counted(data):
        sizes.append(len(data))
        return data

    chunks = carry(Firmware(core), conversions, 10_000, counted)
    (fast,) = runs(chunks)
    assert (fast.rate_hz, fast.gaps) == (10_000, ())
    assert fast.duration_s >= 60
    assert np.array_equal(fast.samples[0], at_10_khz(conversions)[chunks[0].first : -200])
    assert max(sizes) * 8 * 10 < 921_600


def test_damage_on_the_wire_gives_exact_gaps_and_no_wrong_sample(core):
    conversions, random = noise(30), np.random.default_rng(2)
    firmware = Firmware(core, rate_hz=10_000)
    chunks = carry(firmware, conversions, 10_000, lambda data: damaged(data, random, 1e-3))
    (got,) = runs(chunks)
    sent = at_10_khz(conversions)[chunks[0].first :][: got.length]
    missing = got.missing(0)
    assert got.duration_s > 29
    assert 0.25 < missing.mean() < 0.45  # 422 bytes a frame
    assert np.array_equal(got.samples[0][~missing], sent[~missing])


@pytest.mark.parametrize("rate_hz", [125, 250, 360, 1000, 4410, 16_000, 20_000])
def test_no_rate_delays_the_signal(core, rate_hz):
    ramp = np.arange(1, 4095)  # one count for each conversion, which is 50 µs
    frames = FrameParser().feed(Firmware(core, rate_hz=rate_hz).convert(ramp))
    samples = np.concatenate([frame.samples for frame in frames])
    assert len(samples) == first_sample(10, rate_hz)
    due = 1 + np.arange(len(samples)) * CONVERSION_HZ / rate_hz
    assert np.abs(samples - due)[1:].max() <= 1


def test_swapped_pairs_are_put_in_order(core):
    ramp = np.arange(1, 1001)
    firmware = Firmware(core, rate_hz=20_000, swapped_pairs=True)
    frame = FrameParser().feed(firmware.convert(ramp.reshape(-1, 2)[:, ::-1].ravel()))[0]
    assert np.array_equal(frame.samples, ramp[:400])


@pytest.mark.parametrize("text", [False, True])
def test_an_overflow_is_a_gap_that_keeps_the_time(core, text, caplog):
    firmware, reader, chunks = Firmware(core, text=text), Acquisition(rate_hz=1000), []
    for tenth in range(30):
        if tenth == 20:
            firmware.position += len(STEADY)
        else:
            chunks += reader.feed(firmware.convert(STEADY), tenth / 10)
    (got,) = runs(chunks + reader.flush())
    assert [(gap.start, gap.stop, gap.reason) for gap in got.gaps] == [(1980, 2120, "lost")]
    assert got.length == 2980
    assert text or "could not keep up" in caplog.text


def test_leads_off_and_clipping_are_flagged(core):
    firmware, parser = Firmware(core, boot=7, counts_per_mv=1365), FrameParser()
    spike = STEADY.copy()
    spike[900] = 4095  # the mean of twenty hides it, so the flag must tell
    frames = parser.feed(firmware.convert(spike) + firmware.convert(STEADY, leads_off=True))
    assert [frame.sequence for frame in frames if frame.clipped] == [2]
    assert [frame.sequence for frame in frames if frame.leads_off] == [5, 6, 7, 8]
    assert (frames[0].boot, frames[0].counts_per_mv) == (7, 1365)


def test_text_mode_is_what_a_serial_plotter_reads(core):
    firmware = Firmware(core, rate_hz=250)
    firmware.receive(b"text\r\n")
    assert firmware.convert(STEADY) == b"2000\r\n" * 20
    assert firmware.convert(STEADY, leads_off=True).endswith(b"!\r\n" * 20)


@pytest.mark.parametrize("baud", [19_200, 115_200, 230_400, 921_600])
def test_the_rate_stays_within_the_link(core, baud):
    firmware = Firmware(core, baud, rate_hz=10**6)
    sent = firmware.convert(np.tile(STEADY, 10))
    assert {frame.rate_hz for frame in FrameParser().feed(sent)} == {top_rate_hz(baud)}
    assert len(sent) * 10 < baud


@pytest.mark.parametrize("text", [False, True])
def test_each_press_of_the_button_is_one_symptom_though_frames_are_lost(core, text):
    firmware, reader, chunks = Firmware(core, text=text), Acquisition(rate_hz=1000), []
    for tenth in range(1, 40):
        if tenth in (10, 30):
            firmware.press()
        sent = firmware.convert(STEADY)
        chunks += reader.feed(sent[70:] if tenth == 30 and not text else sent, 100 + tenth / 10)
    (got,) = runs(chunks + reader.flush())
    assert [note.symbol for note in got.annotations] == [SYMPTOM] * 2
    assert [note.sample for note in got.annotations] == pytest.approx([900, 2900], abs=110)


def test_the_identity_is_stated_at_once_and_every_second(core):
    firmware = Firmware(core, boot=9)
    sent = firmware.identify("246f28aabbcc") + firmware.convert(np.tile(STEADY, 15))
    parser = FrameParser()
    assert {f.board for at in range(0, len(sent), 7) for f in parser.feed(sent[at : at + 7])} == {
        "246f28aabbcc"
    }
    late = FrameParser()
    assert [late.feed(part)[-1].board for part in (sent[99:999], sent[999:])] == [
        "",
        "246f28aabbcc",
    ]


ECG = heartbeat(2)
WORDS = st.sampled_from([b"rate ", b"text", b"binary", b"\n", b"\r", b"\0", b"25", b"0", b"-"])


@given(st.lists(WORDS | st.binary(max_size=20) | st.integers(0, 10**10).map(b"rate %d\n".__mod__)))
def test_the_firmware_and_the_virtual_board_obey_the_same_commands(core, typed):
    firmware, simulator = Firmware(core, 115_200), Simulator(ECG, baud=115_200)
    for part in typed:
        firmware.receive(part)
        simulator.receive(part)
    sent = firmware.convert(STEADY[:500])
    if simulator.text:
        assert sent == b"2000\r\n" * len(simulator.step().samples)
    else:
        assert [frame.rate_hz for frame in FrameParser().feed(sent)] == [simulator.rate_hz]
