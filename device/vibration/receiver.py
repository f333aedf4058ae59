"""The blind receiver: given only the motion, it returns the payloads that were buzzed into it."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import product

import numpy as np

from leadwire.device.vibration.equalizer import read_frame
from leadwire.device.vibration.frame import LAYOUTS, SYNC_CHIPS, Layout
from leadwire.device.vibration.motion import Motion
from leadwire.device.vibration.wakeup import Alarm, distinct, listen

# Chip lengths from 8 to 125 bit/s, in ranges narrow enough to share one spectrum.
ANY_CHIP_S = ((0.045, 0.075), (0.075, 0.125), (0.026, 0.045), (0.015, 0.026), (0.008, 0.015))
BLOCK_S = 40.0  # a long log is searched in pieces, which bounds the memory and follows the noise
SURE_MATCH = 0.8  # such an alarm is read at once, before other chip lengths are searched
MOST_ALARMS = 6  # doubtful ones, in a block


def alarms(
    motion: Motion,
    chip_ranges_s: Sequence[tuple[float, float]] = ANY_CHIP_S,
    layouts: Sequence[Layout] = LAYOUTS,
) -> Iterator[Alarm]:
    """Each time the receiver would wake: block by block, and in a block the likeliest first."""
    elapsed_s = motion.times_s - motion.times_s[:1]
    for block in np.unique(elapsed_s // BLOCK_S).tolist():
        start_s = motion.times_s[0] + block * BLOCK_S
        doubtful: list[Alarm] = []
        for shortest_s, longest_s in chip_ranges_s:
            piece = motion.between(start_s, start_s + BLOCK_S + (SYNC_CHIPS + 2) * longest_s)
            for alarm in distinct(listen(piece, shortest_s, longest_s, layouts), MOST_ALARMS):
                if alarm.match >= SURE_MATCH:
                    yield alarm
                else:
                    doubtful.append(alarm)
        yield from sorted(doubtful, key=_merit, reverse=True)[:MOST_ALARMS]


def second_tries(tried: Sequence[Alarm]) -> Iterator[Alarm]:
    """The best alarm again, a little shifted and in other bands.

    Learning a frame can settle on a wrong model, and another start often avoids it.
    """
    for alarm in sorted(tried, key=_merit, reverse=True)[:1]:
        for shift, band in product((0, 0.25), (-1, 0, 1, -2)):
            yield replace(alarm, start_s=alarm.start_s + shift * alarm.chip_s, band=band)


def _merit(alarm: Alarm) -> float:
    """Short chips give noise more places in which to match, so they must match better."""
    return alarm.match + 0.05 * math.log(alarm.chip_s)


def receive(motion: Motion) -> bytes | None:
    """The first payload in the motion, of any size and at any bit rate."""
    frames = (read_frame(motion, alarm) for alarm in alarms(motion))
    return next(filter(None, frames), None)
