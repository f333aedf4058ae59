"""A WFDB record, of one segment or many, to a recording."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from leadwire.codecs.files import description
from leadwire.codecs.files.blocks import (
    Progress,
    allocate,
    check_not_hollow,
    ranges,
    take_gaps,
    unwatched,
)
from leadwire.codecs.files.names import kind_of, unnamed
from leadwire.codecs.files.request import Request
from leadwire.codecs.files.wfdb import annotations
from leadwire.codecs.files.wfdb.header import ABSENT, Header, Signal, load
from leadwire.codecs.files.wfdb.storage import frame_blocks, frames_held, storage_of
from leadwire.codecs.recording import Annotation, Lead, Recording
from leadwire.dsp.arrays import Integers
from leadwire.dsp.errors import FormatError

ANNOTATORS = ("atr", "q1c", "qrs")  # reference labels before a detector's
DESCRIPTION_MARK = "leadwire:"
FINER = 256  # how much finer than its finest segment a lead of mixed gains is stored


def read(request: Request) -> Recording:
    header = load(request.path)
    segments = _segments(request.path, header)
    signals = _all_signals(segments)
    if not signals:
        raise FormatError("the record has no signals, only annotations")
    spare = unnamed(len(signals))
    names = [signal.lead.name or name for signal, name in zip(signals, spare, strict=True)]
    chosen = request.channels(names, [s.per_frame * header.frame_rate_hz for s in signals])
    samples, leads, invalid = _assemble(request, segments, signals, chosen)
    rate_hz = signals[chosen[0]].per_frame * header.frame_rate_hz
    for row, at in enumerate(chosen):
        leads[row] = replace(leads[row], name=names[at])
        if request.gain and not signals[at].calibrated:
            leads[row] = replace(leads[row], gain=None)
    recording = Recording(
        samples,
        rate_hz,
        tuple(leads),
        header.start,
        gaps=take_gaps(samples, invalid),
        kind=kind_of([lead.name for lead in leads]),
        annotations=_annotations(request, rate_hz, header.frame_rate_hz),
    )
    return _described(recording, header, chosen)


def _segments(path: Path, header: Header) -> list[Header]:
    """The headers that list signals, each with the number of frames that its files really hold."""
    if not header.segments:
        return [_measured(path.parent, header)]
    segments = []
    for name, frames in header.segments:
        part = _beside(path.parent, f"{name}.hea")
        if name != ABSENT and not part.is_file():
            raise FormatError(f"its segment {part.name} is missing; put it beside the header")
        segment = replace(header if name == ABSENT else load(part), frames=frames)
        if segment.frame_rate_hz != header.frame_rate_hz or (name != ABSENT and segment.segments):
            raise FormatError(f"its segment {name} does not fit the record; read it by itself")
        segments.append(_measured(path.parent, segment) if frames else segment)
    return segments


def _measured(folder: Path, header: Header) -> Header:
    held = {name: frames_held(_beside(folder, name), of) for name, of in _files(header).items()}
    frames = header.frames or min(held.values(), default=0)
    for name, count in held.items():
        if count < frames:
            raise FormatError(
                f"{name} is cut short: it holds {count:,} of the {frames:,} samples that the"
                " header claims; get the record again"
            )
    return replace(header, frames=frames)


def _files(header: Header) -> dict[str, list[Signal]]:
    files: dict[str, list[Signal]] = {}
    for signal in header.signals:
        if signal.file != ABSENT and signal.format:
            files.setdefault(signal.file, []).append(signal)
    return files


def _beside(folder: Path, name: str) -> Path:
    """A header must not be able to send some other file of this machine to a hospital."""
    if Path(name).is_absolute() or ".." in Path(name).parts or "\0" in name:
        raise FormatError(f"the header points outside its folder, at {name!r}; correct it")
    return folder / name


def _all_signals(segments: list[Header]) -> tuple[Signal, ...]:
    return next((segment.signals for segment in segments if segment.signals), ())


def _assemble(
    request: Request, segments: list[Header], signals: tuple[Signal, ...], chosen: list[int]
) -> tuple[Integers, list[Lead], int]:
    """The samples, their leads, and the value that stands where a sample is missing."""
    stored = [segment for segment in segments if segment.frames]
    sources = [[_source(segment, signals, at) for at in chosen] for segment in stored]
    by_lead = [[found[row] for found in sources] for row in range(len(chosen))]
    scales = [{signal.lead for signal in lead if signal} for lead in by_lead]
    leads = [_common(of or {signals[at].lead}) for of, at in zip(scales, chosen, strict=True)]
    bits = max((storage_of(s).bits for found in sources for s in found if s), default=16)
    if any(len(of) > 1 for of in scales):
        request.warn(f"its segments differ in gain; all are rescaled to 1/{FINER} of a count")
        bits = 32
    per_frame = signals[chosen[0]].per_frame
    frames = sum(segment.frames or 0 for segment in stored)
    check_not_hollow(sum(segment.frames or 0 for segment in stored if _files(segment)), frames)
    samples = allocate(len(chosen), per_frame * frames, bits)
    invalid, start = int(np.iinfo(samples.dtype).min), 0
    for segment, found in zip(stored, sources, strict=True):
        part = samples[:, start : start + per_frame * (segment.frames or 0)]
        part[:] = invalid
        _fill(part, request, segment, found, request.progress if len(stored) == 1 else unwatched)
        for row, signal, lead in zip(part, found, leads, strict=True):
            if signal and signal.lead != lead:
                _rescale(row, signal.lead, lead, invalid)
        start += part.shape[1]
        request.progress(start / samples.shape[1])
    return samples, leads, invalid


def _source(segment: Header, signals: tuple[Signal, ...], at: int) -> Signal | None:
    """Where a segment keeps a signal of the record: in the same place, or under the same name."""
    wanted = signals[at]
    for signal in (*segment.signals[at : at + 1], *segment.signals):
        if (signal.lead.name, signal.per_frame) == (wanted.lead.name, wanted.per_frame):
            return signal if signal.file != ABSENT and signal.format else None
    return None


def _common(scales: set[Lead]) -> Lead:
    finest = max(scales, key=lambda lead: abs(lead.gain or 1))
    if len({lead.unit for lead in scales}) > 1:
        raise FormatError(f"its segments give {finest.name} in different units; read them singly")
    if len(scales) == 1:
        return finest
    return replace(finest, gain=abs(finest.gain or 1) * FINER, baseline=0.0)


def _rescale(row: Integers, old: Lead, new: Lead, invalid: int) -> None:
    for start, stop in ranges(len(row), 1, unwatched):
        block = row[start:stop]
        valid = block != invalid
        scaled = np.rint((block[valid] - old.baseline) * ((new.gain or 1) / (old.gain or 1)))
        if np.abs(scaled).max(initial=0) >= -invalid:
            raise FormatError(f"its segments scale {old.name} too differently; read them singly")
        block[valid] = scaled


def _fill(
    part: Integers, request: Request, header: Header, found: list[Signal | None], tell: Progress
) -> None:
    invalid = np.iinfo(part.dtype).min
    for name, signals in _files(header).items():
        rows = [(row, at) for row, f in enumerate(found) for at, s in enumerate(signals) if s is f]
        if not rows:
            continue
        lowest = -(2 ** (storage_of(signals[0]).bits - 1))
        sums = [0] * len(signals)
        path = _beside(request.path.parent, name)
        for frame, values in frame_blocks(path, signals, header.frames or 0, tell):
            sums = [total + int(new.sum()) for total, new in zip(sums, values, strict=True)]
            for row, at in rows:
                start = (frame - signals[at].skew) * signals[at].per_frame
                block = values[at][max(-start, 0) :]
                start = max(start, 0)
                part[row, start : start + len(block)] = np.where(block == lowest, invalid, block)
        # Many writers leave the checksum at 0, and a record cut by hand keeps its old one.
        if any(s.checksum and (s.checksum - n) % 2**16 for s, n in zip(signals, sums, strict=True)):
            request.warn(f"{name} does not match the header's checksum; it may be damaged")


def _annotations(request: Request, rate_hz: float, frame_rate_hz: float) -> tuple[Annotation, ...]:
    for annotator in ANNOTATORS:
        if (path := request.path.with_suffix(f".{annotator}")).is_file():
            try:
                return annotations.parse(path.read_bytes(), rate_hz, frame_rate_hz)
            except FormatError as error:
                request.warn(f"left out the annotations in {path.name}: {error}")
    return ()


def _described(recording: Recording, header: Header, chosen: list[int]) -> Recording:
    lines = [line for line in header.comments if line.startswith(DESCRIPTION_MARK)]
    if not lines:
        return recording
    text = "".join(line.removeprefix(DESCRIPTION_MARK) for line in lines)
    return description.restore(recording, text, chosen)
