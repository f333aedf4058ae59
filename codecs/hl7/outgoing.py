"""Changes to a message that leadwire has written: addressing it, and withdrawing it."""

from dataclasses import dataclass, field
from datetime import datetime

from leadwire.codecs.hl7.alarm import PHASE, STATE
from leadwire.codecs.hl7.er7 import STANDARD, Encoded, Field, Message, Segment
from leadwire.codecs.hl7.incoming import Visit
from leadwire.codecs.hl7.segments import APPLICATION, WRONG_PATIENT, timestamp
from leadwire.codecs.identifier import Authority, Identifier

CORRECTED = "C"  # HL7 table 0123, which has no status for a wrong patient
WITHDRAWAL_NOTE = "Withdrawn: this was sent for the wrong patient."
# An alarm system that takes no notice of the status must not sound a withdrawn alarm again.
_ALARM_IS_OVER: dict[str, dict[int, Field]] = {PHASE[0]: {5: "end"}, STATE[0]: {5: "inactive"}}


@dataclass(frozen=True)
class Addressing:
    """MSH-4 to MSH-6, as HL7 writes them (`NORTH` or `NORTH^1.2.3^ISO`), and MSH-11."""

    sending_facility: str = ""
    receiving_application: str = ""
    receiving_facility: str = ""
    processing_id: str = "P"


@dataclass(frozen=True)
class Naming:
    """How a site numbers its patients and names its systems."""

    authority: Authority = field(default_factory=Authority)  # of its own patient IDs, if stated
    id_type: str = ""
    addressing: Addressing = field(default_factory=Addressing)
    fhir_system: str = ""  # the URI under which FHIR servers know those IDs, if stated


def addressed(
    message: Message, addressing: Addressing, identifier: Identifier, visit: Visit | None
) -> bytes:
    """The message with the site's names, the patient's whole identifier and their visit."""
    header: dict[int, Field] = {
        4: tuple(addressing.sending_facility.split("^")),
        5: tuple(addressing.receiving_application.split("^")),
        6: tuple(addressing.receiving_facility.split("^")),
        11: addressing.processing_id,
    }
    lines = [_changed(message.header, header)]
    for segment in message.segments[1:]:
        if segment.name != "PID" or not identifier.number:
            lines.append(_changed(segment, {}))
            continue
        lines.append(_changed(segment, {3: _identifier(identifier)}))
        if visit and not message.all("PV1"):
            place = {1: "1", 2: visit.patient_class or "U", 3: Encoded(visit.location)}
            lines.append(STANDARD.segment("PV1", place | {19: Encoded(visit.number)}))
    return STANDARD.message(lines)


def withdrawal(message: Message, control_id: str, sent: datetime) -> bytes:
    """The same observations, of the same patient and request, marked as the wrong patient's."""
    changes: dict[str, dict[int, Field]] = {
        "MSH": {7: timestamp(sent), 10: control_id},
        "OBR": {25: CORRECTED},
        "OBX": {11: WRONG_PATIENT},
    }
    if message.event == "R40":
        changes["OBR"][29] = Encoded(f"^{STANDARD.escape(message.control_id)}&{APPLICATION}")
    lines = []
    for segment in message.segments:
        ending = _ALARM_IS_OVER.get(segment.get(3), {}) if segment.name == "OBX" else {}
        if segment.name != "NTE":
            lines.append(_changed(segment, changes.get(segment.name, {}) | ending))
        if segment.name == "OBR":
            lines.append(STANDARD.segment("NTE", {1: "1", 3: WITHDRAWAL_NOTE}))
    return STANDARD.message(lines)


def refers_to(message: Message) -> str:
    """The control ID of the message that this one ends or withdraws, if any."""
    request = message.first("OBR")
    own = request.get(3)
    return request.get(29, 2) if own == message.control_id else own


def without_waveform(data: bytes) -> bytes:
    """A result up to its first array of samples, which come last."""
    array = data.find(b"|NA|", data.find(b"\rOBX|"))
    start = data.rfind(b"\r", 0, max(array, 0)) + 1
    is_array = array > 0 and data[start:array].removeprefix(b"OBX|").isdigit()
    return data[:start] if is_array else data


def _identifier(identifier: Identifier) -> Encoded:
    authority = _designator(identifier.authority)
    number, kind = STANDARD.escape(identifier.number), STANDARD.escape(identifier.type or "PI")
    return Encoded(f"{number}^^^{authority}^{kind}")


def _designator(authority: Authority) -> str:
    return "&".join(map(STANDARD.escape, authority.parts)).rstrip("&")


def _changed(segment: Segment, changes: dict[int, Field]) -> str:
    fields: dict[int, Field] = {at: segment.raw(at) for at in range(1, len(segment.fields) + 1)}
    return STANDARD.segment(segment.name, fields | changes)
