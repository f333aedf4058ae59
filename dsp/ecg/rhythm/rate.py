"""Bradycardia and tachycardia."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from leadwire.dsp.arrays import Floats, Integers, Mask
from leadwire.dsp.ecg import intervals
from leadwire.dsp.ecg.limits import Limits

SLOW_INTERVALS = 4  # judged together: five seconds or more at a slow rate
FAST_INTERVALS = 12  # and about as long at a fast one
BRIDGED_S = 5.0  # a rate that hovers at its limit makes one episode, not many


def slow(beats: Integers, unbroken: Mask, rate_hz: float, limits: Limits) -> Integers:
    excess = np.diff(beats) - 60 * rate_hz / limits.bradycardia_bpm
    return _sustained(beats, np.where(unbroken, excess, np.nan), SLOW_INTERVALS, rate_hz)


def fast(beats: Integers, unbroken: Mask, rate_hz: float, limits: Limits) -> Integers:
    excess = 60 * rate_hz / limits.tachycardia_bpm - np.diff(beats)
    return _sustained(beats, np.where(unbroken, excess, np.nan), FAST_INTERVALS, rate_hz)


def _sustained(beats: Integers, excess: Floats, count: int, rate_hz: float) -> Integers:
    """Where `count` intervals pass the limit on average and in the main: one pause does not."""
    if len(excess) < count or np.count_nonzero(excess > 0) <= count / 2:
        return intervals.NONE
    rows = sliding_window_view(excess, count)
    past = (rows.sum(axis=1) > 0) & ((rows > 0).sum(axis=1) > count / 2)
    covered = np.convolve(past, np.ones(count, int)) > 0
    rr = np.column_stack([beats[:-1], beats[1:]])
    return intervals.union(rr[covered & (excess > 0)], bridging=BRIDGED_S * rate_hz)
