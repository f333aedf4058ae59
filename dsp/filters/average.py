"""The moving average, and two ways to choose its width with no clean signal to compare with."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.ndimage import uniform_filter1d

from leadwire.dsp.arrays import Floats
from leadwire.dsp.errors import SignalError
from leadwire.dsp.filters.samples import bridged, checked

WIDTH_STEP = 1.1  # the error changes by hundredths of a dB between widths this close
WIDEST = 2001


def moving_average(samples: ArrayLike, width: int) -> Floats:
    """The centred mean of `width` samples. Gaps stay gaps."""
    if width < 1:
        raise SignalError(f"an average needs a width of 1 sample or more, not {width}")
    values, missing = bridged(checked(samples))
    return np.where(missing, np.nan, _average(values, width))


def optimal_width(samples: ArrayLike, widest: int = WIDEST) -> int:
    """The odd width with the least error against white noise, by Stein's unbiased estimate."""
    values, missing = bridged(checked(samples))
    variance = difference_variance(values[~missing])
    widths = odd_widths(min(widest, len(values) // 2))
    risks = [
        np.mean((values - _average(values, width))[~missing] ** 2) + 2 * variance / width
        for width in widths
    ]
    return widths[int(np.argmin(risks))]


def optimal_average(samples: ArrayLike, widest: int = WIDEST) -> Floats:
    """The moving average at its `optimal_width`."""
    return moving_average(samples, optimal_width(samples, widest))


def difference_variance(values: Floats) -> float:
    """The variance of white noise, Gaussian or not, from differences that a smooth signal lacks."""
    if len(values) < 5:
        return 0.0
    return float(np.mean(np.diff(values, 4) ** 2)) / 70  # 1 + 16 + 36 + 16 + 1


def _average(values: Floats, width: int) -> Floats:
    mean: Floats = uniform_filter1d(values, width, mode="reflect")
    if width % 2 == 0:  # half a sample early and half a sample late make a centred one
        mean = (mean + uniform_filter1d(values, width, mode="reflect", origin=-1)) / 2
    return mean


def odd_widths(widest: int) -> list[int]:
    widths = [1]
    while (wider := max(widths[-1] + 2, int(widths[-1] * WIDTH_STEP) | 1)) <= widest:
        widths.append(wider)
    return widths
