"""The blind receiver: given only the motion, it returns the payloads that were buzzed into it."""

from collections.abc import Iterator, Sequence

import numpy as np

from leadwire.device.vibration.equalizer import read_frame
from leadwire.device.vibration.frame import LAYOUTS, SYNC_CHIPS, Layout
from leadwire.device.vibration.motion import Motion
from leadwire.device.vibration.wakeup import Alarm, listen

# Chip lengths from 8 to 125 bit/s, in ranges narrow enough to share one spectrum.
ANY_CHIP_S = ((0.045, 0.075), (0.075, 0.125), (0.026, 0.045), (0.015, 0.026), (0.008, 0.015))
BLOCK_S = 40.0  # a long log is searched in pieces, which bounds the memory and follows the noise


def alarms(
    motion: Motion,
    chip_ranges_s: Sequence[tuple[float, float]] = ANY_CHIP_S,
    layouts: Sequence[Layout] = LAYOUTS,
) -> Iterator[Alarm]:
    """Each time the receiver would wake: block by block, and in a block the best match first."""
    elapsed_s = motion.times_s - motion.times_s[:1]
    for block in np.unique(elapsed_s // BLOCK_S).tolist():
        start_s = motion.times_s[0] + block * BLOCK_S
        for shortest_s, longest_s in chip_ranges_s:
            piece = motion.between(start_s, start_s + BLOCK_S + (SYNC_CHIPS + 2) * longest_s)
            yield from listen(piece, shortest_s, longest_s, layouts)


def receive(motion: Motion) -> bytes | None:
    """The first payload in the motion, of any size and at any bit rate."""
    frames = (read_frame(motion, alarm) for alarm in alarms(motion))
    return next(filter(None, frames), None)
