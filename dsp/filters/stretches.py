"""Cut a signal into stretches that are filtered one at a time and joined without a seam."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from leadwire.dsp.arrays import Floats

LONGEST_S, MOST_SAMPLES = 60.0, 2**19  # bound the memory, and how far off a beat finds its like
CONTEXT_S = 4.0  # filtered on either side and thrown away; the wander filter has settled by then
FADE_S = 0.5


@dataclass(frozen=True)
class Stretch:
    """Samples `[start, stop)` of a signal of `length`."""

    start: int
    stop: int
    length: int
    rate_hz: float

    @property
    def wide(self) -> slice:
        """The stretch with its context."""
        context = min(math.ceil(CONTEXT_S * self.rate_hz), MOST_SAMPLES)
        return slice(max(self.start - context, 0), min(self.stop + context, self.length))

    @property
    def inner(self) -> slice:
        """The stretch within `wide`."""
        return slice(self.start - self.wide.start, self.stop - self.wide.start)

    def blend(self, output: Floats, filtered: Floats) -> None:
        """Add a result for `wide` to the output. The weights of all stretches add up to 1."""
        output[self.wide] += filtered * (self._after(self.start) - self._after(self.stop))

    @property
    def _fade(self) -> int:
        return min(math.ceil(FADE_S * self.rate_hz), MOST_SAMPLES)

    def _after(self, border: int) -> Floats | float:
        if border in (0, self.length):
            return float(border == 0)
        offsets = np.arange(self.wide.start - border, self.wide.stop - border)
        return np.clip(0.5 + (offsets + 0.5) / self._fade, 0, 1)


def stretches(starts: Sequence[int], length: int, rate_hz: float) -> list[Stretch]:
    """The runs that begin at `starts`, each cut into equal stretches that are not too long."""
    longest = min(max(LONGEST_S * rate_hz, 1024), MOST_SAMPLES)
    borders: list[int] = []
    for start, stop in zip(starts, [*starts[1:], length], strict=True):
        count = math.ceil((stop - start) / longest)
        borders += [start + (stop - start) * index // count for index in range(count)]
    return [
        Stretch(start, stop, length, rate_hz)
        for start, stop in zip(borders, [*borders[1:], length], strict=True)
    ]
