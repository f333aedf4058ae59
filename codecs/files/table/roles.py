"""Which columns of a table are time, signal and leads-off flags."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from leadwire.codecs.files.names import volt_unit
from leadwire.codecs.files.request import Request, listed
from leadwire.codecs.files.table.exports import Export
from leadwire.codecs.files.table.headings import Heading
from leadwire.codecs.files.text import Layout
from leadwire.dsp.arrays import Floats
from leadwire.dsp.errors import FormatError
from leadwire.dsp.leads import is_bipolar, is_ecg, is_eeg, is_other, may_be_lead, standard_lead

RISING_SHARE = 0.95  # of the changes in a clock or counter; the rest are wraps and jitter
SIGNAL_RISING_SHARE = 0.7  # a signal goes down about as often as up
FEWEST_RISES = 16  # fewer could be the upstroke of a wave
FEWEST_WRAPPED = 5
WRAPPED_RATIO = 0.7  # the next cell is clearly nearer in value than the one below
FLAG_LEVELS = 3
SAME_SIGNAL = 0.99  # a correlation that leaves room for volts printed to two decimals
SLOW_SHARE = 0.05  # a heart rate or a battery level changes in fewer rows than this

_TIME = re.compile(r"time|stamp|elapsed|epoch|clock|zeit|temps|tiempo|tempo|время|час|^ts?$", re.I)
_INDEX = re.compile(r"index|idx|seq|counter|^(n|#|no\.?|nr\.?|id|row)$|sample ?(#|n)", re.I)
_LEADS_OFF = re.compile(r"leads?[ _-]?off|^lo(ff|d)?[ _]?([-+pmn12]|plus|minus|pos|neg)?$", re.I)
_COUNTS = re.compile(r"raw|adc|count|value", re.I)
_DERIVED = re.compile(
    r"bpm|^hr\b|rate|pulse|^rr|^ibi|spo2|temp\b|batt|rssi|label|peak|thresh", re.I
)


@dataclass(frozen=True)
class Roles:
    signals: list[int]
    flags: list[int]  # not 0 while an electrode is off
    time: int | None
    counts_rows: bool  # the time column is a row number, which shows holes but not the rate
    in_doubt: bool = False  # only their content can tell which of the signals are ECG


def assign(
    headings: Sequence[Heading], head: Floats, layout: Layout, export: Export, request: Request
) -> Roles:
    """Judge by the headings and by the first rows, `head`."""
    names = [heading.name for heading in headings]
    asked = request.named(
        names, [*export.aliases, *names[len(export.aliases) :], *map(str, headings)]
    )
    if texts := [names[at] or str(at) for at in asked if at in layout.text_columns]:
        raise FormatError(f"column {texts[0]} holds text; give --column one with numbers")
    columns = {at: column[~np.isnan(column)] for at, column in enumerate(head.T)}
    if export.signals:
        signals, doubt = (
            (asked, False) if asked else _signals(list(export.signals), headings, columns, request)
        )
        doubt |= export.may_be_eeg and not asked
        return Roles(signals, [], export.counter and export.counter[0], True, doubt)
    free = [at for at in columns if at not in layout.text_columns and at not in asked]
    ours = [at for at in free if headings[at].settings]
    free = [at for at in free if at not in ours]
    alone = len(free) == 1 and not (asked or ours) and not headings[free[0]].unit_s
    clocks = [at for at in free if not alone and _is_clock(headings[at], columns[at], at, layout)]
    flags = [at for at in free if _LEADS_OFF.search(names[at]) and _levels(columns[at]) <= 2]
    rest = [at for at in free if at not in clocks and at not in flags]
    signals, doubt = (
        (asked or ours, False) if asked or ours else _signals(rest, headings, columns, request)
    )
    if not clocks:
        _refuse_alternation(head[:, signals[0]])
        return Roles(signals, flags, None, False, doubt)
    time = max(clocks, key=lambda at: _merit(headings[at], columns[at], at == layout.clock_column))
    counts_rows = time != layout.clock_column and _counts_rows(headings[time], columns[time])
    return Roles(signals, flags, time, counts_rows, doubt)


def is_wrapped(names: Sequence[str], head: Floats) -> bool:
    """Whether the rows are one signal broken into lines, as when packets are printed whole."""
    values = head[:-1, ~np.isnan(head).all(axis=0)]
    if any(names) or min(values.shape) < FEWEST_WRAPPED or np.isnan(values).any():
        return False
    along, down = (np.abs(np.diff(values, axis=axis)).mean() for axis in (1, 0))
    round_the_end = np.abs(values[1:, 0] - values[:-1, -1]).mean()
    return bool(max(along, round_the_end) < WRAPPED_RATIO * down)


def _refuse_alternation(values: Floats) -> None:
    """One lost line would swap the times and the samples from there on, so they are not paired."""
    rising = [np.diff(values[first::2]) > 0 for first in (0, 1)]
    if len(rising[1]) >= FEWEST_RISES:
        signal, clock = sorted(each.mean() for each in rising)
        if clock >= RISING_SHARE and signal < SIGNAL_RISING_SHARE:
            raise FormatError(
                "times and samples take turns in one column; print each time and its sample on"
                " one line, with a comma between"
            )


def _is_clock(heading: Heading, values: Floats, at: int, layout: Layout) -> bool:
    steps = np.diff(values)
    rises, changes = np.count_nonzero(steps > 0), np.count_nonzero(steps)
    if at == layout.clock_column or (_TIME.search(heading.name) and len(values)):
        return True
    if heading.unit_s or _INDEX.search(heading.name):
        return bool(2 * rises >= changes and len(values))
    enough = rises >= FEWEST_RISES or (at == 0 and 0 < rises == len(steps))
    return bool(enough and rises >= RISING_SHARE * changes)


def _counts_rows(heading: Heading, values: Floats) -> bool:
    steps = np.diff(values)
    by_one = (values == np.rint(values)).all() and np.sum(steps == 1) >= RISING_SHARE * len(steps)
    return not heading.unit_s and bool(by_one or _INDEX.search(heading.name))


def _merit(heading: Heading, values: Floats, is_stamp: bool) -> tuple[bool, bool, bool]:
    """A board's own clock is better than the time of arrival, and either than a row number."""
    named = is_stamp or bool(heading.unit_s or _TIME.search(heading.name))
    every_row = np.count_nonzero(np.diff(values)) > len(values) / 2
    return is_stamp or not _counts_rows(heading, values), bool(every_row and not is_stamp), named


def _levels(values: Floats) -> int:
    return len(np.unique(values))


def _signals(
    rest: list[int], headings: Sequence[Heading], columns: dict[int, Floats], request: Request
) -> tuple[list[int], bool]:
    """The columns to read, and whether it is still in doubt which of them are ECG."""
    names = {at: headings[at].name for at in rest}
    if not rest:
        raise FormatError("it has times but no signal; name the signal with --column")
    if len(rest) == len(request.lead_names):
        return rest, False
    leads = [at for at in rest if standard_lead(names[at]) or is_eeg(names[at])]
    leads += [at for at in rest if leads and may_be_lead(names[at])]
    leads += [at for at in rest if re.fullmatch(r"(?i)(e[ck]g|lead)[ _]?\d+", names[at])]
    leads += [at for at in rest if is_bipolar(names[at])]
    if leads:
        likely = sorted(
            leads
            + [
                at
                for at in rest
                if at not in leads and is_ecg(names[at]) and any(is_eeg(names[a]) for a in leads)
            ]
        )
    else:
        likely = [at for at in rest if len(columns[at])] or rest
        likely = [at for at in likely if _levels(columns[at]) > FLAG_LEVELS] or likely
        likely = [at for at in likely if not _DERIVED.search(names[at])] or likely
        likely = [at for at in likely if not is_other(names[at], headings[at].unit)] or likely
        likely = [at for at in likely if not _is_slow(columns[at])] or likely
        likely = [at for at in likely if is_ecg(names[at])] or likely
        likely = [at for at in likely if not _is_in_volts(at, likely, headings, columns)]
    left = [at for at in rest if at not in likely and _levels(columns[at]) > 1]
    if left:
        others = listed([names[at] or f"column {at}" for at in left])
        request.warn(f"left out {others}: not taken for signal; --column picks any column")
    return likely, not leads and len(likely) > 1


def _is_in_volts(
    at: int, others: list[int], headings: Sequence[Heading], columns: dict[int, Floats]
) -> bool:
    """Whether a column only repeats, as a voltage, the converter's counts in another."""

    def voltage(heading: Heading) -> bool:
        return bool(volt_unit(heading.unit)) or "volt" in heading.name.lower()

    return voltage(headings[at]) and any(
        _COUNTS.search(headings[other].name)
        and not voltage(headings[other])
        and len(columns[other]) == len(columns[at])
        and min(_levels(columns[at]), _levels(columns[other])) > FLAG_LEVELS
        and np.corrcoef(columns[at], columns[other])[0, 1] > SAME_SIGNAL
        for other in others
    )


def _is_slow(values: Floats) -> bool:
    return bool(np.count_nonzero(np.diff(values)) < SLOW_SHARE * len(values))
