"""What a bad link does to a sound. The SNR is per sample: the power sent over the noise's."""

import math
from collections.abc import Callable

import numpy as np
from numpy.random import Generator

from leadwire.dsp import noise
from leadwire.dsp.arrays import Floats
from leadwire.dsp.errors import SignalError

__all__ = ["CHANNELS", "transmit"]

MAINS_HARMONICS = (1.0, 0.0, 0.3, 0.0, 0.2, 0.0, 0.1)  # a rectifier's odd ones, up to 350 Hz
HUM_OVER_NOISE = 10.0  # in amplitude, so 20 dB
DOPPLER_HZ = 1.0  # a receiver carried at a walk, or a disturbed short-wave path
FADING_PATHS = 16
FADING_STEP_S = 0.005  # between the points at which the fading is worked out
DROPOUT_S = 0.05  # a few lost packets of a voice call
DROPOUT_EVERY_S = 0.5  # on average


def transmit(sound: Floats, rate_hz: float, channel: str, snr_db: float, rng: Generator) -> Floats:
    """`sound` as it leaves one of the `CHANNELS`."""
    if channel not in CHANNELS:
        raise SignalError(f"there is no channel {channel!r}; use one of {', '.join(CHANNELS)}")
    if not math.isfinite(snr_db):
        raise SignalError(f"the SNR must be a number of dB, not {snr_db}")
    if not np.any(sound):
        raise SignalError("a silent sound has no SNR; give one with a signal in it")
    sigma = math.sqrt(np.mean(sound**2)) * 10 ** (-snr_db / 20)
    return CHANNELS[channel](sound, rate_hz, sigma, rng)


def _gaussian(sound: Floats, rate_hz: float, sigma: float, rng: Generator) -> Floats:
    return sound + sigma * rng.standard_normal(len(sound), np.float32)


def _impulsive(sound: Floats, rate_hz: float, sigma: float, rng: Generator) -> Floats:
    """All the noise falls on a quarter of the samples."""
    return sound + _scaled(noise.impulsive(len(sound), rng), sigma)


def _mains(sound: Floats, rate_hz: float, sigma: float, rng: Generator) -> Floats:
    """Gaussian noise at the stated SNR, and on top of it a far louder hum."""
    hum = noise.mains(len(sound), rate_hz, rng, harmonics=MAINS_HARMONICS)
    return _gaussian(sound + _scaled(hum, sigma * HUM_OVER_NOISE), rate_hz, sigma, rng)


def _fading(sound: Floats, rate_hz: float, sigma: float, rng: Generator) -> Floats:
    """Clarke's flat Rayleigh fading, of mean power 1, and then Gaussian noise."""
    time_s = np.arange(len(sound)) / rate_hz
    grid_s = np.arange(0, time_s[-1] + 2 * FADING_STEP_S, FADING_STEP_S)
    shifts_hz = DOPPLER_HZ * np.cos(2 * np.pi * rng.random(FADING_PATHS))
    turns = np.outer(grid_s, shifts_hz) + rng.random(FADING_PATHS)
    gain = np.interp(time_s, grid_s, np.exp(2j * np.pi * turns).sum(axis=1) / FADING_PATHS**0.5)
    size = 1 << len(sound).bit_length()
    quadrature = np.fft.irfft(-1j * np.fft.rfft(sound, size), size)[: len(sound)]
    return _gaussian(sound * gain.real - quadrature * gain.imag, rate_hz, sigma, rng)


def _dropouts(sound: Floats, rate_hz: float, sigma: float, rng: Generator) -> Floats:
    """The signal vanishes at random for about a tenth of the time; the Gaussian noise stays."""
    kept = sound.copy()
    length = round(DROPOUT_S * rate_hz)
    count = rng.poisson((len(sound) + length) / rate_hz / DROPOUT_EVERY_S)
    for stop in rng.integers(len(sound) + length, size=count):
        kept[max(stop - length, 0) : stop] = 0
    return _gaussian(kept, rate_hz, sigma, rng)


def _scaled(drawn: Floats, rms: float) -> Floats:
    return drawn * (rms / (math.sqrt(np.mean(drawn**2)) or 1))


CHANNELS: dict[str, Callable[[Floats, float, float, Generator], Floats]] = {
    "gaussian": _gaussian,
    "impulsive": _impulsive,
    "mains": _mains,
    "fading": _fading,
    "dropouts": _dropouts,
}
