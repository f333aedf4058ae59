"""Accelerometer logs as phone apps export them: which columns are the time and the axes."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from leadwire.codecs.files.table.headings import parse_heading
from leadwire.codecs.files.text import read_table
from leadwire.device.vibration.motion import Motion
from leadwire.dsp.arrays import Floats
from leadwire.dsp.errors import FormatError

FEWEST_ROWS = 32
LONGEST_STEP_S = 0.24  # with no unit named, it is the one that makes a step just under this
RESTART_S = 1.0  # a clock that steps back this far has restarted, as at midnight
MOST_RESTARTS = 3  # with more, the rows have been sorted by something else
SAME_TIME = 0.1  # of the usual step: such rows were stamped as one batch
LARGEST = 1e30  # beyond this a value is a logger's mark for "none"

_TIME = re.compile(r"time|sec|elapsed|zeit|te?i?emp|clock|milli|micro|nano|врем|^(t|ts|[mun]?s)\b")
_COUNTER = re.compile(r"^(#|n|i|no|nr|id|row|index|seq\w*|sample\w*|count\w*)$")
_AXIS = re.compile(r"(?<![a-z])(?:acc[a-z]*?|gf?|[afl]|lin[a-z]*?)?[xyz](?![a-z])|[xyz]-?axis")
_ACCELERATION = re.compile(r"ac[ce]|beschl|ускор|gf|force|m/s|\(g\)|^a_?[xyz]")
_OTHER_SENSOR = re.compile(r"gyr|magn|gravity|rotat|orient|quat|rad/|deg|[uμ]t\b|^[gmw]_?[xyz]")


def read_motion(path: Path) -> Motion:
    """The unit of acceleration and the order of the axes do not matter, so neither is asked."""
    try:
        names, values = read_table(path)
        values[np.abs(values) > LARGEST] = np.nan
        time = _time_column(names, values)
        axes = _axis_columns(names, values, time)
        rows = values[:, [time, *axes]]
        rows = rows[np.isfinite(rows).all(axis=1)]
        return _in_order(rows, parse_heading(names[time]).unit_s)
    except FormatError as error:
        raise FormatError(f"cannot read {path}: {error}") from error


def _time_column(names: Sequence[str], values: Floats) -> int:
    """Of the columns that could be time, the best named, and of those the finest."""
    if len(values) < FEWEST_ROWS:
        raise FormatError(f"it has only {len(values)} rows; log the whole vibration")
    ranks = {}
    for at, name in enumerate(names):
        steps = np.diff(values[np.isfinite(values[:, at]), at])
        moves = steps[steps != 0]
        named = bool(_TIME.search(_words(name)))
        if len(moves) > 2 and (named or abs(np.sign(moves).mean()) > 0.9):
            counts_rows = (np.abs(steps) == 1).all()
            ranks[at] = (named and not counts_rows, not counts_rows, len(moves), -at)
    if not ranks:
        raise FormatError("no column holds the time; export time, x, y and z")
    return max(ranks, key=ranks.__getitem__)


def _axis_columns(names: Sequence[str], values: Floats, time: int) -> list[int]:
    ranks = {}
    for at, name in enumerate(map(_words, names)):
        column = values[np.isfinite(values[:, at]), at]
        if at == time or len(column) < FEWEST_ROWS or _COUNTER.match(name):
            continue
        steps = np.diff(column)
        if steps.any() and (steps >= 0).all():  # another clock, or a row number
            continue
        ranks[at] = (
            not _OTHER_SENSOR.search(name),
            bool(_AXIS.search(name)),
            bool(_ACCELERATION.search(name)),
            bool(steps.any()),
        )
    if not ranks:
        raise FormatError("no column holds acceleration; export time, x, y and z")
    return [at for at, rank in ranks.items() if rank == max(ranks.values())][:3]


def _words(name: str) -> str:
    """`accelerometerAccelerationX` as `accelerometer acceleration x`."""
    return re.sub(r"(?<=[a-z])(?=[A-Z][a-z]{2}|[XYZ])", " ", name).casefold().strip()


def _in_order(rows: Floats, unit_s: float | None) -> Motion:
    """Rows of time and axes as motion whose times are seconds from 0 and always rise."""
    stamps = np.unique(rows[:, 0])
    if len(stamps) < 3 or len(rows) < FEWEST_ROWS:
        raise FormatError("hardly any rows hold both a time and acceleration")
    stride = min(len(rows) // 2, 256)
    ordered = np.sort(rows[:, 0])
    step = float(np.median(ordered[stride:] - ordered[:-stride])) / stride
    if step == 0:
        raise FormatError("the time hardly ever changes; export it with more digits")
    unit_s = unit_s or next((s for s in (1, 1e-3, 1e-6) if step * s < LONGEST_STEP_S), 1e-9)

    if np.sign(np.diff(rows[:, 0])).mean() < -0.5:  # newest first
        rows = rows[::-1]
    rows[:, 0] = (rows[:, 0] - stamps[0]) * unit_s
    steps_s = np.diff(rows[:, 0], prepend=rows[0, 0])
    restarts = steps_s < -RESTART_S
    if restarts.sum() <= MOST_RESTARTS:
        rows[:, 0] += np.cumsum(np.where(restarts, step * unit_s - steps_s, 0))
    rows = rows[np.argsort(rows[:, 0], kind="stable")]
    rows = rows[np.diff(rows, axis=0, prepend=np.nan).any(axis=1)]  # written twice

    # Rows that share a stamp, from a coarse clock or a batch, are spread up to the next.
    firsts = np.flatnonzero(np.diff(rows[:, 0], prepend=-np.inf) > SAME_TIME * step * unit_s)
    end_s = rows[firsts[-1], 0] + (len(rows) - firsts[-1]) * step * unit_s
    times_s = np.interp(np.arange(len(rows)), [*firsts, len(rows)], [*rows[firsts, 0], end_s])
    return Motion(times_s - times_s[0], np.ascontiguousarray(rows[:, 1:].T))
