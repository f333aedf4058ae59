"""Wake-up: the decoder sleeps until some band of the motion keeps time with a sync word.

Loudness alone would not do. Footsteps are louder than the motor, and an engine never stops.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from leadwire.device.vibration.frame import SYNC_CHIPS, Layout
from leadwire.device.vibration.motion import Motion, split_bands
from leadwire.dsp.arrays import Floats

LOOKS_PER_CHIP = 3
PERIOD_STEP = 1.025  # at worst a fifth of a chip out at either end of the sync word
LEAST_MATCH = 0.6
MOST_ALARMS = 6


@dataclass(frozen=True)
class Alarm:
    """A place where a frame may start."""

    match: float  # correlation with the sync word, up to 1
    start_s: float  # the middle of the first chip, as the sensor feels it
    chip_s: float
    layout: Layout
    band: int
    window_s: float  # of the spectrum whose band this is


def listen(
    motion: Motion, shortest_s: float, longest_s: float, layouts: Sequence[Layout]
) -> list[Alarm]:
    """The best matches to a sync word with chips between the two lengths, best first."""
    window_s = shortest_s
    bands = split_bands(motion, window_s)
    if bands is None:
        return []
    words = np.array([shape for layout in layouts for shape in _shapes(layout)], np.float32).T
    steps = int(np.log(longest_s / shortest_s) / np.log(PERIOD_STEP)) + 2
    alarms = []
    for chip_s in np.geomspace(shortest_s, longest_s, steps).tolist():
        times_s = np.arange(bands.times_s[0] - chip_s, bands.times_s[-1], chip_s / LOOKS_PER_CHIP)
        if len(times_s) < 2 * SYNC_CHIPS * LOOKS_PER_CHIP:
            break
        matches = _correlate(bands.at(times_s), words)
        best = matches.max(axis=0)
        for look, word in np.argwhere(best > LEAST_MATCH).tolist():
            layout = layouts[word * len(layouts) // words.shape[1]]
            band = int(matches[:, look, word].argmax())
            alarms.append(Alarm(best[look, word], times_s[look], chip_s, layout, band, window_s))
    return _distinct(alarms)


def _shapes(layout: Layout) -> list[Floats]:
    """How the sync word may look: as it is, or as bursts where the motor starts and stops."""
    shapes = [layout.sync, np.abs(np.diff(layout.sync, prepend=0))]
    return [(shape - shape.mean()) / shape.std() for shape in shapes]


def _correlate(levels: Floats, words: Floats) -> Floats:
    """Pearson's r for each band, starting look and word."""
    span = (SYNC_CHIPS - 1) * LOOKS_PER_CHIP + 1
    levels = levels - levels.mean(axis=1, keepdims=True)
    chips = np.ascontiguousarray(sliding_window_view(levels, span, axis=1)[..., ::LOOKS_PER_CHIP])
    mean = chips @ np.full(SYNC_CHIPS, 1 / SYNC_CHIPS, np.float32)
    variance = np.einsum("blc,blc->bl", chips, chips) / SYNC_CHIPS - mean**2
    matches: Floats = chips @ words / (SYNC_CHIPS * np.sqrt(np.maximum(variance, 1e-3)))[..., None]
    return matches


def _distinct(alarms: list[Alarm]) -> list[Alarm]:
    """The best alarms, without those that are a better one slightly shifted or stretched."""
    kept: list[Alarm] = []
    for alarm in sorted(alarms, key=lambda alarm: -alarm.match):
        if not any(
            other.layout == alarm.layout and abs(other.start_s - alarm.start_s) < 2 * other.chip_s
            for other in kept
        ):
            kept.append(alarm)
        if len(kept) == MOST_ALARMS:
            break
    return kept
