"""What the hospital tells us: who a patient is, that two IDs are one, and what was ordered."""

from dataclasses import dataclass
from datetime import UTC, tzinfo

from leadwire.codecs.hl7.er7 import NULL, Message, Segment
from leadwire.codecs.hl7.segments import identifier_position, read_patient, read_patient_id
from leadwire.codecs.order import Order
from leadwire.codecs.recording import Patient
from leadwire.codecs.timestamps import read_timestamp

ORDER_TYPES = ("ORM", "OMG", "OMI")
# These are acknowledged, since a shared feed carries them, but ask nothing of an ECG service.
BYSTANDER_TYPES = ("OML", "OMP", "OMB", "OMD", "OMN", "OMS", "OUL")
MERGES = ("A18", "A30", "A34", "A36", "A39", "A40")
ID_CHANGES = ("A46", "A47")
UPDATES = ("A08", "A31")
WITHOUT_PATIENT = ("A19", "A20")  # a query, and the state of a bed
_CLOSING_CONTROLS = ("CA", "OC", "CR", "DC", "OD", "DR", "RP", "RU")  # HL7 table 0119
_CLOSING_STATUSES = ("CA", "DC", "CM", "RP")  # HL7 table 0038
_ERASABLE = {5: "name", 7: "birth_date", 8: "sex"}


@dataclass(frozen=True)
class PatientNews:
    """One PID segment, and the ID that it replaces if an MRG follows."""

    patient: Patient
    authority: str = ""
    erased: tuple[str, ...] = ()  # fields of Patient that the sender has set to ""
    former_id: str = ""


def read_patients(message: Message) -> list[PatientNews]:
    replaces = message.type == "ADT" and message.event in MERGES + ID_CHANGES
    news = []
    for pid, following in _groups(message.segments, "PID"):
        merge = following.get("MRG") if replaces else None
        news.append(
            PatientNews(
                read_patient(pid),
                pid.get(3, 4, identifier_position(pid, 3)),
                tuple(name for field, name in _ERASABLE.items() if pid.raw(field) == NULL),
                read_patient_id(merge, 1) or merge.get(4) if merge else "",
            )
        )
    return news


def read_orders(message: Message, zone: tzinfo = UTC) -> list[Order]:
    """Each order, by the mapping of IHE's Scheduled Workflow and its common variants."""
    blank = Segment(("",))
    orders = []
    leader = "ORC" if message.all("ORC") else "OBR"
    for first, following in _groups(message.segments, leader):
        segments = following | {leader: first}
        orc, obr, ipc, zds, tq1 = (
            segments.get(name, blank) for name in ("ORC", "OBR", "IPC", "ZDS", "TQ1")
        )
        scheduled = tq1.get(7) or obr.get(27, 4) or orc.get(7, 4) or obr.get(36) or obr.get(6)
        orders.append(
            Order(
                accession=ipc.get(1) or obr.get(18) or obr.get(3) or orc.get(3),
                placer=orc.get(2) or obr.get(2),
                study_uid=ipc.get(3) or zds.get(1),
                modality=(ipc.get(5) or obr.get(24)).upper(),
                description=f"{obr.get(4, 2)} {obr.get(4)}".strip(),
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
