"""Models of noise. Each is drawn at an arbitrary level; `add` scales it to an SNR."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.random import Generator

from leadwire.dsp.arrays import Floats
from leadwire.dsp.errors import SignalError

__all__ = ["add", "excerpt", "gaussian", "impulsive", "mains", "wander"]

DRIFT_PERIOD_S = (20.0, 60.0)  # a grid's frequency swings over tens of seconds
WANDER_BAND_HZ = (0.05, 0.45)  # from shifts of posture to fast breathing
WANDER_TONES = 8


def add(clean: Floats, noise: Floats, snr_db: float) -> Floats:
    """`clean` plus `noise`, scaled so that `measures.snr_db` of the sum is exactly `snr_db`."""
    if len(clean) != len(noise):
        raise SignalError(f"{len(clean)} samples need as many of noise, not {len(noise)}")
    if not math.isfinite(snr_db):
        raise SignalError(f"the SNR must be a number of dB, not {snr_db}")
    measured = np.isfinite(clean)
    if not measured.any() or np.ptp(clean[measured]) == 0:
        raise SignalError("an empty or constant signal has no SNR; give one that varies")
    noise_power = np.mean(noise[measured] ** 2)
    if not noise_power > 0:
        raise SignalError("the noise is silent, so no SNR can be set; draw more of it")
    scale = math.sqrt(np.var(clean[measured]) / noise_power) * 10 ** (-snr_db / 20)
    return np.asarray(clean + scale * noise)


def gaussian(length: int, rng: Generator) -> Floats:
    """White Gaussian noise of variance 1."""
    return rng.standard_normal(length)


def impulsive(length: int, rng: Generator, probability: float = 0.25) -> Floats:
    """Gaussian noise of variance 1 that strikes each sample with the given probability."""
    if not 0 < probability <= 1:
        raise SignalError(f"the probability of an impulse must lie in (0, 1], not {probability}")
    return rng.standard_normal(length) * (rng.random(length) < probability)


def mains(
    length: int,
    rate_hz: float,
    rng: Generator,
    frequency_hz: float = 50.0,
    *,
    drift_hz: float = 0.0,
    harmonics: Sequence[float] = (1.0,),
) -> Floats:
    """Hum whose frequency swings by `drift_hz`. `harmonics` are amplitudes, fundamental first.

    What lies above half the rate aliases, as it does in a converter with no filter before it.
    """
    time_s = np.arange(length) / rate_hz
    period_s = rng.uniform(*DRIFT_PERIOD_S)
    swing = drift_hz * period_s * np.sin(2 * np.pi * (time_s / period_s + rng.random()))
    phase = 2 * np.pi * frequency_hz * time_s + swing
    hum = np.zeros(length)
    for order, amplitude in enumerate(harmonics, start=1):
        hum += amplitude * np.sin(order * phase + 2 * np.pi * rng.random())
    return hum


def wander(length: int, rate_hz: float, rng: Generator) -> Floats:
    """A drifting baseline: slow tones, the slowest the largest."""
    time_s = np.arange(length) / rate_hz
    baseline = np.zeros(length)
    for frequency_hz in rng.uniform(*WANDER_BAND_HZ, WANDER_TONES):
        baseline += np.sin(2 * np.pi * (frequency_hz * time_s + rng.random())) / frequency_hz**0.5
    return baseline


def excerpt(
    recorded: Floats, recorded_rate_hz: float, length: int, rate_hz: float, rng: Generator
) -> Floats:
    """A random stretch of recorded noise, brought to `rate_hz`, without its offset."""
    from scipy.signal import resample  # slow to import, and the edge never needs it

    needed = max(math.ceil(length * recorded_rate_hz / rate_hz), 2)
    if needed > len(recorded):
        raise SignalError(
            f"the noise lasts {len(recorded) / recorded_rate_hz:.1f} s and the signal "
            f"{length / rate_hz:.1f} s; give a longer recording of noise"
        )
    start = rng.integers(len(recorded) - needed + 1)
    stretch = recorded[start : start + needed]
    if not np.isfinite(stretch).all():
        raise SignalError("the recording of noise has gaps; give one without")
    # Mirrored, the stretch is periodic, so the Fourier method does not ring at its ends.
    drawn: Floats = resample(np.concatenate([stretch, stretch[::-1]]), 2 * length)[:length]
    return np.asarray(drawn - drawn.mean())
