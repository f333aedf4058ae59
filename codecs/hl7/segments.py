"""The segments and data types that several kinds of message share."""

import math
import re
from dataclasses import dataclass
from datetime import datetime

import numpy as np

from leadwire.codecs.hl7.er7 import NULL, STANDARD, Encoded, Field, Segment
from leadwire.codecs.identifier import Authority, Identifier
from leadwire.codecs.nomenclature import Code
from leadwire.codecs.recording import Patient
from leadwire.codecs.timestamps import read_timestamp, timestamp_parts

APPLICATION = "leadwire"
VERSION = "2.6"
CONTROL_ID_CHARACTERS = 20  # the most that every version of HL7 allows
NM_CHARACTERS = 16
DTM_DECIMALS = 4
WRONG_PATIENT = "W"  # HL7 table 0085
_MDC_PARTITION = 2**16


@dataclass(frozen=True)
class Result:
    """An OBX segment that has not been given its number yet."""

    type: str
    code: Field
    value: Field
    unit: str = ""
    sub_id: str = ""
    time: datetime | None = None
    flags: str = ""


def header(event: str, control_id: str, sent: datetime, profile: tuple[str, ...]) -> str:
    return STANDARD.segment(
        "MSH",
        {
            3: APPLICATION,
            7: timestamp(sent),
            9: (
                "ORU",
                event,
                "ORU_R01",
            ),  # the structure of R40 too, which no 2.6 parser knows by name
            10: control_id,
            11: "P",
            12: VERSION,
            15: "AL",
            16: "NE",
            18: "UNICODE UTF-8",
            21: profile,
        },
    )


def patient_segments(patient: Patient) -> list[str]:
    if patient == Patient():
        return []
    family, given, middle, prefix, suffix = [*patient.name.split("^", 4), "", "", "", ""][:5]
    name = (family, given, middle, suffix, prefix)  # DICOM has the last two the other way round
    fields: dict[int, Field] = {
        1: "1",
        3: (patient.id, "", "", "", "PI") if patient.id else Encoded(NULL),
        5: name if any(name) else ("", "", "", "", "", "", "U"),  # U: unspecified
        7: str(patient.birth_date or "").replace("-", ""),
        8: patient.sex,
    }
    return [STANDARD.segment("PID", fields)]


def read_patient(pid: Segment) -> Patient:
    legal = next((at for at in pid.repetitions(5) if pid.get(5, 7, at) == "L"), 0)
    # A later name marked legal counts only if the first is marked as something else.
    shown = legal if pid.get(5, 7) in ("A", "M", "N", "S") else 0
    family, given, middle, suffix, prefix = (pid.get(5, part, shown) for part in range(1, 6))
    parts = [part.replace("^", " ") for part in (family, given, middle, prefix)]
    born = read_timestamp(pid.get(7)[:8]) if len(pid.get(7)) >= 8 else None
    sex = pid.get(8).upper()
    return Patient(
        next((each.number for each in patient_identifiers(pid)), ""),
        "^".join([*parts, suffix]).rstrip("^"),
        born.date() if born else None,
        "M" if sex == "M" else "F" if sex == "F" else "O" if sex in ("O", "A") else "",
    )


def read_identifiers(segment: Segment, field: int) -> tuple[Identifier, ...]:
    """A list of identifiers: medical record numbers first, and numbers of other kinds last."""
    listed = [
        Identifier(number, Authority(*segment.parts(field, 4, at)[:3]), kind.upper())
        for at in segment.repetitions(field)
        for number, kind in [(segment.get(field, 1, at), segment.get(field, 5, at))]
        if number
    ]
    return tuple(sorted(listed, key=lambda each: (each.type != "MR", not each.is_record_number)))


def patient_identifiers(pid: Segment) -> tuple[Identifier, ...]:
    return read_identifiers(pid, 3) or read_identifiers(pid, 2)


def result_segments(results: list[Result], status: str, device: str) -> list[str]:
    return [
        STANDARD.segment(
            "OBX",
            {
                1: str(position),
                2: result.type,
                3: result.code,
                4: result.sub_id,
                5: result.value,
                6: (result.unit, result.unit, "UCUM") if result.unit else "",
                8: result.flags,
                11: status,
                14: timestamp(result.time),
                18: device if position == 1 else "",  # the rest inherit it
            },
        )
        for position, result in enumerate(results, 1)
    ]


def coded(code: Code) -> tuple[str, str, str]:
    """A CWE field. HL7 writes an MDC code as one number."""
    if code.scheme != "MDC":
        return code.value, code.meaning, code.scheme
    partition, term = map(int, code.value.split(":"))
    return str(partition * _MDC_PARTITION + term), code.meaning, code.scheme


def mdc_value(identifier: str) -> str:
    """An MDC number as `partition:term`."""
    if not re.fullmatch(r"[0-9]{1,10}", identifier):
        return ""
    return "{}:{}".format(*divmod(int(identifier), _MDC_PARTITION))


def timestamp(moment: datetime | None) -> str:
    return "".join(timestamp_parts(moment, DTM_DECIMALS)) if moment else ""


def numeric(value: float) -> str:
    """An NM value, which allows no exponent and sixteen characters."""
    text = np.format_float_positional(float(value) + 0.0, trim="-")
    return text[:NM_CHARACTERS].rstrip(".") if "." in text[: NM_CHARACTERS + 1] else text


def read_number(text: str) -> float | None:
    try:
        return value if math.isfinite(value := float(text)) else None
    except ValueError:
        return None
