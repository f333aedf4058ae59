"""Lowering the rate of a stream by a whole factor, with no aliasing and no delay."""

from functools import cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from leadwire.dsp.arrays import Floats, Integers

# A Kaiser low-pass, flat to 0.46 of the new rate and 60 dB down from 0.56, so nothing aliases to
# below 0.44. It passes half the power at 0.5, which leaves white noise white: the blind filters
# measure the noise at the top of the spectrum, and a hole there would hide it from them.
REACH = 20  # output samples on either side of the centre
CUTOFF = 0.51  # of the output rate
KAISER_BETA = 6.0


@cache
def _kernel(factor: int) -> Floats:
    at = np.arange(-REACH * factor, REACH * factor + 1) / factor
    kernel: Floats = np.sinc(2 * CUTOFF * at) * np.kaiser(len(at), KAISER_BETA)
    kernel /= kernel.sum()
    return kernel


class Decimator:
    """Filters one unbroken stretch, and keeps the samples whose number `factor` divides.

    The first input sample has the number `first`. Output `n` lies at the time of input
    `n * factor`, however the input is cut up. Both ends of the stretch are mirrored.
    """

    def __init__(self, factor: int, first: int = 0) -> None:
        self._factor = factor
        self._skip = -first % factor  # inputs before the next one that is kept
        self._margin = REACH * factor
        self._waiting: Floats = np.empty(0)
        self._begun = False

    def push(self, samples: Floats | Integers) -> Floats:
        """The outputs that these samples complete."""
        self._waiting = np.concatenate([self._waiting, samples])
        return self._filter(0) if len(self._waiting) > self._margin else np.empty(0)

    def finish(self) -> Floats:
        """The outputs that were waiting for samples that will not come."""
        return self._filter(self._margin) if len(self._waiting) else np.empty(0)

    def _filter(self, mirrored_after: int) -> Floats:
        if not self._begun or mirrored_after:
            before = 0 if self._begun else self._margin
            self._waiting = np.pad(self._waiting, (before, mirrored_after), "reflect")
            self._begun = True
        kernel = _kernel(self._factor)
        if len(self._waiting) < self._skip + len(kernel):
            return np.empty(0)
        windows = sliding_window_view(self._waiting[self._skip :], len(kernel))[:: self._factor]
        self._waiting = self._waiting[self._skip + len(windows) * self._factor :]
        self._skip = 0
        filtered: Floats = np.einsum("ij,j->i", windows, kernel)
        return filtered


def decimate(samples: Floats | Integers, factor: int, first: int = 0) -> Floats:
    """A whole stretch through a `Decimator`."""
    decimator = Decimator(factor, first)
    return np.concatenate([decimator.push(samples), decimator.finish()])
