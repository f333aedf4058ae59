"""DICOM waveform files. The objects themselves are the business of codecs.dicom."""

import io
import warnings
from dataclasses import replace
from pathlib import Path

from leadwire.codecs.dicom import read_waveform
from leadwire.codecs.dicom.storage_classes import conform, storage_class_for
from leadwire.codecs.dicom.writer import waveform_pieces
from leadwire.codecs.files.blocks import Progress
from leadwire.codecs.files.request import Request
from leadwire.codecs.files.text.stamps import UNSTATED_ZONE, localised
from leadwire.codecs.recording import Recording
from leadwire.dsp.findings import Findings

BLOCK_BYTES = 2**22
CODING_SHARE = 0.5  # of the bar; an object is encoded or decoded in one step


def read(request: Request) -> Recording:
    with warnings.catch_warnings(action="ignore"):  # pydicom logs each of them too
        recording = read_waveform(_loaded(request), zone=UNSTATED_ZONE).recording
    request.progress(1.0)
    return request.picked_from(replace(recording, start=localised(recording.start)))


def write(
    recording: Recording, path: Path, findings: Findings | None, progress: Progress
) -> list[str]:
    pieces = [
        memoryview(piece).cast("B") for piece in waveform_pieces(recording, findings=findings)
    ]
    size = sum(map(len, pieces))
    with path.open("wb") as file:
        for piece in pieces:
            for start in range(0, len(piece), BLOCK_BYTES):
                file.write(piece[start : start + BLOCK_BYTES])
                progress(CODING_SHARE + (1 - CODING_SHARE) * file.tell() / size)
    if recording.deidentified and conform(recording, storage_class_for(recording)) is not recording:
        return ["the exact samples, which DICOM can hold only in a private tag; EDF keeps them"]
    return []


def _loaded(request: Request) -> bytes:
    size = request.path.stat().st_size
    with request.path.open("rb") as file, io.BytesIO() as data:
        while block := file.read(BLOCK_BYTES):
            data.write(block)
            request.progress((1 - CODING_SHARE) * data.tell() / max(size, data.tell()))
        return data.getvalue()  # which shares the buffer: no copy is made
