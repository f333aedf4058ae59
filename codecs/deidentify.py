"""A recording without whatever names its patient, after DICOM's basic profile (PS3.15 E).

Nothing is searched for and blacked out. Only what is known to be harmless is carried over, so a
name in a comment, a lead's label or a cart's statement cannot be overlooked.
"""

import re

from leadwire.codecs.files.wfdb.annotations import CODES
from leadwire.codecs.nomenclature import (
    BODY_SOUND,
    UNSPECIFIED_ELECTRODE,
    UNSPECIFIED_LEAD,
    lead_code,
    lead_name,
    ucum,
)
from leadwire.codecs.recording import SYMPTOM, Annotation, Kind, Lead, Recording

_RHYTHM = re.compile(  # WFDB's labels
    r"\((AB|AFIB|AFL|ASYS|B|BII|BI|HGEA|IVR|N|NOD|NOISE|NSR|P|PM|PREX|SBR|SVTA|T|VER|VF|VFIB|VFL|VT)"
)
_OTHER_CHANNEL = re.compile(r"resp|pleth|ppg|abp|art|pap|cvp|spo2|eog|emg|ml(i|ii|iii)", re.I)
_OTHER_UNITS = ("%", "NU", "bpm", "adu")


def deidentified(recording: Recording) -> Recording:
    """The samples, gaps and coded marks, with no patient, date, comment or cart's reading."""
    leads = enumerate(recording.leads, 1)
    return Recording(
        recording.samples,
        recording.rate_hz,
        tuple(_lead(lead, number, recording.kind) for number, lead in leads),
        gaps=recording.gaps,
        kind=recording.kind,
        annotations=tuple(filter(None, map(_mark, recording.annotations))),
        deidentified=True,
    )


def _lead(lead: Lead, number: int, kind: Kind) -> Lead:
    # A derivation such as Fp1-F7 has two electrodes, and both must be known ones.
    parts = lead.name.split("-") if kind == "eeg" else [lead.name]
    codes = [lead_code(part, kind) for part in parts]
    if _OTHER_CHANNEL.fullmatch(lead.name):
        name = lead.name
    elif {UNSPECIFIED_LEAD, UNSPECIFIED_ELECTRODE, BODY_SOUND} & set(codes):
        name = f"Channel {number}"
    else:
        name = "-".join(lead_name(code.value) or "" for code in codes)
    known_unit = lead.unit in _OTHER_UNITS or not ucum(lead.unit).startswith("{")
    return Lead(name, lead.gain, lead.baseline, lead.unit if known_unit else "")


def _mark(note: Annotation) -> Annotation | None:
    symbol = note.symbol if note.symbol in CODES or note.symbol == SYMPTOM else ""
    text = note.text if _RHYTHM.fullmatch(note.text) else ""
    return Annotation(note.sample, symbol, text, note.duration_s) if symbol or text else None
