"""Cuts a signal into pieces at places that its own content picks.

A strided network answers a little differently when its input shifts by a sample. Each piece
therefore gets a grid of its own, tied to the tallest step in it. Two overlapping stretches of one
signal then lay the same grids, wherever they start, and find the very same beats.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from leadwire.dsp.arrays import Integers
from leadwire.dsp.ecg.beats import trace
from leadwire.dsp.ecg.source import Source

RADIUS_S = 14.0  # a landmark is the tallest step within this
STEP_S = 0.02
WHOLE_S = 45.0  # a shorter signal is one piece
BLOCK_RADII = 64
LONGEST_GRAINS = 1024  # where a monotonous signal has no landmark, it is cut all the same
MARGIN_GRAINS = 10  # 2.6 s either side of a piece, for the network to look at


@dataclass(frozen=True, slots=True)
class Piece:
    """Samples `[start, stop)`, and where each grain that covers them and their margins starts."""

    start: int
    stop: int
    grid: Integers


def pieces(source: Source) -> list[Piece]:
    length, grain = len(source), trace.grain_samples(source.rate_hz)
    # A short signal is tied to its end, where the newest beat is.
    marks = (length > WHOLE_S * source.rate_hz and _landmarks(source)) or [length]
    edges = [0, *((a + b) // 2 for a, b in pairwise(marks)), length]
    found = []
    for mark, first, last in zip(marks, edges, edges[1:], strict=False):
        for start in range(first, last, LONGEST_GRAINS * grain):
            stop = min(start + LONGEST_GRAINS * grain, last)
            low = max(start - MARGIN_GRAINS * grain, 0)
            high = min(stop + MARGIN_GRAINS * grain, length)
            found.append(Piece(start, stop, np.arange(low - (low - mark) % grain, high, grain)))
    return found


def _landmarks(source: Source) -> list[int]:
    radius, lag = round(RADIUS_S * source.rate_hz), max(1, round(STEP_S * source.rate_hz))
    marks: list[int] = []
    for start in range(0, len(source), BLOCK_RADII * radius):
        radii = min(BLOCK_RADII, -((start - len(source)) // radius))
        values = source.read(start - radius, start + (radii + 1) * radius + lag)
        steps = np.abs(values[lag:] - values[:-lag])
        # A landmark is also the tallest step of the radius-long row that it lies in.
        tallest = steps.reshape(-1, radius).argmax(axis=1) + np.arange(0, len(steps), radius)
        for at in tallest[1:-1].tolist():
            is_first_tallest = steps[at - radius : at + radius + 1].argmax() == radius
            if is_first_tallest and start - radius + at < len(source):
                marks.append(start - radius + at)
    return marks
