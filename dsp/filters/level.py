"""How much white noise there is, from moment to moment."""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from leadwire.dsp.arrays import Floats, Mask

ORDER = 4  # of the differences, which a signal that is smooth from sample to sample lacks
ORDER_GAIN = math.comb(2 * ORDER, ORDER)
CELL_S, CELL_LEAST = 1.0, 128
REACH = 5  # cells either side that are averaged with a cell, if their noise is alike
ALIKE = 2.0  # as a ratio of variances
TOP_SHARE = 12
BY_CHANCE = 7.0  # the floor's error, with a margin, over the root of the number of bins
MEDIAN_OF_SQUARE = 0.4549  # of a standard normal
TRIM, TRIMMED_VARIANCE = 2.5, 0.9113  # deviations beyond which it is a QRS, and what that leaves


def white_noise(values: Floats, missing: Mask, rate_hz: float) -> Floats:
    """The variance of the white Gaussian noise at each sample."""
    measured = values[~missing]
    variance = _by_differences(measured, rate_hz)
    # Steps, quick tones and an EEG pass the differences too, but white noise cannot be above the
    # floor of the spectrum, nor above its very top.
    size = fft.next_fast_len(len(measured), real=True)
    taper = np.hanning(len(measured) + 2)[1:-1]
    power = np.abs(fft.rfft((measured - measured.mean()) * taper, size)) ** 2 / (taper @ taper)
    claimed = float(np.average(variance, weights=taper**2))
    for band in (power, power[-len(power) // TOP_SHARE :]):
        floor = float(np.median(band)) / math.log(2)
        if claimed > floor * (1 + BY_CHANCE / math.sqrt(len(band))):
            variance *= floor / claimed
            claimed = floor
    return variance[(np.cumsum(~missing) - 1).clip(min=0)] if missing.any() else variance


def _by_differences(values: Floats, rate_hz: float) -> Floats:
    if len(values) <= ORDER:
        return np.zeros(len(values))
    squares = np.diff(values, ORDER) ** 2 / ORDER_GAIN
    count = max(len(squares) // max(round(CELL_S * rate_hz), CELL_LEAST), 1)
    width = len(squares) // count
    cells = _trimmed_mean(squares[: count * width].reshape(count, width))
    near = sliding_window_view(np.pad(cells, REACH, "symmetric"), 2 * REACH + 1)
    typical = np.sort(near[:, REACH - 2 : REACH + 3])[:, 2:3]
    alike = (near <= ALIKE * typical) & (ALIKE * near >= typical)
    steady = (near * alike).sum(axis=1) / alike.sum(axis=1)
    centres = (np.arange(count) + 0.5) * width
    return np.asarray(np.interp(np.arange(len(values)), centres, steady))


def _trimmed_mean(squares: Floats) -> Floats:
    middle = squares.shape[1] // 2
    variance = np.partition(squares, middle)[:, middle] / MEDIAN_OF_SQUARE
    for _ in range(2):
        kept = squares <= TRIM**2 * variance[:, None]
        variance = (squares * kept).sum(axis=1) / kept.sum(axis=1) / TRIMMED_VARIANCE
    return np.asarray(variance)
