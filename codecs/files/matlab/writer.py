"""A recording to a level 4 MATLAB file, as PhysioNet exports them. It can be written in blocks."""

import struct
from pathlib import Path

import numpy as np

from leadwire.codecs.files.blocks import Progress, bits_needed, blocks, pack
from leadwire.codecs.files.description import describe
from leadwire.codecs.files.losses import without
from leadwire.codecs.files.matlab import info
from leadwire.codecs.files.matlab.variables import DESCRIPTION
from leadwire.codecs.recording import Recording
from leadwire.dsp.errors import FormatError
from leadwire.dsp.findings import Findings

MAX_VALUES = 2**31 - 1
_DOUBLE, _TEXT = 0, 51
_INTEGERS = {16: 30, 32: 20}


def write(
    recording: Recording, path: Path, findings: Findings | None, progress: Progress
) -> list[str]:
    if recording.samples.size > MAX_VALUES:
        raise FormatError(f"MATLAB holds at most {MAX_VALUES:,} samples; write .hea or .edf")
    bits = 16 if bits_needed(recording) == 16 else 32
    columns = {
        "fs": [recording.rate_hz],
        "gain": [lead.gain or 1 for lead in recording.leads],
        "baseline": [lead.baseline for lead in recording.leads],
    }
    fields = ("rate_hz", "leads", "start", "patient", "kind", "gaps", "annotations", "reading")
    text = describe(recording, fields).encode()
    with path.open("wb") as file:
        file.write(_opening("val", _INTEGERS[bits], *recording.samples.shape))
        for _, samples, missing in blocks(recording, progress):
            file.write(pack(np.where(missing, np.int32(-(2 ** (bits - 1))), samples).T, bits))
        for name, values in columns.items():
            file.write(_opening(name, _DOUBLE, len(values), 1) + np.array(values, "<f8").tobytes())
        file.write(_opening(DESCRIPTION, _TEXT, 1, len(text)) + text)
    path.with_suffix(".info").write_text(info.encode(recording, path.stem), "ascii")
    return without(recording, findings, "findings")


def _opening(name: str, kind: int, rows: int, columns: int) -> bytes:
    return struct.pack("<5i", kind, rows, columns, 0, len(name) + 1) + name.encode() + b"\0"
