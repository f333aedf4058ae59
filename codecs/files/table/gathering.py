"""One pass over the rows of a table, keeping only what a recording needs and keeping it small."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from leadwire.codecs.files.blocks import MAX_SAMPLES, gaps_at
from leadwire.codecs.files.quantising import Piece, set_aside, shrink
from leadwire.codecs.files.request import Request
from leadwire.codecs.files.table.holes import thin
from leadwire.codecs.files.table.roles import Roles
from leadwire.codecs.files.text import Rows
from leadwire.codecs.recording import Gap, Lead
from leadwire.dsp.arrays import Floats, Integers, Mask, spans
from leadwire.dsp.errors import FormatError

UNTHINNED_ROWS = 2**18
FEWEST_TO_JUDGE = 50


@dataclass
class Gathered:
    """Positions here count rows; holes in the times are opened later."""

    pieces: list[list[Piece]]  # for each signal
    length: int = 0
    gaps: list[Gap] = field(default_factory=list)
    timed_rows: list[Integers] = field(default_factory=list)
    times: list[Floats] = field(default_factory=list)
    off_before: set[int] = field(default_factory=set)  # rows that follow a "!" with no time
    garbled: int = 0
    skipped: int = 0
    blank: int = 0


def gather(
    blocks: Iterable[Rows], roles: Roles, stated: Sequence[Lead | None], request: Request
) -> Gathered:
    """`stated` has, for each signal, the scale that its heading gives."""
    into = Gathered([[] for _ in roles.signals])
    examples: dict[str, str] = {}
    for rows in blocks:
        _add(into, rows, roles, stated)
        into.garbled += len(rows.garbled)
        into.skipped += len(rows.skipped)
        into.blank += rows.blank
        for kind, lines in (("garbled", rows.garbled), ("skipped", rows.skipped)):
            if lines:
                examples.setdefault(kind, repr(lines[0][:40]))
        if into.length * len(stated) > MAX_SAMPLES:
            raise FormatError(f"it has more than {MAX_SAMPLES:,} samples; split it")
    if into.garbled:
        request.warn(f"unreadable rows became gaps: {into.garbled:,}, like {examples['garbled']}")
    if into.skipped:
        request.warn(f"skipped lines of text: {into.skipped:,}, like {examples['skipped']}")
    if roles.time is None and 0 < into.blank < into.length / 2:
        request.warn(f"skipped empty lines: {into.blank:,}; write nan where a sample is missing")
    return into


def _add(into: Gathered, rows: Rows, roles: Roles, stated: Sequence[Lead | None]) -> None:
    off = (np.nan_to_num(rows.values[:, roles.flags]) != 0).any(axis=1)
    off[rows.leads_off] = True
    signals = rows.values[:, roles.signals].T
    if roles.time is not None:
        kept = _add_times(into, rows.values[:, roles.time], signals, off)
        signals, off = signals[:, kept], off[kept]
    signals[:, off] = np.nan
    if (lost := np.isnan(signals) & ~off).any():
        into.gaps += gaps_at(into.length, lost)
    into.gaps += [Gap(a, b, "leads_off") for a, b in (spans(off) + into.length).tolist()]
    for pieces, values, lead in zip(into.pieces, signals, stated, strict=True):
        piece = shrink(values, lead.gain or 1, lead.baseline) if lead else shrink(values)
        pieces.append(set_aside(piece))
    into.length += len(off)


def _add_times(into: Gathered, times: Floats, signals: Floats, off: Mask) -> Mask:
    """Note the times, and return which rows count: with neither time nor value, a row does not."""
    kept: Mask = ~(np.isnan(times) & np.isnan(signals).all(axis=0))
    into.off_before.update((into.length + np.cumsum(kept)[off & ~kept]).tolist())
    times = times[kept]
    timed = np.flatnonzero(np.abs(times) < 1e30)
    if len(timed):
        rows, times = timed + into.length, times[timed]
        rows, times = thin(rows, times) if into.length > UNTHINNED_ROWS else (rows, times)
        into.timed_rows.append(rows)
        into.times.append(times)
    return kept


def counted_on(blocks: Iterator[Rows], column: int, wrap: int) -> Iterator[Rows]:
    """With a counter that starts again at `wrap` turned into the number of each row."""
    last, number, stride = np.nan, 0.0, 0.0
    for rows in blocks:
        counter = rows.values[:, column]
        if len(known := np.flatnonzero(~np.isnan(counter))):
            steps = np.nan_to_num(np.diff(counter[known], prepend=last) % wrap)
            stride = stride or max(float(np.median(steps)), 1)  # some count in twos
            numbers = number + np.cumsum(np.maximum(np.rint(steps / stride), 1))
            last, number, counter[known] = counter[known[-1]], numbers[-1], numbers
        yield rows


def without_cut_lines(blocks: Iterator[Rows], roles: Roles, request: Request) -> Iterator[Rows]:
    """A capture may begin or end in the middle of a line, so that 1847 arrives as 7 or as 18."""
    rows = next(blocks)
    if roles.time is None and _starts_cut(rows.values[:, roles.signals[0]]):
        request.warn(f"left out the first value, {rows.values[0, roles.signals[0]]:g}: it is cut")
        rows = replace(rows, values=rows.values[1:], leads_off=[at - 1 for at in rows.leads_off])
    for following in blocks:
        yield rows
        rows = following
    if _starts_cut(rows.values[::-1, roles.signals[-1]]):
        request.warn(f"left out the last value, {rows.values[-1, roles.signals[-1]]:g}: it is cut")
        rows = replace(rows, values=rows.values[:-1])
    yield rows


def _starts_cut(values: Floats) -> bool:
    """Whether the first value has fewer digits than the next, and is unlike all that follow."""
    rest = values[1:][~np.isnan(values[1:])]
    if len(rest) < FEWEST_TO_JUDGE or not values[0] >= 0:
        return False
    lost_digits = values[0] < rest.min() and len(f"{values[0]:.0f}") < len(f"{rest[0]:.0f}")
    lost_point = values[0] > rest.max() and values[0] % 1 == 0 and rest[0] % 1 != 0
    leap = abs(rest[0] - values[0]) > np.abs(np.diff(rest)).max()
    return bool((lost_digits or lost_point) and leap)
