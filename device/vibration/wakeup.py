"""Wake-up: the decoder sleeps until some band of the motion keeps time with a sync word.

Loudness alone would not do. Footsteps are louder than the motor, and an engine never stops.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from leadwire.device.vibration.frame import SYNC_CHIPS, Layout
from leadwire.device.vibration.motion import LOOKS_PER_WINDOW, Bands, Motion, split_bands
from leadwire.dsp.arrays import Floats, Integers

LOOKS_PER_CHIP = 3
REST_CHIPS = 10  # the rest before a sync word is what tells it from a stretch of data
WORD_CHIPS = REST_CHIPS + SYNC_CHIPS
LAG = 0.3  # the share of a chip that a typical motor spills into the next
PERIOD_STEP = 1.025  # at worst a fifth of a chip out at either end of the sync word
MOST_BANDS = 6
LEAST_MATCH = 0.6  # low, since a needless alarm costs only time


@dataclass(frozen=True)
class Alarm:
    """A place where a frame may start."""

    match: float  # correlation with the sync word, up to 1
    start_s: float  # the middle of the first chip, as the sensor feels it
    chip_s: float
    layout: Layout
    band: int  # a row of Bands; negative ones count from the last
    window_s: float  # of the spectrum whose band this is


def listen(
    motion: Motion, shortest_s: float, longest_s: float, layouts: Sequence[Layout]
) -> list[Alarm]:
    """Every match to a sync word with chips between the two lengths."""
    window_s = shortest_s
    bands = split_bands(motion, window_s)
    if bands is None:
        return []
    rows = _busiest(bands.levels)
    levels = bands.levels[rows]
    bands = Bands(bands.times_s[1:-1], (levels[:, :-2] + levels[:, 1:-1] + levels[:, 2:]) / 3)
    rest = np.quantile(bands.levels, 0.25, axis=1, keepdims=True)
    words = np.array([shape for layout in layouts for shape in _shapes(layout)], np.float32).T
    steps = int(np.log(longest_s / shortest_s) / np.log(PERIOD_STEP)) + 2
    alarms = []
    for chip_s in np.geomspace(shortest_s, longest_s, steps).tolist():
        times_s = np.arange(bands.times_s[0] - chip_s, bands.times_s[-1], chip_s / LOOKS_PER_CHIP)
        if len(times_s) < 2 * SYNC_CHIPS * LOOKS_PER_CHIP:
            break
        # A log may start with the frame, so rest is assumed before it.
        looks = np.hstack([rest.repeat(REST_CHIPS * LOOKS_PER_CHIP, axis=1), bands.at(times_s)])
        matches = _correlate(looks, words)
        best = matches.max(axis=0)
        for look, word in np.argwhere(best > LEAST_MATCH).tolist():
            layout = layouts[word * len(layouts) // words.shape[1]]
            band = int(rows[matches[:, look, word].argmax()])
            alarms.append(Alarm(best[look, word], times_s[look], chip_s, layout, band, window_s))
    return alarms


def _busiest(levels: Floats) -> Integers:
    """The bands that vary most at the pace of chips: slower than noise, and faster than steps."""
    sums = np.cumsum(levels, axis=1, dtype=float)[:, ::LOOKS_PER_WINDOW]
    pairs = sums[:, 2:] - sums[:, :-2]
    swing = np.square(pairs[:, 2:] - pairs[:, :-2]).sum(axis=1)
    return np.union1d(np.argsort(-swing)[:MOST_BANDS], [len(levels) - 1])


def _shapes(layout: Layout) -> list[Floats]:
    """How the sync word may look: as it is, or as bursts where the motor starts and stops."""
    word = np.pad(layout.sync, (REST_CHIPS, 0))
    changes = np.diff(word, prepend=0)
    shapes = [word - LAG * changes, np.abs(changes)]
    return [(shape - shape.mean()) / shape.std() for shape in shapes]


def _correlate(levels: Floats, words: Floats) -> Floats:
    """Pearson's r for each band, starting look and word."""
    span = (WORD_CHIPS - 1) * LOOKS_PER_CHIP + 1
    levels = levels - levels.mean(axis=1, keepdims=True)
    chips = np.ascontiguousarray(sliding_window_view(levels, span, axis=1)[..., ::LOOKS_PER_CHIP])
    mean = chips @ np.full(WORD_CHIPS, 1 / WORD_CHIPS, np.float32)
    variance = np.einsum("blc,blc->bl", chips, chips) / WORD_CHIPS - mean**2
    matches: Floats = chips @ words / (WORD_CHIPS * np.sqrt(np.maximum(variance, 1e-3)))[..., None]
    return matches


def distinct(alarms: list[Alarm], most: int) -> list[Alarm]:
    """The best alarms, without those that are a better one slightly shifted or stretched."""
    kept: list[Alarm] = []
    for alarm in sorted(alarms, key=lambda alarm: -alarm.match):
        if not any(
            other.layout == alarm.layout and abs(other.start_s - alarm.start_s) < 2 * other.chip_s
            for other in kept
        ):
            kept.append(alarm)
        if len(kept) == most:
            break
    return kept
