"""What the hospital tells us: who a patient is, that two IDs are one, and what was ordered."""

from dataclasses import dataclass, replace
from datetime import UTC, tzinfo

from leadwire.codecs.hl7.er7 import NULL, Message, Segment
from leadwire.codecs.hl7.segments import patient_identifiers, read_identifiers, read_patient
from leadwire.codecs.identifier import Identifier
from leadwire.codecs.order import Order
from leadwire.codecs.recording import Patient
from leadwire.codecs.timestamps import read_timestamp

ORDER_TYPES = ("ORM", "OMG", "OMI")
# These are acknowledged, since a shared feed carries them, but ask nothing of an ECG service.
BYSTANDER_TYPES = ("OML", "OMP", "OMB", "OMD", "OMN", "OMS", "OUL")
MERGES = ("A18", "A30", "A34", "A36", "A39", "A40")
ID_CHANGES = ("A46", "A47")
UPDATES = ("A08", "A31")
UNLINK = "A37"
VISIT_ENDS = ("A03", "A11")  # a discharge, and an admission that was cancelled
VISIT_PLANS = ("A05", "A14", "A27", "A38")  # about a visit that has not begun
WITHOUT_PATIENT = ("A19", "A20")  # a query, and the state of a bed
_CLOSING_CONTROLS = ("CA", "OC", "CR", "DC", "OD", "DR", "RP", "RU")  # HL7 table 0119
_CLOSING_STATUSES = ("CA", "DC", "CM", "RP")  # HL7 table 0038
_NO_VISIT, _EXTERNAL = "N", "EXTERNAL"
_BLANK = Segment(("",))
_ERASABLE = {5: "name", 7: "birth_date", 8: "sex"}


@dataclass(frozen=True)
class Visit:
    """PV1-2, PV1-3 and PV1-19, the last two as fields in the standard delimiters."""

    patient_class: str = ""
    location: str = ""
    number: str = ""


@dataclass(frozen=True)
class PatientNews:
    """One PID segment, with its visit, and the IDs that it replaces if an MRG follows."""

    patient: Patient
    identifiers: tuple[Identifier, ...] = ()
    erased: tuple[str, ...] = ()  # fields of Patient that the sender has set to ""
    former: tuple[Identifier, ...] = ()
    former_name: str = ""
    visit: Visit | None = None

    @property
    def former_id(self) -> str:
        return self.former[0].number if self.former else ""


def read_patients(message: Message) -> list[PatientNews]:
    replaces = message.type == "ADT" and message.event in MERGES + ID_CHANGES
    news = []
    for pid, following in _groups(message.segments, "PID"):
        merge = following.get("MRG", _BLANK) if replaces else _BLANK
        news.append(
            PatientNews(
                read_patient(pid),
                patient_identifiers(pid),
                tuple(name for field, name in _ERASABLE.items() if pid.raw(field) == NULL),
                read_identifiers(merge, 1) or _former_external(pid, merge),
                f"{merge.get(7)}^{merge.get(7, 2)}".rstrip("^"),
                _visit(following["PV1"]) if "PV1" in following else None,
            )
        )
    return news


def _former_external(pid: Segment, merge: Segment) -> tuple[Identifier, ...]:
    """MRG-4 replaces PID-2, which is another kind of number if there is a PID-3 beside it."""
    former = read_identifiers(merge, 4)
    if pid.get(2) and read_identifiers(pid, 3):
        return tuple(replace(each, type=_EXTERNAL) for each in former)
    return former


def _visit(pv1: Segment) -> Visit | None:
    visit = Visit(pv1.get(2).upper(), pv1.restated(3), pv1.restated(19))
    return None if visit == Visit() or visit.patient_class == _NO_VISIT else visit


def read_orders(message: Message, zone: tzinfo = UTC) -> list[Order]:
    """Each order, by the mapping of IHE's Scheduled Workflow and its common variants."""
    orders = []
    leader = "ORC" if message.all("ORC") else "OBR"
    for first, following in _groups(message.segments, leader):
        segments = following | {leader: first}
        orc, obr, ipc, zds, tq1 = (
            segments.get(name, _BLANK) for name in ("ORC", "OBR", "IPC", "ZDS", "TQ1")
        )
        scheduled = tq1.get(7) or obr.get(27, 4) or orc.get(7, 4) or obr.get(36) or obr.get(6)
        orders.append(
            Order(
                accession=ipc.get(1) or obr.get(18) or obr.get(3) or orc.get(3),
                placer=orc.get(2) or obr.get(2),
                study_uid=ipc.get(3) or zds.get(1),
                modality=(ipc.get(5) or obr.get(24)).upper(),
                description=" ".join(filter(None, (obr.get(4, at) for at in (2, 1, 5, 4)))),
                scheduled=read_timestamp(scheduled, zone),
                closed=orc.get(1) in _CLOSING_CONTROLS or orc.get(5) in _CLOSING_STATUSES,
            )
        )
    return orders


def _groups(segments: tuple[Segment, ...], leader: str) -> list[tuple[Segment, dict[str, Segment]]]:
    """Each `leader` segment, with the first of each name that follows it before the next."""
    groups: list[tuple[Segment, dict[str, Segment]]] = []
    for segment in segments:
        if segment.name == leader:
            groups.append((segment, {}))
        elif groups:
            groups[-1][1].setdefault(segment.name, segment)
    return groups
