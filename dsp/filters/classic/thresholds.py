"""Wavelet denoising with a threshold set by one of three rules."""

import math
from collections.abc import Callable

import numpy as np
import pywt

from leadwire.dsp.arrays import Floats

LEVELS = 4
PENALTY = 6.0
MEDIAN_DEVIATION = 0.6745  # of a standard normal's absolute value

# From the details, coarsest first and in units of the noise, to a threshold for each level.
Rule = Callable[[list[Floats]], list[float]]


def thresholded(values: Floats, rule: Rule, wavelet: str, hard: bool) -> Floats:
    """The samples rebuilt without the details that the rule takes for noise."""
    levels = min(LEVELS, pywt.dwt_max_level(len(values), wavelet))
    if levels == 0:
        return values
    rough, *details = pywt.wavedec(np.array(values), wavelet, level=levels)
    deviation = float(np.median(np.abs(details[-1]))) / MEDIAN_DEVIATION
    if deviation <= np.finfo(float).eps * np.abs(values).max():
        return values
    kept = []
    for detail, limit in zip(details, rule([row / deviation for row in details]), strict=True):
        small = np.clip(detail, -limit * deviation, limit * deviation)
        kept.append(detail * (detail != small) if hard else detail - small)
    return np.asarray(pywt.waverec([rough, *kept], wavelet)[: len(values)])


def universal(details: list[Floats]) -> list[float]:
    """√(2 ln N), above which noise alone is unlikely to reach."""
    return [math.sqrt(2 * math.log(2 * len(details[-1])))] * len(details)


def sure(details: list[Floats]) -> list[float]:
    """For each level, the soft threshold with the least risk by Stein's estimate."""
    limits = []
    for detail in details:
        squares, below = np.sort(detail**2), np.arange(1, len(detail) + 1)
        risks = np.cumsum(squares) + (len(detail) - below) * squares - 2 * below
        limits.append(math.sqrt(squares[risks.argmin()]))
    return limits


def penalised(details: list[Floats]) -> list[float]:
    """Birgé and Massart's: keep the largest coefficients while they outweigh their penalty."""
    squares = np.sort(np.concatenate(details) ** 2)[::-1]
    count = np.arange(1, len(squares) + 1)
    costs = 2 * count * (PENALTY + np.log(len(squares) / count)) - np.cumsum(squares)
    return [math.sqrt(squares[costs.argmin()])] * len(details)
