"""How far a signal is from a clean reference. Samples that either one lacks (NaN) do not count."""

import math

import numpy as np
from numpy.typing import ArrayLike

from leadwire.dsp.arrays import Floats
from leadwire.dsp.errors import SignalError

__all__ = ["correlation", "distance", "gain_db", "mae", "mse", "snr_db"]


def mse(clean: ArrayLike, other: ArrayLike) -> float:
    """The mean squared error."""
    return float(np.mean(np.subtract(*_paired(clean, other)) ** 2))


def mae(clean: ArrayLike, other: ArrayLike) -> float:
    """The mean absolute error."""
    return float(np.mean(np.abs(np.subtract(*_paired(clean, other)))))


def distance(clean: ArrayLike, other: ArrayLike) -> float:
    """The Euclidean distance."""
    return float(np.linalg.norm(np.subtract(*_paired(clean, other))))


def correlation(clean: ArrayLike, other: ArrayLike) -> float:
    """Pearson's coefficient; 0 if either signal is constant."""
    first, second = _paired(clean, other)
    if np.ptp(first) == 0 or np.ptp(second) == 0:
        return 0.0
    return float(np.corrcoef(first, second)[0, 1])


def snr_db(clean: ArrayLike, other: ArrayLike) -> float:
    """The variance of `clean` over the mean squared error; infinite if there is no error.

    The variance, because a converter's offset is not signal.
    """
    first, second = _paired(clean, other)
    power, error = float(np.var(first)), mse(first, second)
    if error == 0:
        return math.inf
    return 10 * math.log10(power / error) if power else -math.inf


def gain_db(clean: ArrayLike, noisy: ArrayLike, filtered: ArrayLike) -> float:
    """By how much filtering raised the SNR."""
    before, after = mse(clean, noisy), mse(clean, filtered)
    if before == after:
        return 0.0
    if before == 0 or after == 0:
        return math.copysign(math.inf, before - after)
    return 10 * math.log10(before / after)


def _paired(clean: ArrayLike, other: ArrayLike) -> tuple[Floats, Floats]:
    first, second = np.asarray(clean, np.float64), np.asarray(other, np.float64)
    if first.shape != second.shape:
        raise SignalError(f"cannot compare {first.size} samples with {second.size}; cut them alike")
    shared = np.isfinite(first) & np.isfinite(second)
    if not shared.any():
        raise SignalError("there are no measured samples to compare")
    return first[shared], second[shared]
