"""Files of HL7 messages that carry a waveform. Each message is the business of codecs.hl7."""

import hashlib
import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from leadwire.codecs.files.blocks import Progress, check_not_hollow
from leadwire.codecs.files.description import describe
from leadwire.codecs.files.losses import without
from leadwire.codecs.files.request import Request
from leadwire.codecs.files.text.stamps import UNSTATED_ZONE, localised
from leadwire.codecs.hl7 import write_oru
from leadwire.codecs.hl7.er7 import parse, split_messages
from leadwire.codecs.hl7.oru import read_signal
from leadwire.codecs.hl7.segments import CONTROL_ID_CHARACTERS
from leadwire.codecs.recording import Gap, Reading, Recording, join
from leadwire.codecs.report import Report
from leadwire.dsp.errors import FormatError
from leadwire.dsp.findings import Findings

MESSAGE_SAMPLES = 2**21  # about 8 MB of text; a longer recording becomes a series of messages
READ_BYTES = 2**20
SLACK_S = 0.001  # monitors round their times to a millisecond
_BETWEEN_MESSAGES = re.compile(rb"(?<=[\r\n\x0b])(?=MSH)")


def read(request: Request) -> Recording:
    """Messages that follow one another make one recording, with a gap where one is missing."""
    parts: list[Recording] = []
    length = held = others = 0
    reading = None
    for message in map(parse, _messages(request)):
        if (part := read_signal(message, UNSTATED_ZONE)) is None:
            others += 1
            continue
        reading = reading or Reading.from_lines(note.get(3) for note in message.all("NTE"))
        if parts and (missing := _samples_before(part, parts[0], length)):
            silence = np.broadcast_to(np.int16(0), (len(part.leads), missing))
            parts.append(replace(part, samples=silence, gaps=(Gap(0, missing),)))
            length += missing
        parts.append(part)
        length, held = length + part.length, held + part.length
    if not parts:
        raise FormatError("the HL7 message has no waveform; `leadwire hl7 check` shows what it has")
    check_not_hollow(held, length)
    if others:
        request.warn(f"skipped messages without a waveform: {others:,}")
    whole = join(parts) if len(parts) > 1 else parts[0]
    return request.picked_from(replace(whole, start=localised(whole.start), reading=reading))


def write(
    recording: Recording,
    path: Path,
    findings: Findings | None,
    progress: Progress,
    report: Report | None = None,
) -> list[str]:
    """The findings and the report, which are of the whole recording, go in the first message."""
    step = max(MESSAGE_SAMPLES // len(recording.leads), 1)
    # A clinician's statements may contradict the machine's episodes.
    noted = findings if findings and not (report and report.signed_by) else Findings()
    if recording.reading:
        noted = replace(noted, notes=(*noted.notes, *recording.reading.lines()))
    with path.open("wb") as file:
        for start in range(0, recording.length, step):
            part, found = recording.cut(start, start + step), None if start else noted
            said = None if start else report
            id_ = _control_id(part, start, said)
            file.write(write_oru(part, id_, findings=found, waveform=True, report=said))
            progress((start + part.length) / recording.length)
    beats = ["the beats among the findings"] if findings and findings.beats else []
    return without(recording, None, "annotations") + beats


def _messages(request: Request) -> Iterator[bytes]:
    size, held = request.path.stat().st_size, bytearray()
    with request.path.open("rb") as file:
        while block := file.read(READ_BYTES):
            *ends, rest = _BETWEEN_MESSAGES.split(block) if b"MSH" in block else [block]
            if ends:
                yield from split_messages(b"".join([held, *ends]))
                held.clear()
            held += rest
            request.progress(file.tell() / size)
    yield from split_messages(bytes(held))


def _samples_before(part: Recording, first: Recording, length: int) -> int:
    """How many samples are missing between the `length` read so far and `part`."""
    if (part.patient, part.rate_hz, part.leads) != (first.patient, first.rate_hz, first.leads):
        raise FormatError("its messages differ in patient, rate or leads; save them separately")
    if not (part.start and first.start):
        return 0
    late_s = (part.start - first.start).total_seconds() - length / first.rate_hz
    missing = round(late_s * first.rate_hz) if abs(late_s) > SLACK_S else 0
    if missing < 0:
        raise FormatError("its messages overlap or are out of order; save them separately")
    return missing


def _control_id(part: Recording, start: int, report: Report | None) -> str:
    """From the content, so that a hospital system can tell a repeat from a new recording."""
    about = describe(part, ("rate_hz", "leads", "start", "patient", "gaps"))
    about += f" report {report.version}" if report else ""
    digest = hashlib.sha256(f"{start} {about}".encode() + part.samples.tobytes())
    return digest.hexdigest()[:CONTROL_ID_CHARACTERS]
