import numpy as np
import pytest
from scipy.signal import hilbert

from leadwire.codecs.modem import TELEPHONE, WIDE, demodulate, message, modulate
from leadwire.codecs.modem.schemes import SCHEMES
from leadwire.dsp.channel import transmit
from leadwire.dsp.errors import FormatError, SignalError

RATE_HZ = 48_000
KILOBYTE = np.random.default_rng(0).bytes(1000)


def noisy(sound, ebn0_db, seed=0, payload_bytes=1000):
    n0 = np.sum(sound**2) / (8 * payload_bytes) / 10 ** (ebn0_db / 10)
    return sound + np.random.default_rng(seed).normal(0, (n0 / 2) ** 0.5, len(sound))


@pytest.mark.parametrize("length", [0, 1, 46, 47, 2047, 2048, 2049, 6145])
def test_any_length_comes_back(length):
    payload = np.random.default_rng(length).bytes(length)
    sound = modulate(payload)
    assert len(sound) == message.sound_length(payload, "psk", WIDE, RATE_HZ)
    assert demodulate(sound, RATE_HZ).payload == payload


@pytest.mark.parametrize("profile", [WIDE, TELEPHONE], ids=lambda profile: profile.name)
@pytest.mark.parametrize("scheme", SCHEMES)
def test_the_receiver_finds_the_scheme_and_profile(scheme, profile):
    payload = bytes(300)
    sound = noisy(modulate(payload, scheme, profile, 44_100), 7, payload_bytes=300)
    received = demodulate(np.pad(-3 * sound, (12_345, 0)), 44_100)
    assert (received.payload, received.scheme, received.profile) == (payload, scheme, profile.name)
    assert 0 < received.raw_bit_errors < 0.12 * received.raw_bits


def test_kilobytes_come_back_at_2_db_counting_the_whole_sound():
    for seed in range(50):
        payload = np.random.default_rng(seed).bytes(1000)
        assert demodulate(noisy(modulate(payload), 2.0, seed), RATE_HZ).payload == payload


def test_at_the_cliff_bytes_are_right_or_refused():
    sound, outcomes = modulate(KILOBYTE), set()
    for seed in range(12):
        try:
            outcomes.add(demodulate(noisy(sound, 1.3, seed), RATE_HZ).payload)
        except FormatError as error:
            outcomes.add(str(error))
    assert outcomes == {
        KILOBYTE,
        "the message is cut short or too noisy to repair; record it again",
    }


@pytest.mark.parametrize(
    "sound",
    [
        np.random.default_rng(0).standard_normal(20 * RATE_HZ),
        np.zeros(0),
        np.zeros((0, 2)),
        np.zeros(RATE_HZ),
        np.ones(RATE_HZ),
        np.full(RATE_HZ, np.nan),
        np.sin(np.pi / 4 * np.arange(RATE_HZ)),
        np.eye(1, RATE_HZ, 5000)[0],
    ],
    ids=["noise", "empty", "empty stereo", "silence", "offset", "nan", "carrier", "click"],
)
def test_no_frame_is_found_in(sound):
    with pytest.raises(FormatError, match="no message found"):
        demodulate(sound, RATE_HZ)


def test_the_default_carries_one_lead_live():
    assert 8 * len(KILOBYTE) / (len(modulate(KILOBYTE)) / RATE_HZ) > 3500


@pytest.mark.parametrize("scheme", SCHEMES)
def test_the_telephone_profile_stays_in_its_band(scheme):
    power = np.abs(np.fft.rfft(modulate(KILOBYTE[:200], scheme, TELEPHONE))) ** 2
    frequency_hz = np.linspace(0, RATE_HZ / 2, len(power))
    assert power[(frequency_hz < 300) | (frequency_hz > 3400)].sum() < 1e-5 * power.sum()


def ticks(sound):
    return np.arange(len(sound))


MISHAPS = {
    "late start": lambda s: s[6000:],
    "early stop": lambda s: s[:-6000],
    "muted middle": lambda s: s * (abs(ticks(s) / len(s) - 0.5) > 0.15),
    "lost samples": lambda s: np.delete(s, np.s_[50_000:50_961]),
    "added samples": lambda s: np.insert(s, 40_000, np.zeros(4801)),
    "mistuned radio": lambda s: (hilbert(s) * np.exp(2j * np.pi * 30 * ticks(s) / RATE_HZ)).real,
    "echo": lambda s: s + 0.9 * np.roll(s, 97),
    "whistle": lambda s: s + 0.3 * np.sin(0.7 * ticks(s)),
    "clicks": lambda s: s + 50 * (ticks(s) % 499 == 0),
    "overload": np.sign,
    "faint": lambda s: s * 1e-20,
    "integers": lambda s: (s * 30_000).astype(np.int16),
    "not numbers": lambda s: np.where(ticks(s) % 999 == 0, [[np.nan], [np.inf]], s).T,
    "opposed channels": lambda s: np.column_stack([s, -s]),
}


@pytest.mark.parametrize("mishap", MISHAPS)
def test_a_noisy_sound_survives(mishap):
    sound = MISHAPS[mishap](noisy(modulate(KILOBYTE), 10))
    assert demodulate(sound, RATE_HZ).payload == KILOBYTE


@pytest.mark.parametrize(
    ("channel", "snr_db"), [("impulsive", -7), ("mains", -6), ("fading", 2), ("dropouts", -2)]
)
def test_each_channel_is_crossed(channel, snr_db):
    sound = transmit(modulate(KILOBYTE), RATE_HZ, channel, snr_db, np.random.default_rng(0))
    assert demodulate(sound, RATE_HZ).payload == KILOBYTE


def test_a_missing_burst_is_counted_and_a_second_playing_supplies_it():
    payload = KILOBYTE * 5
    first, second, third = message.bursts(payload, "qpsk", WIDE, RATE_HZ)
    with pytest.raises(FormatError, match="only 2 of the message's 3 bursts"):
        demodulate(np.concatenate([first, third]), RATE_HZ)
    assert demodulate(np.concatenate([first, third, first, second]), RATE_HZ).payload == payload


def test_bursts_of_two_messages_are_never_joined():
    first, _ = message.bursts(bytes(2100), "qpsk", WIDE, RATE_HZ)
    _, second = message.bursts(b"\1" * 2100, "qpsk", WIDE, RATE_HZ)
    with pytest.raises(FormatError, match="only 1 of"):
        demodulate(np.concatenate([first, second]), RATE_HZ)


def test_wrong_settings_name_the_cure():
    with pytest.raises(SignalError, match="use one of psk"):
        modulate(b"", "am")
    with pytest.raises(SignalError, match="needs 22000 samples a second"):
        modulate(b"", rate_hz=8000)
    with pytest.raises(SignalError, match="rate above 0"):
        demodulate(np.zeros(9), 0)
