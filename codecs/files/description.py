"""What a format has no field for, as versioned JSON in whatever room it leaves for comments."""

import json
from collections.abc import Collection, Sequence
from dataclasses import astuple, replace
from datetime import date, datetime
from typing import Any, get_args

from leadwire.codecs.files.blocks import blanked, gaps_of
from leadwire.codecs.recording import (
    Annotation,
    Gap,
    GapReason,
    Kind,
    Lead,
    Patient,
    Reading,
    Recording,
)
from leadwire.dsp.errors import FormatError

VERSION = 1
OPENING = '{"leadwire":'


def describe(recording: Recording, fields: Collection[str]) -> str:
    """One line of ASCII that holds the named fields of a recording."""
    plain: dict[str, Any] = {"leadwire": VERSION}
    for field in fields:
        if field == "reading" and recording.reading is None:
            continue  # so that version 0.1 still reads the file
        value = getattr(recording, field)
        if isinstance(value, tuple):
            value = [astuple(item) for item in value]
        plain[field] = astuple(value) if isinstance(value, Patient | Reading) else value
    return json.dumps(plain, separators=(",", ":"), default=_plain)


def parse(description: str | bytes) -> dict[str, Any]:
    """The fields that `describe` was given."""
    try:
        plain = json.loads(description)
        version = plain.pop("leadwire")
        if version == VERSION:
            return {field: _FIELDS[field](value) for field, value in plain.items()}
    except (ValueError, TypeError, KeyError, AttributeError, OverflowError, RecursionError):
        raise FormatError("its leadwire description is damaged; get the file again") from None
    raise FormatError(f"its description is of version {version}; update leadwire")


def restore(recording: Recording, description: str | bytes, chosen: Sequence[int]) -> Recording:
    """Put the described fields back into a recording of the `chosen` leads."""
    fields = parse(description)
    if "leads" in fields:
        if max(chosen) >= len(fields["leads"]):
            raise FormatError("it has more leads than its leadwire description lists")
        fields["leads"] = tuple(fields["leads"][at] for at in chosen)
    fields["gaps"] = tuple(gaps_of(fields.get("gaps", ()), chosen)) or recording.gaps
    return blanked(replace(recording, **fields))


def _plain(value: Any) -> Any:
    return value.isoformat() if isinstance(value, date) else value.item()


def _one_of(choices: tuple[Any, ...], value: Any) -> Any:
    return choices[choices.index(value)]


def _lead(name: str, gain: float | None, baseline: float, unit: str) -> Lead:
    return Lead(str(name), None if gain is None else float(gain), float(baseline), str(unit))


def _patient(identifier: str, name: str, born: str | None, sex: str) -> Patient:
    birth_date = date.fromisoformat(born) if born else None
    return Patient(str(identifier), str(name), birth_date, _one_of(("M", "F", "O", ""), sex))


def _gap(start: int, stop: int, reason: str, lead: int | None) -> Gap:
    on = None if lead is None else int(lead)
    return Gap(int(start), int(stop), _one_of(get_args(GapReason), reason), on)


def _annotation(sample: int, symbol: str, text: str, seconds: float | None) -> Annotation:
    duration_s = None if seconds is None else float(seconds)
    return Annotation(int(sample), str(symbol), str(text), duration_s)


_FIELDS: dict[str, Any] = {
    "rate_hz": float,
    "kind": lambda kind: _one_of(get_args(Kind), kind),
    "start": lambda start: datetime.fromisoformat(start) if start else None,
    "patient": lambda patient: _patient(*patient),
    "reading": lambda reading: reading and Reading.of(*reading),
    "leads": lambda leads: tuple(_lead(*lead) for lead in leads),
    "gaps": lambda gaps: tuple(_gap(*gap) for gap in gaps),
    "annotations": lambda notes: tuple(_annotation(*note) for note in notes),
}
