"""The rate, and the holes, that a column of times shows."""

import math
from dataclasses import dataclass

import numpy as np

from leadwire.codecs.files.request import Request
from leadwire.codecs.files.table.holes import PIECES, missing_samples
from leadwire.dsp.arrays import Floats, Integers
from leadwire.dsp.errors import FormatError

COUNTER_WRAPS = tuple(2.0**bits for bits in (8, 16, 24, 31, 32))
CLOCK_WRAPS_S = (3600.0, 43_200.0, 86_400.0)
UNITS_S = (1.0, 1e-3, 1e-6, 1e-9, 86_400.0)  # the last is a spreadsheet's
LIKELY_HZ = (20.0, 20_000.0)  # a factor of 1000, so that only one decimal unit fits
POSSIBLE_HZ = (2.0, 100_000.0)  # beyond these, the unit in the header is not the one in the rows
FEWEST_TICKS = 4  # of a clock coarser than the samples, to get a rate from it
MAX_RESTARTS = 20
RESTART_GAP_S = 1.0  # how long a reset took is not in the file; about this, for most boards
MAX_HOLE_S = 8 * 86_400.0
BACKWARD_TICKS = 4  # a smaller step back is jitter
STRAY_TICKS = 50  # a time this far from both its neighbours was garbled
FEWEST_IN_BACKLOG = 20
COARSE_SHARE = 0.2  # of rows with the time of the row before, in a clock coarser than the samples


@dataclass(frozen=True)
class Timing:
    rate_hz: float
    holes: dict[int, int]  # row -> samples missing just before it


def find_timing(
    rows: Integers, times: Floats, unit_s: float | None, counts_rows: bool, request: Request
) -> Timing:
    """`times[i]` is the time written in row `rows[i]`, in `unit_s` if that is known."""
    rows, times = _without_backlog(*_without_strays(rows, times))
    steps, gone = np.diff(times), np.diff(rows)
    rises = steps[(steps > 0) & (gone == 1)]
    if len(rises) < min(FEWEST_TICKS, max(len(steps), 1)):
        if np.sum(steps < 0) > len(steps) / 2:
            raise FormatError("its times run backwards; sort the rows by time")
        if np.sum(steps > 0) < FEWEST_TICKS:
            return Timing(request.needed_rate_hz("its times are too few to give a rate"), {})
        rises = steps[steps > 0] / gone[steps > 0]
    tick = float(np.median(rises))
    restarts = _unwrap(steps, tick, CLOCK_WRAPS_S if unit_s == 1 else ())
    if len(restarts) > MAX_RESTARTS:
        raise FormatError(f"its times run backwards {len(restarts)} times; sort the rows by time")
    steps[restarts] = 0
    missing = missing_samples(steps, gone, tick, counts_rows=counts_rows)
    period, doubt = _fit(steps, gone + missing, np.union1d(restarts, np.flatnonzero(missing)))
    rate_hz = request.needed_rate_hz() if counts_rows else _rate(period, doubt, unit_s, request)
    if len(restarts):
        missing[restarts] = math.ceil(RESTART_GAP_S * rate_hz)
        request.warn(
            f"the time starts again at row {rows[restarts[0] + 1] + 1:,}, as after a reset; the"
            f" pause is of unknown length, and is marked as a gap of {RESTART_GAP_S:g} s"
        )
    if missing.sum() > MAX_HOLE_S * rate_hz:
        raise FormatError(f"its times jump by over a week at row {rows[missing.argmax()] + 2:,}")
    return Timing(rate_hz, {int(rows[at + 1]): int(missing[at]) for at in np.flatnonzero(missing)})


def _without_strays(rows: Integers, times: Floats) -> tuple[Integers, Floats]:
    """Without single times that lost or gained a digit: their neighbours agree with each other."""
    steps = np.diff(times)
    if len(steps) < FEWEST_TICKS:
        return rows, times
    far = STRAY_TICKS * np.median(np.abs(steps[steps != 0])) if steps.any() else 0
    jumps = np.abs(steps) > far
    inner = jumps[:-1] & jumps[1:] & (np.abs(times[2:] - times[:-2]) <= far)
    stray = np.r_[jumps[0] and times[0] != 0, inner, jumps[-1] and steps[-1] < 0]
    return rows[~stray], times[~stray]


def _without_backlog(rows: Integers, times: Floats) -> tuple[Integers, Floats]:
    """Without the times of rows that waited in the port until a logger read them all at once."""
    if len(rows) < 4 * PIECES:
        return rows, times
    marks = np.linspace(len(rows) // 2, len(rows) - 1, 4).astype(int)
    period = np.median(np.diff(times[marks]) / np.diff(rows[marks]))
    # This falls for as long as the rows come at over twice their later pace.
    end = int(np.argmin(times - times[0] - (rows - rows[0]) * period / 2))
    waited = FEWEST_IN_BACKLOG <= end < len(rows) / 2 and (np.diff(times[: end + 1]) >= 0).all()
    return (rows[end:], times[end:]) if waited else (rows, times)


def _unwrap(steps: Floats, tick: float, clock_wraps: tuple[float, ...]) -> Integers:
    """Mend the steps over which a counter or a clock wrapped. Return those that are restarts."""
    for wrap in sorted(COUNTER_WRAPS + clock_wraps):
        wrapped = (steps < -wrap / 2) & (steps + wrap >= 0) & (steps + wrap < wrap / 8)
        steps[wrapped] += wrap
    return np.flatnonzero(steps < -BACKWARD_TICKS * tick)


def _fit(steps: Floats, samples: Integers, breaks: Integers) -> tuple[float, float]:
    """The period, by least squares within the stretches between breaks, and its relative doubt."""
    x, y = np.cumsum(np.r_[0.0, samples]), np.cumsum(np.r_[0.0, steps])
    stretch = np.searchsorted(breaks, np.arange(len(x)))
    # A coarse clock is right only as it ticks.
    used = np.r_[False, steps > 0] if np.mean(steps == 0) > COARSE_SHARE else slice(None)
    total = y[-1] / x[-1]
    x, y, stretch = x[used], y[used], stretch[used]
    sizes = np.bincount(stretch).clip(min=1)
    x, y = (v - (np.bincount(stretch, v) / sizes)[stretch] for v in (x, y))
    if not x @ y > 0:
        return total, 1e-12
    period = float(x @ y / (x @ x))
    # Errors of rounding and delay are not independent, so they average out only so far.
    scatter = math.sqrt(np.mean((y - period * x) ** 2)) / (period * math.sqrt(np.mean(x * x)))
    return period, max(scatter * max(0.25, 3 / math.sqrt(len(x))), 1e-9)


def _rate(period: float, doubt: float, unit_s: float | None, request: Request) -> float:
    given_hz = request.rate_hz
    units = [unit_s] if unit_s else UNITS_S
    rates = [1 / (period * unit) for unit in units]
    if given_hz and any(abs(rate / given_hz - 1) <= max(doubt, 1e-3) for rate in rates):
        return given_hz
    slowest, fastest = POSSIBLE_HZ if unit_s else LIKELY_HZ
    if not (likely := [rate for rate in rates if slowest <= rate < fastest]):
        cause = f"its times, {period:g} apart, give no likely rate"
        if given_hz:
            request.warn(f"{cause}; it is read at {given_hz:g} Hz")
        return request.needed_rate_hz(cause)
    return _roundest(likely[0], doubt)


def _roundest(rate_hz: float, doubt: float) -> float:
    """The rate with the fewest digits that the times allow, in itself or in its period."""
    for digits in range(12):
        period = float(f"{1 / rate_hz:.{max(digits - 2, 0)}e}")
        for candidate in (float(f"{rate_hz:.{digits}e}"), *[1 / period] * (digits >= 2)):
            if abs(candidate / rate_hz - 1) <= doubt:
                return candidate
    return rate_hz
