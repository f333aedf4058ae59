"""A table or a serial log to a recording."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import UTC, datetime
from itertools import chain
from pathlib import Path

import numpy as np

from leadwire.codecs.files.blocks import allocate, blanked, check_not_hollow, only
from leadwire.codecs.files.names import NO_UNIT, Invented, kind_of, unnamed, volt_unit
from leadwire.codecs.files.quantising import Piece, common_scale, counts, shrink
from leadwire.codecs.files.request import Request, listed
from leadwire.codecs.files.table.exports import Export, recognise
from leadwire.codecs.files.table.gathering import Gathered, counted_on, gather, without_cut_lines
from leadwire.codecs.files.table.headings import Heading
from leadwire.codecs.files.table.roles import Roles, assign, is_wrapped
from leadwire.codecs.files.table.stated import Stated, stated_in
from leadwire.codecs.files.table.timing import Timing, find_timing
from leadwire.codecs.files.text import Rows, Table
from leadwire.codecs.files.text.cells import tidy
from leadwire.codecs.files.text.stamps import moment
from leadwire.codecs.files.text.tables import open_lines, table_of, unwrapped
from leadwire.codecs.recording import Gap, Lead, Recording, merge_gaps
from leadwire.dsp.arrays import Integers
from leadwire.dsp.errors import FormatError

BLOCK_LINES = 2**15
UNIX_TIME_S = (1e9, 4e9)  # 2001 to 2096: a number in this range, in any unit of time, is a date
_NOT_A_UNIT = re.compile(r"|raw|ad[cu]|counts?|a\.?u\.?|lsb", re.I)


def read(request: Request) -> Recording:
    with open_lines(request.path, request.progress) as blocks:
        return _read(request, blocks, (), typed=True)


def read_lines(request: Request, lines: Sequence[str], names: Sequence[str] = ()) -> Recording:
    """A table that was taken out of a workbook or of JSON, with `names` if they are known."""
    starts = range(0, len(lines), BLOCK_LINES)
    blocks = (tidy("\n".join(lines[at : at + BLOCK_LINES])).split("\n") for at in starts)
    recording = _read(request, blocks, names, typed=False)
    request.progress(1.0)
    return recording


def _read(
    request: Request, lines: Iterator[list[str]], names: Sequence[str], *, typed: bool
) -> Recording:
    """`typed` lines may have been cut or run together on their way from a board."""
    first = next(lines, [])
    export = recognise(first, request)
    lines = chain([first[export.header_lines :]], lines)
    if mend := export.mend:
        lines = ([row for line in block for row in mend(line).split("\n")] for block in lines)
    table = table_of(lines)
    table = replace(table, names=tuple(names)) if len(names) == table.layout.width else table
    if table.layout.doubt and not export.signals:
        request.warn(table.layout.doubt)
    stated, head = stated_in(table, export, request), next(table.blocks)
    if not (request.columns or stated.in_counts or export.headings) and is_wrapped(
        table.names, head.values
    ):
        request.warn("its lines run on from one another, so they are read as one signal")
        table = unwrapped(table, head)
        stated, head = stated_in(table, export, request), next(table.blocks)
    roles = assign(stated.headings, head.values, table.layout, export, request)
    scales = [stated.leads[at] for at in roles.signals]
    blocks: Iterator[Rows] = chain([head], table.blocks)
    if export.counter:
        blocks = counted_on(blocks, *export.counter)
    logged = stated.in_counts or export.headings  # by a program, which begins with a whole line
    if typed and (_ends_mid_line(request.path) if logged else not any(scales)):
        blocks = without_cut_lines(blocks, roles, request)
    printed = [Lead("") if stated.in_counts and scale else scale for scale in scales]
    gathered = gather(blocks, roles, printed, request)
    if gathered.length < export.length:
        raise FormatError(
            f"it is cut short: it holds {gathered.length:,} of the {export.length:,} rows that its"
            " header claims; export it again"
        )
    timing = _timing(gathered, roles, stated, table, request)
    headings = [stated.headings[at] for at in roles.signals]
    samples, leads = _samples(gathered, timing, headings, scales, request)
    recording = Recording(
        samples,
        timing.rate_hz,
        leads,
        stated.start or _start(gathered, table, request),
        export.patient,
        _gaps(gathered, timing),
        stated.kind or kind_of([lead.name for lead in leads]),
        reading=export.reading,
    )
    recording = blanked(recording)
    return _likely(recording, roles, export, request) if roles.in_doubt else recording


def _likely(recording: Recording, roles: Roles, export: Export, request: Request) -> Recording:
    """Of columns whose names do not tell, those in which there are heartbeats."""
    names = [
        f"column {at}" if isinstance(lead.name, Invented) else lead.name
        for at, lead in zip(roles.signals, recording.leads, strict=True)
    ]
    looks = [recording.look_at(row) for row in range(len(names))]
    chosen = [row for row, look in enumerate(looks) if look == "ecg"]
    if export.may_be_eeg and (not chosen or request.kind == "eeg"):
        request.warn("it is read as EEG; if it is an ECG, pick the channels with --column")
        return replace(recording, kind="eeg")
    unclear = [row for row, look in enumerate(looks) if look == "unclear"]
    if request.kind not in (None, "ecg") or not (chosen := chosen or unclear[: len(unclear) == 1]):
        choices = [
            name if name == f"column {at}" else f"{at} {name}"
            for at, name in zip(roles.signals, names, strict=True)
        ]
        raise FormatError(
            f"{len(names)} columns could be the signal ({listed(choices)}); pick with --column, by"
            " name or number, once for each lead"
        )
    if others := [name for row, name in enumerate(names) if row not in chosen]:
        used = listed([names[row] for row in chosen])
        request.warn(f"read {used}; left out {listed(others)}, with no heartbeats; see --column")
    return only(recording, chosen)


def _ends_mid_line(path: Path) -> bool:
    """As a log that was being written does, after a power cut."""
    with path.open("rb") as file:
        file.seek(max(path.stat().st_size - 2**16, 0))
        return file.read().rstrip(b"\0")[-1:].isdigit()


def _timing(
    gathered: Gathered, roles: Roles, stated: Stated, table: Table, request: Request
) -> Timing:
    request = replace(request, rate_hz=stated.rate_hz or request.rate_hz)
    if roles.time is None or not gathered.times:
        return Timing(request.needed_rate_hz(), {})
    unit_s = 1.0 if roles.time == table.layout.clock_column else stated.headings[roles.time].unit_s
    rows, times = np.concatenate(gathered.timed_rows), np.concatenate(gathered.times)
    timing = find_timing(rows, times, unit_s, roles.counts_rows, request)
    if stated.rate_hz not in (None, timing.rate_hz):
        request.warn(f"it says {stated.rate_hz:g} Hz, but is read by its times: {timing.rate_hz:g}")
    check_not_hollow(gathered.length, gathered.length + sum(timing.holes.values()))
    return timing


def _samples(
    gathered: Gathered,
    timing: Timing,
    headings: Sequence[Heading],
    scales: Sequence[Lead | None],
    request: Request,
) -> tuple[Integers, tuple[Lead, ...]]:
    columns = zip(gathered.pieces, headings, scales, unnamed(len(scales)), strict=True)
    found = [
        _lead(pieces, replace(heading, name=heading.name or spare), scale, request)
        for pieces, heading, scale, spare in columns
    ]
    length = gathered.length + sum(timing.holes.values())
    samples = allocate(len(found), length, max(bits for _, bits in found))
    for row, pieces, (lead, _) in zip(samples, gathered.pieces, found, strict=True):
        start = 0
        while pieces:
            piece = pieces.pop(0)  # so that the signal is never held twice
            values = counts(piece, lead.gain or 1) if piece.scale else piece.values
            row[_placed(np.arange(start, start + len(values)), timing)] = values
            start += len(values)
    return samples, tuple(lead for lead, _ in found)


def _lead(
    pieces: list[Piece], heading: Heading, stated: Lead | None, request: Request
) -> tuple[Lead, int]:
    """A column's lead, and the bits that its samples need."""
    if stated and not any(piece.scale for piece in pieces):
        return stated, max(8 * piece.values.itemsize for piece in pieces)
    if stated:
        request.warn(f"{heading.name} no longer fits its stated gain; it is read by its values")
        for at, piece in enumerate(pieces):
            if not piece.scale:
                pieces[at] = shrink((piece.values - stated.baseline) / (stated.gain or 1))
    scale = common_scale(pieces)
    if not scale.exact:
        request.warn(f"{heading.name} is rounded to steps of {1 / scale.gain:.2g}")
    if scale.gain == 1 and not volt_unit(heading.unit):
        return Lead(heading.name), scale.bits
    unit = NO_UNIT if _NOT_A_UNIT.fullmatch(heading.unit) else heading.unit
    return Lead(heading.name, scale.gain, 0.0, unit), scale.bits


def _placed(rows: Integers, timing: Timing) -> Integers:
    """The sample index of each row."""
    if not timing.holes:
        return rows
    at, sizes = np.array(list(timing.holes.items())).T
    placed: Integers = rows + np.r_[0, np.cumsum(sizes)][np.searchsorted(at, rows, "right")]
    return placed


def _gaps(gathered: Gathered, timing: Timing) -> tuple[Gap, ...]:
    edges = np.array([(gap.start, gap.stop - 1) for gap in gathered.gaps], np.int64)
    gaps = [
        replace(gap, start=first, stop=last + 1)
        for gap, (first, last) in zip(gathered.gaps, _placed(edges, timing).tolist(), strict=True)
    ]
    stops = _placed(np.array(list(timing.holes), np.int64), timing).tolist()
    for (row, size), stop in zip(timing.holes.items(), stops, strict=True):
        gaps.append(Gap(stop - size, stop, "leads_off" if row in gathered.off_before else "lost"))
    return merge_gaps(gaps)


def _start(gathered: Gathered, table: Table, request: Request) -> datetime | None:
    if table.layout.clock_column is not None:
        try:
            return moment(table.first_line)
        except FormatError as error:
            request.warn(f"the start time is left out: {error}")
    elif gathered.times:
        for per_second in (1, 1e3, 1e6, 1e9):
            first_s, last_s = gathered.times[0][[0, -1]] / per_second
            # micros() passes 1e9 too, but then the rows would be hours apart
            brisk = last_s - first_s < len(gathered.times[0]) / 10
            if UNIX_TIME_S[0] < first_s < UNIX_TIME_S[1] and brisk:
                return datetime.fromtimestamp(first_s, UTC)
    return None
