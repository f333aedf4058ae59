"""Who was recorded and when, in the subfields of an EDF+ header."""

import re
from datetime import date, datetime, timedelta, timezone

from leadwire.codecs.files.edf.header import Header
from leadwire.codecs.files.names import in_ascii
from leadwire.codecs.files.text.stamps import MONTHS, in_local_zone
from leadwire.codecs.recording import Kind, Patient, Recording

UNKNOWN = "X"
EQUIPMENT = "leadwire/1"  # the version of the conventions in this package
FIRST_YEAR = 1985  # of the hundred that two digits stand for
_KINDS: tuple[Kind, ...] = ("ecg", "eeg", "breath")


def patient_field(patient: Patient) -> str:
    sex = patient.sex if patient.sex != "O" else ""
    subfields = (patient.id, sex, _long_date(patient.birth_date), patient.name)
    return " ".join(in_ascii(text).replace(" ", "_") or UNKNOWN for text in subfields)[:80]


def parse_patient(field: str, *, plus: bool) -> Patient:
    subfields = ["" if text == UNKNOWN else text for text in field.split()]
    if len(subfields) < 4 or not (plus or subfields[1] in ("M", "F", "")):
        return Patient(name="" if field == UNKNOWN else field)
    identifier, sex, born, name = subfields[:4]
    known = "M" if sex == "M" else "F" if sex == "F" else ""
    return Patient(identifier, name.replace("_", " "), _parse_long_date(born), known)  # type: ignore[arg-type]


def start_fields(recording: Recording) -> tuple[str, str, str]:
    """The recording field, the date and the time."""
    start = recording.start
    field = f"Startdate {_long_date(start) or UNKNOWN} X X {EQUIPMENT} {recording.kind}"
    field += f" {float(recording.rate_hz)!r}Hz"
    if start is None:
        return field, "01.01.85", "00.00.00"
    return f"{field} UTC{start:%z}", f"{start:%d.%m.%y}", f"{start:%H.%M.%S}"


def is_ours(header: Header) -> bool:
    return EQUIPMENT in header.recording.split()


def stated_kind(header: Header) -> Kind | None:
    return next((k for k in _KINDS if f"{EQUIPMENT} {k}" in header.recording), None)


def stated_rate_hz(header: Header) -> float | None:
    stated = re.search(rf"{EQUIPMENT} \w+ ([0-9]+\.[0-9]+)Hz", header.recording)
    return float(stated[1]) if stated else None


def parse_start(header: Header) -> datetime | None:
    stated = re.match(r"Startdate (\S+)", header.recording)
    short = [int(part) for part in re.findall(r"[0-9]+", header.date)]
    clock = [int(part) for part in re.findall(r"[0-9]+", header.time)]
    if len(clock) != 3 or (stated and stated[1] == UNKNOWN):
        return None
    if day := stated and _parse_long_date(stated[1]):
        start = in_local_zone(day.year, day.month, day.day, *clock)
    elif len(short) == 3:
        year = (short[2] - FIRST_YEAR) % 100 + FIRST_YEAR
        start = in_local_zone(year, short[1], short[0], *clock)
    else:
        return None
    if start and (zone := re.search(r" UTC([-+])([01]\d)([0-5]\d)", header.recording)):
        offset = int(f"{zone[1]}1") * timedelta(hours=int(zone[2]), minutes=int(zone[3]))
        return start.replace(hour=clock[0], tzinfo=timezone(offset))
    return start


def _long_date(day: date | None) -> str:
    return f"{day.day:02}-{MONTHS[day.month - 1].upper()}-{day.year:04}" if day else ""


def _parse_long_date(text: str) -> date | None:
    try:
        day, month, year = text.lower().split("-")
        return date(int(year), MONTHS.index(month) + 1, int(day))
    except (ValueError, OverflowError):
        return None
