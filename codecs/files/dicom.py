"""DICOM waveform files. The objects themselves are the business of codecs.dicom."""

import warnings
from dataclasses import replace
from datetime import timedelta, timezone
from pathlib import Path

from leadwire.codecs.dicom import read_waveform, write_waveform
from leadwire.codecs.files.blocks import Progress
from leadwire.codecs.files.request import Request
from leadwire.codecs.files.text.stamps import in_local_zone
from leadwire.codecs.recording import Recording
from leadwire.dsp.findings import Findings

_UNSTATED = timezone(timedelta(0), "unstated")


def read(request: Request) -> Recording:
    with warnings.catch_warnings(action="ignore"):  # pydicom logs each of them too
        recording = read_waveform(request.path.read_bytes(), zone=_UNSTATED).recording
    if recording.start and recording.start.tzinfo is _UNSTATED:  # local, as in the other formats
        recording = replace(
            recording,
            start=in_local_zone(*recording.start.timetuple()[:6], recording.start.microsecond),
        )
    return request.picked_from(recording)


def write(
    recording: Recording, path: Path, findings: Findings | None, progress: Progress
) -> list[str]:
    path.write_bytes(write_waveform(recording, findings=findings))
    progress(1.0)
    return []
