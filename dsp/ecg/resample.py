"""Low-pass filtering and resampling of many short cuts at once, as one matrix product."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from leadwire.dsp.arrays import Floats, Integers

KAISER_BETA = 6.0  # 63 dB in the stop band: hum ten times the QRS shrinks to 1 % of it
KERNEL_CYCLES = 4.4  # of the cut-off, either side; then a 40 Hz cut-off is complete at 49 Hz
HIGHEST_CUTOFF = 0.45  # of the rate


@dataclass(frozen=True, eq=False)
class Resampler:
    """Maps the samples from `first` on, counted from an anchor, to one row of output."""

    first: int
    matrix: Floats

    def reach(self, anchors: Integers) -> tuple[int, int]:
        """The `[start, stop)` of the samples that these anchors need."""
        return int(anchors.min()) + self.first, int(anchors.max()) + self.first + len(self.matrix)

    def apply(self, reach: Floats, anchors: Integers) -> Floats:
        """One row for each anchor, given the samples of their `reach`."""
        cuts = sliding_window_view(reach, len(self.matrix))[anchors - anchors.min()]
        rows: Floats = cuts @ self.matrix
        return rows


def low_pass(rate_hz: float, offsets: Floats, cutoff_hz: float) -> Resampler:
    """Reads the low-passed signal at `offsets`, in fractional samples from the anchor."""
    cutoff = min(cutoff_hz / rate_hz, HIGHEST_CUTOFF)
    half = KERNEL_CYCLES / cutoff
    taps = np.arange(np.floor(offsets[0] - half), np.ceil(offsets[-1] + half) + 1)
    lag = taps[:, None] - offsets
    near = np.abs(lag) < half
    kernel = np.zeros(lag.shape, np.float32)
    taper = np.i0(KAISER_BETA * np.sqrt(1 - (lag[near] / half) ** 2))
    kernel[near] = np.sinc(2 * cutoff * lag[near]) * taper
    return Resampler(int(taps[0]), kernel / kernel.sum(axis=0))
