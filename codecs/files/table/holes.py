"""Where rows are missing from a table, told apart from jitter, rounding and late delivery.

Times come as `steps` from one timed row to the next, each over `gone` rows.
"""

import math

import numpy as np

from leadwire.dsp.arrays import Floats, Integers

STEADY_SHARE = 0.8  # of the steps are near the usual one, if each row has a time of its own
OFF_GRID = 0.3  # of a period
OFF_GRID_SHARE = 0.02
PIECES = 24  # what is true of most pieces of a log is its habit, and not a fault
STEADY_WAIT, BURSTY_WAIT = 1.15, 3.0  # times the usual longest step, before a step is looked at
WINDOW = 8  # times the usual longest step: how far either side of a long step the lag is compared
THINNING = 64
MAX_MISSING = 2**40  # only keeps absurd times from overflowing


def thin(rows: Integers, times: Floats) -> tuple[Integers, Floats]:
    """Enough of a block's times to find its holes: a few, and all that are near an odd step."""
    if len(steps := np.diff(times)) == 0:
        return rows, times
    usual = float(np.median(steps))
    odd = np.abs(steps - usual) > abs(usual) / 2
    if odd.mean() > OFF_GRID_SHARE:
        odd = (steps < 0) | (steps > STEADY_WAIT * _usual_longest(steps))
    keep = np.convolve(np.r_[True, odd[:-1], True], np.ones(THINNING + 1), "same")[: len(rows)] > 0
    keep |= rows % THINNING == 0
    return rows[keep], times[keep]


def missing_samples(steps: Floats, gone: Integers, tick: float, *, counts_rows: bool) -> Integers:
    """How many samples are missing in each step. `tick` is the usual step forward."""
    missing = _on_a_grid(steps, gone, tick)
    if missing is None or (not counts_rows and _is_habit(missing, gone, tick)):
        return _after_long_waits(steps, gone)
    return missing


def _on_a_grid(steps: Floats, gone: Integers, tick: float) -> Integers | None:
    """For times that are exact enough to show a single missing row; None for others."""
    single = steps[gone == 1]
    usual = single[np.abs(single - tick) < tick / 2]
    if len(usual) < STEADY_SHARE * len(single) or not len(usual):
        return None
    ratios = single / (period := usual.mean())
    if np.mean((np.abs(ratios - np.rint(ratios)) > OFF_GRID) | (ratios < 0.5)) > OFF_GRID_SHARE:
        return None
    # A row that was merely late is followed by early ones, so only a lasting shift is a hole.
    extra = np.where(gone < THINNING / 4, steps / period - gone, 0)
    shift = np.cumsum(np.rint(np.where(np.abs(extra) > 1 - OFF_GRID, extra, 0)))
    lasting = np.maximum(np.minimum.accumulate(shift[::-1])[::-1], 0)
    missing: Integers = np.diff(lasting, prepend=0).clip(max=MAX_MISSING).astype(np.int64)
    return missing


def _is_habit(missing: Integers, gone: Integers, tick: float) -> bool:
    """Whether what looks like many holes is rows that came in bursts, or times that were rounded.

    Whole milliseconds at 960 Hz skip one in every 25 rows. Real loss is not so even.
    """
    holes = np.flatnonzero(missing)
    if len(holes) <= PIECES:
        return False
    between = np.diff(np.cumsum(gone)[holes])
    usual = float(np.median(between))
    in_last_digit = math.isclose(tick, 10 ** round(math.log10(tick)), rel_tol=1e-3)
    even = np.mean(np.abs(between - usual) <= max(usual / 2, 1)) > STEADY_SHARE
    return bool((in_last_digit and even) or np.median(missing[holes]) > usual)


def _after_long_waits(steps: Floats, gone: Integers) -> Integers:
    """For jittery times and times of arrival: a hole is a long wait that is never caught up."""
    rows, times = np.cumsum(np.r_[0, gone]), np.cumsum(np.r_[0, steps])
    ticks = np.flatnonzero(steps > 0) + 1
    missing = np.zeros(len(steps), np.int64)
    if len(ticks) < 2:
        return missing
    marks = np.unique(ticks[np.linspace(0, len(ticks) - 1, PIECES).astype(int)])
    period = float(np.median(np.diff(times[marks]) / np.diff(rows[marks])))
    if not period > 0:
        return missing
    longest = max(_usual_longest(steps[(gone == 1) & (steps > 0)]), period)
    steady = longest < 2 * period
    # Jitter goes both ways, but delivery can only be late: there the least lag is the true one.
    level, least = (np.median, (1 - OFF_GRID) * period) if steady else (np.min, 2 * longest)
    lag, window = times - rows * period, WINDOW * longest / period
    limit = longest * (STEADY_WAIT if steady else BURSTY_WAIT)
    waits = np.flatnonzero(steps - (gone - 1) * period > limit).tolist()
    for earlier, at, later in zip([-1, *waits], waits, [*waits[1:], len(steps)], strict=False):
        reach = rows[at + 1] + window + 2 * steps[at] / period
        first, last = np.searchsorted(rows, (rows[at] - window, reach))
        before, after = lag[max(first, earlier + 1) : at + 1], lag[at + 1 : min(last, later) + 1]
        after = after[: len(before)] if steady and len(before) > WINDOW else after
        if (shift := float(level(after) - level(before))) > least:
            missing[at] = min(round(shift / period), MAX_MISSING)
    return missing


def _usual_longest(steps: Floats) -> float:
    pieces = np.array_split(steps, max(min(PIECES, len(steps) // 2), 1))
    return float(np.median([piece.max(initial=0) for piece in pieces]))
