"""A lead that is read a stretch at a time, so that a day of it is never copied whole."""

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from leadwire.dsp.arrays import Floats, Integers, Mask
from leadwire.dsp.ecg.resample import Resampler
from leadwire.dsp.errors import SignalError

LARGEST = 1e15  # no converter gives more, and its square still fits single precision


class Samples(Protocol):
    """A 1-D array with NaN for missing samples, or anything that gives one when sliced."""

    def __len__(self) -> int: ...
    def __getitem__(self, span: slice, /) -> Floats: ...


@dataclass(frozen=True, eq=False)
class Source:
    samples: Samples
    rate_hz: float
    leads_off: Mask | None = None

    def __post_init__(self) -> None:
        if not (math.isfinite(self.rate_hz) and self.rate_hz > 0):
            raise SignalError(f"the sampling rate must be above 0 Hz, not {self.rate_hz}")
        if np.ndim(self.samples[:1]) != 1:
            raise SignalError("the ECG must be a 1-D array; pass one lead at a time")
        if self.leads_off is not None and len(self.leads_off) != len(self):
            raise SignalError("the leads-off mask must have one value for each sample")

    def __len__(self) -> int:
        return len(self.samples)

    def measured(self, start: int, stop: int) -> Floats:
        """A copy of the samples that exist in `[start, stop)`, with NaN for the unusable."""
        span = slice(max(start, 0), max(stop, 0))
        with np.errstate(over="ignore"):
            values = np.array(self.samples[span], np.float32)
        if len(values) and not (values.min() > -LARGEST and values.max() < LARGEST):
            values[~(np.abs(values) < LARGEST)] = np.nan
        if self.leads_off is not None:
            values[np.asarray(self.leads_off[span], bool)] = np.nan
        return values

    def read(self, start: int, stop: int) -> Floats:
        """`[start, stop)` for a filter: gaps bridged, and held level past the signal's ends."""
        values = bridge(self.measured(start, stop))
        before = max(-start, 0)
        after = stop - start - before - len(values)
        if not (before or after):
            return values
        # A mean over one cycle of hum or more, so that the end makes no step.
        edge = math.ceil(0.02 * self.rate_hz)
        first, last = values[:edge].mean(), values[-edge:].mean()
        return np.concatenate([np.full(before, first), values, np.full(after, last)])

    def cut(self, resampler: Resampler, anchors: Integers) -> Floats:
        """The resampler's row for each anchor."""
        return resampler.apply(self.read(*resampler.reach(anchors)), anchors)


def bridge(values: Floats) -> Floats:
    """The values with a straight line through each gap. Nothing found on one is reported."""
    missing = np.isnan(values)
    if not missing.any():
        return values
    filled, known = np.zeros_like(values), np.flatnonzero(~missing)
    if len(known):
        filled[:] = values
        filled[missing] = np.interp(np.flatnonzero(missing), known, values[known])
    return filled
