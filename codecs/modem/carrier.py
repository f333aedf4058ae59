"""Symbols to sound and back, at any sampling rate. One FFT shapes, mixes and resamples."""

import math
from fractions import Fraction
from functools import lru_cache
from typing import Protocol

import numpy as np

from leadwire.codecs.modem.profiles import ROLL_OFF, Profile
from leadwire.codecs.modem.schemes import Symbols
from leadwire.dsp.arrays import Floats, Integers

LEVEL = 0.1  # RMS, of full scale: leaves a WAV file room for noise twice as loud, or for gain
GUARD_SYMBOLS = 16  # of silence either side of a burst, in which the pulses die away
OVERSAMPLING = 4  # of the baseband; straight lines between its samples are then true to -28 dB
CLICK = 3.0  # times the upper quartile of the magnitudes; Gaussian noise passes it once in 1,800


class Sound(Protocol):
    """One track of samples: an array, or a file that is read as it is sliced."""

    def __len__(self) -> int: ...

    def __getitem__(self, span: slice, /) -> Floats: ...


def sound_length(symbols: int, profile: Profile, rate_hz: float) -> int:
    return math.ceil((symbols + 2 * GUARD_SYMBOLS) * rate_hz / profile.baud)


def to_sound(symbols: Symbols, profile: Profile, rate_hz: float) -> Floats:
    guarded = np.pad(symbols, GUARD_SYMBOLS)
    length = sound_length(len(symbols), profile, rate_hz)
    samples, period, centre = _transform_sizes(length, profile, rate_hz)
    offsets, pulse = _pulse(period)
    spectrum = np.zeros(samples // 2 + 1, np.complex64)
    spectrum[centre + offsets] = np.fft.fft(guarded, period)[offsets % period] * pulse
    return np.fft.irfft(spectrum, samples)[:length] * (LEVEL * samples / period / math.sqrt(2))


def to_baseband(sound: Floats, profile: Profile, rate_hz: float) -> Symbols:
    """The output of the matched filter, `OVERSAMPLING` times a symbol, from the first sample on."""
    samples, period, centre = _transform_sizes(len(sound), profile, rate_hz)
    offsets, pulse = _pulse(period)
    spectrum = np.zeros(period * OVERSAMPLING, np.complex64)
    spectrum[offsets] = np.fft.rfft(_limited(sound), samples)[centre + offsets] * pulse
    length = math.ceil(len(sound) * profile.baud / rate_hz) * OVERSAMPLING
    return np.fft.ifft(spectrum)[:length] * (period / samples)


def excerpt(
    sound: Sound, profile: Profile, rate_hz: float, start: float, symbols: float
) -> tuple[Floats, float]:
    """The samples from the time `start` on, silent beyond the ends, and the first one's time.

    Times count symbols from the beginning of `sound`.
    """
    pace = rate_hz / profile.baud
    first = math.floor(start * pace)
    taken = np.zeros(math.ceil(symbols * pace), np.float32)
    inside = sound[max(first, 0) : max(first + len(taken), 0)]
    taken[max(-first, 0) :][: len(inside)] = inside
    return np.nan_to_num(taken, copy=False, posinf=0, neginf=0), first / pace


def sample(baseband: Symbols, times: Floats) -> Symbols:
    """The baseband at `times`, which count symbols."""
    position = np.clip(times * OVERSAMPLING, 0, len(baseband) - 2)
    index = position.astype(np.intp)
    before = baseband[index]
    return np.asarray(before + (baseband[index + 1] - before) * (position - index).astype("f4"))


@lru_cache(maxsize=256)
def fast_length(least: int) -> int:
    """The first length from `least` on that has no prime factor above 5."""
    odd_parts = (3**threes * 5**fives for threes in range(5) for fives in range(4))
    return int(min(odd << ((least - 1) // odd).bit_length() for odd in odd_parts))


def _limited(sound: Floats) -> Floats:
    """At a level of about 1, with clicks cut down before the filter smears them."""
    magnitudes = np.abs(sound[:: len(sound) // 8192 | 1])
    if not magnitudes.any():
        return sound
    ordinary = np.sort(magnitudes[magnitudes > 0])
    limit = min(CLICK * float(ordinary[3 * len(ordinary) // 4]), float(np.finfo("f4").max))
    return np.asarray(np.clip(sound, -limit, limit) / limit)


@lru_cache(maxsize=64)
def _transform_sizes(least: int, profile: Profile, rate_hz: float) -> tuple[int, int, int]:
    """A number of samples that holds whole numbers of symbols and of cycles, and those two."""
    symbols, cycles = (
        Fraction(frequency_hz / rate_hz).limit_denominator(1_000_000)
        for frequency_hz in (profile.baud, profile.carrier_hz)
    )
    unit = math.lcm(symbols.denominator, cycles.denominator)
    samples = unit * fast_length(-(-least // unit))
    return samples, int(samples * symbols), int(samples * cycles)


def _pulse(period: int) -> tuple[Integers, Floats]:
    """The root-raised cosine: its bins, counted from the carrier, and its gain in each."""
    edge = int(period * (1 + ROLL_OFF) / 2)
    offsets = np.arange(-edge, edge + 1)
    slope = (np.abs(offsets).astype(np.float32) / period - (1 - ROLL_OFF) / 2) / ROLL_OFF
    return offsets, np.cos(np.clip(slope, 0, 1) * (np.pi / 2))
