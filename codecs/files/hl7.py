"""HL7 messages that carry a waveform. The messages themselves are the business of codecs.hl7."""

import hashlib
from pathlib import Path

from leadwire.codecs.files.blocks import Progress, blocks
from leadwire.codecs.files.description import describe
from leadwire.codecs.files.losses import without
from leadwire.codecs.files.request import Request
from leadwire.codecs.hl7 import read_oru, write_oru
from leadwire.codecs.recording import Recording
from leadwire.dsp.errors import FormatError
from leadwire.dsp.findings import Findings

CONTROL_ID_CHARACTERS = 20  # the longest that every version of HL7 takes


def read(request: Request) -> Recording:
    recording = read_oru(request.path.read_bytes()).recording
    if recording is None:
        raise FormatError("the HL7 message has no waveform; `leadwire hl7 check` shows what it has")
    return request.picked_from(recording)


def write(
    recording: Recording, path: Path, findings: Findings | None, progress: Progress
) -> list[str]:
    path.write_bytes(write_oru(recording, _control_id(recording), findings=findings, waveform=True))
    progress(1.0)
    beats = ["the beats among the findings"] if findings and findings.beats else []
    return without(recording, None, "annotations") + beats


def _control_id(recording: Recording) -> str:
    """From the content, so that a hospital system can tell a repeat from a new recording."""
    digest = hashlib.sha256(describe(recording, ("rate_hz", "leads", "start", "patient")).encode())
    for _, samples, _ in blocks(recording):
        digest.update(samples.tobytes())
    return digest.hexdigest()[:CONTROL_ID_CHARACTERS]
