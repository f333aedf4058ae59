"""A recording to a WFDB header, a signal file and annotation files."""

import re
import zlib
from pathlib import Path

import numpy as np

from leadwire.codecs.files.blocks import Progress, bits_needed, blocks, pack
from leadwire.codecs.files.description import describe
from leadwire.codecs.files.names import COUNTS, NO_UNIT, in_ascii, kind_of, shortest
from leadwire.codecs.files.wfdb import annotations
from leadwire.codecs.files.wfdb.reader import DESCRIPTION_MARK
from leadwire.codecs.recording import Annotation, Lead, Patient, Recording
from leadwire.dsp.findings import Findings

COMMENT_CHARACTERS = 200  # the WFDB library reads lines of up to 255


def write(
    recording: Recording, path: Path, findings: Findings | None, progress: Progress
) -> list[str]:
    name = _record_name(path.stem)
    bits = bits_needed(recording, keep_lowest_free=True)
    firsts, sums = _write_samples(recording, path.with_name(f"{name}.dat"), bits, progress)
    leads = tuple(_expressible(lead) for lead in recording.leads)
    start = f" {recording.start:%H:%M:%S.%f %d/%m/%Y}" if recording.start else ""
    lines = [
        f"{name} {len(leads)} {shortest(recording.rate_hz)} {recording.length}"
        + start.replace(".000000", "")
    ]
    for lead, first, total in zip(leads, firsts, sums, strict=True):
        unit = COUNTS if lead.gain is None else lead.unit
        scale = f"{shortest(lead.gain or 1)}({lead.baseline:.0f})/{unit}"
        lines.append(f"{name}.dat {bits} {scale} {bits} 0 {first} {total % 2**16} 0 {lead.name}")
    path.write_text("\n".join([*lines, *_comments(recording, leads), ""]), "ascii")
    if recording.annotations:
        path.with_suffix(".atr").write_bytes(annotations.encode(recording.annotations))
    if findings and (marks := _marks(findings, recording.rate_hz)):
        path.with_suffix(".qrs").write_bytes(annotations.encode(marks))
    return _not_kept(recording, leads)


def _record_name(stem: str) -> str:
    """Only the header can have any name. The digest keeps "a b" from taking the files of "a_b"."""
    plain = re.sub(r"[^-\w]", "_", stem, flags=re.ASCII)
    return stem if plain == stem else f"{plain}_{zlib.crc32(stem.encode(errors='replace')):08x}"


def _write_samples(
    recording: Recording, path: Path, bits: int, progress: Progress
) -> tuple[list[int], list[int]]:
    firsts, sums = [], np.zeros(len(recording.leads), np.int64)
    with path.open("wb") as file:
        for start, samples, missing in blocks(recording, progress):
            values = np.where(missing, np.int32(-(2 ** (bits - 1))), samples)
            if start == 0:
                firsts = values[:, 0].tolist()
            sums += values.sum(axis=1, dtype=np.int64)
            file.write(pack(values.T, bits))
    return firsts, sums.tolist()


def _expressible(lead: Lead) -> Lead:
    unit = re.sub(r"[^\w^?%/-]", "_", in_ascii(lead.unit)) or NO_UNIT
    unit = "mV" if lead.gain is None else unit
    return Lead(in_ascii(lead.name) or "ECG", lead.gain, round(lead.baseline), unit)


def _comments(recording: Recording, leads: tuple[Lead, ...]) -> list[str]:
    needed = {
        "start": recording.start is not None,
        "patient": recording.patient != Patient(),
        "kind": recording.kind != kind_of([lead.name for lead in leads]),
        "reading": recording.reading is not None,
        "leads": leads != recording.leads,
        "gaps": any(gap.reason != "lost" for gap in recording.gaps),
    }
    if not (fields := [field for field in needed if needed[field]]):
        return []
    # Editors trim the ends of lines, so no space may be left where a line could be broken.
    text = describe(recording, fields).replace(" ", r"\u0020")
    parts = range(0, len(text), COMMENT_CHARACTERS)
    return [f"# {DESCRIPTION_MARK}{text[at : at + COMMENT_CHARACTERS]}" for at in parts]


def _marks(findings: Findings, rate_hz: float) -> list[Annotation]:
    marks = [Annotation(beat.sample, beat.label) for beat in findings.beats]
    for episode in findings.episodes:
        marks.append(Annotation(round(episode.start_s * rate_hz), text=f"({episode.kind}"))
        marks.append(Annotation(round(episode.end_s * rate_hz), text=f"{episode.kind})"))
    return marks


def _not_kept(recording: Recording, leads: tuple[Lead, ...]) -> list[str]:
    pairs, notes = list(zip(recording.leads, leads, strict=True)), recording.annotations
    losses = {
        "the fraction of a count in a baseline, for programs other than leadwire": any(
            abs(lead.baseline - written.baseline) > 1e-6 for lead, written in pairs
        ),
        "lead names beyond ASCII, for programs other than leadwire": any(
            lead.name and lead.name != written.name for lead, written in pairs
        ),
        "the durations of annotations": any(note.duration_s for note in notes),
        f"annotation text beyond {annotations.MAX_TEXT_BYTES} bytes": any(
            len(note.text.encode()) > annotations.MAX_TEXT_BYTES for note in notes
        ),
    }
    return [loss for loss in losses if losses[loss]]
