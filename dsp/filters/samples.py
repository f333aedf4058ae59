"""What every filter needs: checked input, a line across the gaps, and local means."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.ndimage import uniform_filter1d

from leadwire.dsp.arrays import Floats, Mask
from leadwire.dsp.errors import SignalError

Complexes = NDArray[np.complexfloating[Any, Any]]


def checked(samples: ArrayLike, rate_hz: float = 1.0) -> Floats:
    """The samples of one lead as float64."""
    if not 0 < rate_hz < math.inf:
        raise SignalError(f"the sampling rate must be above 0 Hz, not {rate_hz}")
    if np.iscomplexobj(samples):
        raise SignalError("the samples must be real; filter each part of a complex signal")
    if isinstance(samples, np.ma.MaskedArray):
        samples = np.ma.filled(samples.astype(np.float64), np.nan)
    try:
        values = np.asarray(samples, np.float64)
    except (TypeError, ValueError) as error:
        raise SignalError("the samples must be numbers, with NaN for missing ones") from error
    if values.ndim != 1:
        raise SignalError(f"give one lead at a time, not an array of shape {values.shape}")
    return values


def bridged(values: Floats) -> tuple[Floats, Mask]:
    """The samples with a straight line across each gap, and where the gaps are."""
    missing = ~np.isfinite(values)
    if missing.all():
        raise SignalError("there are no measured samples to filter; check the source and the lead")
    if not missing.any():
        return values, missing
    # Only the samples beside a gap are needed, which keeps a long recording cheap.
    beside = np.flatnonzero(~missing & (np.roll(missing, 1) | np.roll(missing, -1)))
    filled = values.copy()
    filled[missing] = np.interp(np.flatnonzero(missing), beside, values[beside])
    return filled, missing


def running_mean(values: Floats, width: float) -> Floats:
    """The centred mean over the odd number of samples nearest to `width`."""
    return np.asarray(uniform_filter1d(values, 2 * int(width / 2) + 1))


def cells(values: NDArray[Any], width: int) -> NDArray[Any]:
    """Rows of `width` samples, without those left over."""
    return values[: len(values) // width * width].reshape(-1, width)
