"""An EDF, EDF+ or BDF file to a recording."""

from collections.abc import Iterator
from dataclasses import replace
from datetime import timedelta
from itertools import accumulate, pairwise
from typing import BinaryIO

import numpy as np
from numpy.typing import NDArray

from leadwire.codecs.files.blocks import (
    Progress,
    allocate,
    blanked,
    check_not_hollow,
    gaps_of,
    ranges,
    unpack_24,
    unwatched,
)
from leadwire.codecs.files.edf import annotations, identity
from leadwire.codecs.files.edf.annotations import Event
from leadwire.codecs.files.edf.header import Header, load
from leadwire.codecs.files.edf.scaling import lead_of, rate_of
from leadwire.codecs.files.names import kind_of
from leadwire.codecs.files.request import Request
from leadwire.codecs.recording import READING_LINE, Annotation, Gap, Reading, Recording, merge_gaps
from leadwire.dsp.arrays import Integers
from leadwire.dsp.errors import FormatError

MAX_SPAN_S = 31 * 86_400  # of the times in a discontinuous file


def read(request: Request) -> Recording:
    with request.path.open("rb") as file:
        header = _measured(load(file), request)
        signals = [
            at for at, c in enumerate(header.channels) if c.width and not c.holds_annotations
        ]
        if not signals:
            raise FormatError("it has no signals, only annotations")
        channels = [header.channels[at] for at in signals]
        stated_hz = identity.stated_rate_hz(header)
        rates_hz = [rate_of(channel.width, header.record_s, stated_hz) for channel in channels]
        chosen = request.channels([channel.label for channel in channels], rates_hz)
        rate_hz, width = rates_hz[chosen[0]], channels[chosen[0]].width
        onsets_s, events = _annotations(file, header)
        starts = _record_starts(header, onsets_s, rate_hz, width)
        check_not_hollow(len(starts) * width, int(starts[-1]) + width)
        samples = allocate(len(chosen), int(starts[-1]) + width, header.bits)
        for first, parts in _records(file, header, request.progress):
            for row, at in zip(samples, chosen, strict=True):
                data = parts[signals[at]].tobytes()
                values = np.frombuffer(data, "<i2") if header.bits == 16 else unpack_24(data)
                _place(row, values, starts[first : first + len(parts[0])], width)
    offset_s = onsets_s[0] if onsets_s and 0 < onsets_s[0] < MAX_SPAN_S else 0.0
    start = identity.parse_start(header)
    leads = tuple(lead_of(channels[at]) for at in chosen)
    holes = np.flatnonzero(np.diff(starts) > width)
    recording = Recording(
        samples,
        rate_hz,
        leads,
        start + timedelta(seconds=offset_s) if start and start.year < 9999 else None,
        identity.parse_patient(header.patient, plus="+" in header.variant),
        tuple(Gap(int(starts[at]) + width, int(starts[at + 1])) for at in holes),
        identity.stated_kind(header) or kind_of([lead.name for lead in leads]),
    )
    if reading := Reading.from_lines(e.text for e in events if identity.is_ours(header)):
        events = [event for event in events if not READING_LINE.fullmatch(event.text)]
    marks = annotations.meanings(events, offset_s, rate_hz, ours=identity.is_ours(header))
    return _marked(replace(recording, reading=reading), list(marks), chosen)


def _measured(header: Header, request: Request) -> Header:
    """The header, with the number of records checked against the size of the file."""
    if not header.record_bytes:
        raise FormatError("it has no signals")
    held = (request.path.stat().st_size - header.size) // header.record_bytes
    if held < (header.records or 1):
        raise FormatError(
            f"it is cut short: it holds {held:,} of the {header.records or 1:,} data records that"
            " its header claims; get the file again"
        )
    if header.records is not None and held > header.records:
        request.warn(f"its header counts {header.records:,} data records; all {held:,} are read")
    return replace(header, records=held)


def _records(
    file: BinaryIO, header: Header, progress: Progress
) -> Iterator[tuple[int, list[NDArray[np.uint8]]]]:
    """For each block of records, the first one's index and each channel's bytes, a record a row."""
    file.seek(header.size)
    edges = [0, *accumulate(channel.width * header.bits // 8 for channel in header.channels)]
    for first, stop in ranges(header.records or 0, edges[-1] // 2, progress):
        data = np.frombuffer(file.read((stop - first) * edges[-1]), np.uint8)
        table = data.reshape(-1, edges[-1])
        yield first, [table[:, left:right] for left, right in pairwise(edges)]


def _annotations(file: BinaryIO, header: Header) -> tuple[list[float], list[Event]]:
    """The time of each record that states one, and the events."""
    listing = [at for at, channel in enumerate(header.channels) if channel.holds_annotations]
    onsets_s: list[float] = []
    events: list[Event] = []
    for _, parts in _records(file, header, unwatched) if listing else ():
        for record in np.hstack([parts[at] for at in listing]):
            found = list(annotations.parse(record.tobytes()))
            onsets_s += [event.onset_s for event in found[:1] if not event.text]
            events += [event for event in found if event.text]
    return onsets_s, events


def _record_starts(header: Header, onsets_s: list[float], rate_hz: float, width: int) -> Integers:
    """The sample index at which each record begins."""
    following = np.arange(header.records or 0) * width
    if "+D" not in header.variant:
        return following
    if len(onsets_s) != header.records or np.ptp(onsets_s) > MAX_SPAN_S:
        raise FormatError("it is discontinuous, but the times of its data records are damaged")
    late = (np.array(onsets_s) - onsets_s[0]) * rate_hz - following
    pauses = np.diff(late, prepend=0)
    if pauses.min() < -1 or late.max() > 2**53:
        raise FormatError("its data records overlap in time or are out of order; it is damaged")
    starts: Integers = following + np.cumsum(np.rint(pauses).clip(min=0).astype(np.int64))
    return starts


def _place(row: Integers, values: Integers, starts: Integers, width: int) -> None:
    if starts[-1] + width - starts[0] == len(values):
        row[starts[0] : starts[0] + len(values)] = values
    else:
        row[(starts[:, None] + np.arange(width)).ravel()] = values


def _marked(recording: Recording, marks: list[Annotation | Gap], chosen: list[int]) -> Recording:
    notes = [mark for mark in marks if isinstance(mark, Annotation)]
    ends = [note.sample for note in notes if note.text == annotations.PADDING and note.sample > 0]
    gaps = gaps_of([mark for mark in marks if isinstance(mark, Gap)], chosen)
    recording = replace(recording, gaps=merge_gaps([*recording.gaps, *gaps]))
    recording = blanked(recording.cut(0, min(ends, default=recording.length)))
    return replace(recording, annotations=tuple(n for n in notes if n.text != annotations.PADDING))
