"""DICOM waveform files. The objects themselves are the business of codecs.dicom."""

import warnings
from dataclasses import replace
from pathlib import Path

from leadwire.codecs.dicom import read_waveform
from leadwire.codecs.dicom.writer import waveform_pieces
from leadwire.codecs.files.blocks import Progress
from leadwire.codecs.files.request import Request
from leadwire.codecs.files.text.stamps import UNSTATED_ZONE, localised
from leadwire.codecs.recording import Recording
from leadwire.dsp.findings import Findings


def read(request: Request) -> Recording:
    with warnings.catch_warnings(action="ignore"):  # pydicom logs each of them too
        recording = read_waveform(request.path.read_bytes(), zone=UNSTATED_ZONE).recording
    return request.picked_from(replace(recording, start=localised(recording.start)))


def write(
    recording: Recording, path: Path, findings: Findings | None, progress: Progress
) -> list[str]:
    with path.open("wb") as file:
        file.writelines(waveform_pieces(recording, findings=findings))
    progress(1.0)
    return []
