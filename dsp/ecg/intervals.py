"""Sets of `[start, stop)` intervals, one a row, in order."""

import numpy as np

from leadwire.dsp.arrays import Floats, Integers, Mask

NONE: Integers = np.empty((0, 2), np.int64)


def union(*sets: Integers, bridging: float = 0) -> Integers:
    """All of them, with those no more than `bridging` apart made one."""
    if not any(map(len, sets)):
        return NONE
    rows = np.concatenate([NONE, *sets])
    if len(rows) < 2:
        return rows
    rows = rows[np.argsort(rows[:, 0])]
    reached = np.maximum.accumulate(rows[:, 1])
    apart = rows[1:, 0] > reached[:-1] + bridging
    return np.column_stack([rows[np.append(True, apart), 0], reached[np.append(apart, True)]])


def without(rows: Integers, holes: Integers) -> Integers:
    """The parts of `rows` that lie outside `holes`."""
    if not (len(rows) and len(holes)):
        return rows
    edges = np.union1d(rows, holes)
    parts = np.column_stack([edges[:-1], edges[1:]])
    return parts[overlaps(edges[:-1], edges[1:], rows) & ~overlaps(edges[:-1], edges[1:], holes)]


def lasting(rows: Integers, shortest: float) -> Integers:
    return rows[rows[:, 1] - rows[:, 0] >= shortest] if len(rows) else rows


def overlaps(starts: Integers | Floats, stops: Integers | Floats, rows: Integers) -> Mask:
    """Whether each `[start, stop)` meets one of `rows`, which must not overlap each other."""
    if not len(rows):
        return np.zeros(np.shape(starts), bool)
    meets: Mask = np.searchsorted(rows[:, 0], stops) > np.searchsorted(rows[:, 1], starts, "right")
    return meets
