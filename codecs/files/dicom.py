"""DICOM waveform files. The objects themselves are the business of codecs.dicom."""

from pathlib import Path

from leadwire.codecs.dicom import read_waveform, write_waveform
from leadwire.codecs.files.blocks import Progress
from leadwire.codecs.files.request import Request
from leadwire.codecs.recording import Recording
from leadwire.dsp.findings import Findings


def read(request: Request) -> Recording:
    return request.picked_from(read_waveform(request.path.read_bytes()).recording)


def write(
    recording: Recording, path: Path, findings: Findings | None, progress: Progress
) -> list[str]:
    path.write_bytes(write_waveform(recording, findings=findings))
    progress(1.0)
    return []
