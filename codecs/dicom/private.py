"""The private block: what standard attributes cannot hold exactly. See docs/dicom.md."""

import json
from collections.abc import Sequence
from dataclasses import astuple, dataclass, replace
from hashlib import sha256
from typing import Any, get_args

import numpy as np
from pydicom.dataset import Dataset

from leadwire.codecs.dicom.elements import MAX_CHARACTERS, Value, fit
from leadwire.codecs.recording import Annotation, Gap, GapReason, Lead, Patient, Reading, Recording
from leadwire.dsp.errors import FormatError

GROUP = 0x0073
CREATOR = "LEADWIRE 1"  # the version of the block
FILTER, EXACT, SAMPLES = 0x01, 0x02, 0x03
_DIGEST_CHARACTERS = 8


@dataclass(frozen=True)
class Exact:
    """Each field is set only where it differs from what the standard attributes say."""

    filter_choice: str = ""
    packed_samples: bytes | None = None
    rate_hz: float | None = None
    leads: tuple[Lead, ...] | None = None
    gaps: tuple[Gap, ...] | None = None
    annotations: tuple[Annotation, ...] = ()
    patient_id: str | None = None
    patient_name: str | None = None
    undated: bool = False
    reading: Reading | None = None
    offsets: tuple[int, ...] = ()  # taken off each lead's samples and baseline, to centre them


def shifted(recording: Recording, offsets: Sequence[int]) -> Recording:
    """The same values, with each lead's samples and baseline higher by a number of counts."""
    if len(offsets) != len(recording.leads):
        raise FormatError("the private block does not fit the channels")
    old = recording.samples
    bounds = (
        int(old.min(initial=0)) + min(0, *offsets),
        int(old.max(initial=0)) + max(0, *offsets),
    )
    kind = old.dtype if max(map(abs, bounds)) <= np.iinfo(old.dtype).max else np.dtype(np.int64)
    samples = old + np.array(offsets, kind)[:, None]
    for gap in recording.gaps:
        samples[slice(None) if gap.lead is None else gap.lead, gap.start : gap.stop] = 0
    pairs = zip(recording.leads, offsets, strict=True)
    leads = tuple(replace(lead, baseline=lead.baseline + offset) for lead, offset in pairs)
    return replace(recording, samples=samples, leads=leads)


def standard_id(patient_id: str) -> str:
    """An ID as Patient ID can hold it. One that must change stays distinct from all others."""
    if (fitted := fit(patient_id, "LO")) == patient_id:
        return fitted
    digest = sha256(ascii(patient_id).encode()).hexdigest()[:_DIGEST_CHARACTERS]
    return f"{fitted[: MAX_CHARACTERS['LO'] - _DIGEST_CHARACTERS - 1]}#{digest}"


def exact_patient(standard: Patient, exact: Exact) -> Patient:
    """The patient as written, unless someone has corrected the standard attributes since."""
    id_, name = exact.patient_id, exact.patient_name
    return Patient(
        id_ if id_ and standard_id(id_) == standard.id else standard.id,
        name if name and fit(name, "PN") == standard.name else standard.name,
        standard.birth_date,
        standard.sex,
    )


def encode_exact(exact: Exact) -> list[tuple[int, str, Value]]:
    fields = {
        "rate_hz": exact.rate_hz,
        "leads": exact.leads and [astuple(lead) for lead in exact.leads],
        "gaps": exact.gaps and [astuple(gap) for gap in exact.gaps],
        "annotations": [
            (note.sample, note.symbol, note.text, note.duration_s) for note in exact.annotations
        ],
        "patient_id": exact.patient_id,
        "patient_name": exact.patient_name,
        "undated": exact.undated,
        "offsets": exact.offsets,
        "reading": exact.reading and exact.reading.lines(),
    }
    fields = {name: value for name, value in fields.items() if value}
    document = json.dumps(fields, separators=(",", ":"), default=lambda number: number.item())
    packed = exact.packed_samples
    block = GROUP << 16 | 0x1000
    return [
        (GROUP << 16 | 0x10, "LO", CREATOR),
        (block | FILTER, "UT", exact.filter_choice or None),
        (block | EXACT, "UT", document if fields else None),
        # A value's length is even, so the first byte says whether the last is padding.
        (block | SAMPLES, "OB", packed and bytes([1 - len(packed) % 2]) + packed),
    ]


def read_exact(dataset: Dataset) -> Exact | None:
    """The block, or None if leadwire did not write the object."""
    creators = range(0x10, 0x100) if GROUP << 16 | 0x10 in dataset else ()
    for slot in creators:  # an archive may move a block to another slot
        if _content(dataset, slot).rstrip(b" \0") == CREATOR.encode():
            break
    else:
        return None
    fields = json.loads(_content(dataset, slot << 8 | EXACT).rstrip(b"\0") or "{}")
    packed = _content(dataset, slot << 8 | SAMPLES)
    return Exact(
        _content(dataset, slot << 8 | FILTER).decode().rstrip(" \0"),
        packed[1 : len(packed) - packed[0]] if packed else None,
        float(fields["rate_hz"]) if "rate_hz" in fields else None,
        tuple(_lead(*lead) for lead in fields.get("leads", ())) or None,
        tuple(_gap(*gap) for gap in fields.get("gaps", ())) or None,
        tuple(_annotation(*note) for note in fields.get("annotations", ())),
        str(fields.get("patient_id", "")),
        str(fields.get("patient_name", "")),
        bool(fields.get("undated")),
        Reading.from_lines(map(str, fields.get("reading", ()))),
        tuple(map(int, fields.get("offsets", ()))),
    )


def _content(dataset: Dataset, element: int) -> bytes:
    """A private element's bytes, whether or not its VR survived the journey."""
    found = dataset.get_item(GROUP << 16 | element)
    value = (found.value if found is not None else None) or b""
    return value.encode() if isinstance(value, str) else bytes(value)


def _lead(name: Any, gain: Any, baseline: Any, unit: Any) -> Lead:
    return Lead(str(name), None if gain is None else float(gain), float(baseline), str(unit))


def _gap(start: Any, stop: Any, reason: Any, lead: Any) -> Gap:
    if reason not in get_args(GapReason):
        raise FormatError("the object has a kind of gap that this version does not know; upgrade")
    return Gap(int(start), int(stop), reason, None if lead is None else int(lead))


def _annotation(sample: Any, symbol: Any, words: Any, duration_s: Any) -> Annotation:
    duration_s = None if duration_s is None else float(duration_s)
    return Annotation(int(sample), str(symbol), str(words), duration_s)
