"""Four high-passes against wander, and smoothers as strong as a moving average of `width`."""

import math

import numpy as np
from scipy import ndimage, signal

from leadwire.dsp.arrays import Floats
from leadwire.dsp.errors import SignalError
from leadwire.dsp.filters.average import difference_variance
from leadwire.dsp.filters.interference import spline
from leadwire.dsp.filters.samples import running_mean

WANDER_HZ, WANDER_ORDER = 0.5, 7
RIPPLE_DB, STOP_DB = 0.1, 40.0
SETTLING_S = 5.0
HIGH_PASSES = {
    "butterworth": "butter",
    "bessel": "bessel_mag",  # 3 dB down at the cut-off, like the Butterworth
    "chebyshev": "cheby2",
    "elliptic": "ellip",
}


def high_pass(values: Floats, rate_hz: float, design: str) -> Floats:
    """One of `HIGH_PASSES`, run forwards and backwards so that it shifts nothing."""
    if rate_hz <= 2 * WANDER_HZ:
        raise SignalError(f"a high-pass at {WANDER_HZ} Hz needs a rate above {2 * WANDER_HZ:g} Hz")
    sections = signal.iirfilter(
        WANDER_ORDER,
        WANDER_HZ,
        RIPPLE_DB,
        STOP_DB,
        btype="highpass",
        ftype=HIGH_PASSES[design],
        output="sos",
        fs=rate_hz,
    )
    return _both_ways(sections, values - values.mean(), round(SETTLING_S * rate_hz))


def median(values: Floats, width: int) -> Floats:
    """The running median."""
    return np.asarray(ndimage.median_filter(values, width | 1))


def gaussian(values: Floats, width: int) -> Floats:
    """A bell that passes as much white noise as the average."""
    return np.asarray(ndimage.gaussian_filter1d(values, width / (2 * math.sqrt(math.pi))))


def savitzky_golay(values: Floats, width: int) -> Floats:
    """A sliding cubic, over a window that passes as much white noise as the average."""
    return np.asarray(
        signal.savgol_filter(values, max(round(9 / 4 * width) | 1, 5), 3, mode="mirror")
    )


def butterworth(values: Floats, width: int) -> Floats:
    """A low-pass of order 4, forwards and backwards."""
    sections = signal.butter(4, min(1.1 / width, 0.99), output="sos")
    return _both_ways(sections, values, 4 * width)


def wiener(values: Floats, width: int) -> Floats:
    """Each sample drawn to the local mean, by the share of the local variance that is noise."""
    values, offset = values - values.mean(), values.mean()
    noise, mean = difference_variance(values), running_mean(values, width)
    variance = running_mean(values**2, width) - mean**2
    keep = 1 - noise / np.maximum(variance, noise + np.finfo(float).tiny)
    return np.asarray(offset + mean + keep * (values - mean))


def kalman(values: Floats, width: int) -> Floats:
    """The Kalman smoother for a slope that walks at random, solved as one banded system."""
    if len(values) < 3:
        return values
    stiffness = (width * 3 * math.sqrt(2) / 16) ** 4
    return spline.solve(np.ones(len(values)), stiffness, 2, values)


def _both_ways(sections: Floats, values: Floats, padding: int) -> Floats:
    padding = min(padding, len(values) - 1)
    return np.asarray(signal.sosfiltfilt(sections, values, padtype="even", padlen=padding))
