"""The hospital's word on who has each patient ID. ADT may change it; an order only adds to it."""

from collections.abc import Sequence
from dataclasses import astuple, dataclass, replace
from typing import Any

import sqlalchemy as sa

from leadwire.codecs.hl7 import incoming
from leadwire.codecs.hl7.incoming import PatientNews, Visit
from leadwire.codecs.identifier import Identifier
from leadwire.codecs.recording import Patient
from leadwire.dsp.errors import LeadwireError
from leadwire.node.hospital.patients import numbering
from leadwire.node.hospital.patients.likeness import disagreements, names_agree
from leadwire.node.store import conflicts, patients
from leadwire.node.store.naming import read_naming
from leadwire.node.store.patients import Record
from leadwire.node.store.runs import get_run

GIVEN_TWICE = "an ADT message gives this ID to another person; it was not applied"
DETAILS = ("name", "birth_date", "sex")


@dataclass(frozen=True)
class Identified:
    """The patient to name in what goes out, unless there is `doubt`."""

    patient: Patient
    doubt: str = ""


def identify(db: sa.Connection, stated: Patient) -> Identified:
    if not stated.id:
        return Identified(stated, "it names no patient")
    if (record := patients.current(db, stated.id)) is None:
        return Identified(stated)
    if differing := objections(record, stated):
        what = " and ".join(differing)
        return Identified(stated, f"the hospital has another {what} for patient {stated.id}")
    if not stated.name and conflicts.is_disputed(db, record.patient.id):
        return Identified(stated, f"two people have been registered as patient {stated.id}")
    return Identified(completed(record.patient, stated))


def register(db: sa.Connection, news: PatientNews, evidence: bytes, event: str) -> str | None:
    """Apply the PID and PV1 of an ADT message. Returns the patient's ID if it was applied."""
    is_update = event in incoming.UPDATES
    if (own := numbering.own_identifier(db, news.identifiers)) is None:
        _note_namesake(db, news, evidence)
        return None
    record, stated = patients.locked(db, own.number), replace(news.patient, id=own.number)
    if record.merged_into:
        if not objections(patients.locked(db, record.merged_into), stated):
            return None  # a straggler about someone who has a new ID
        patients.forget_merge(db, stated.id)
        record = Record(Patient(stated.id))  # the ID has been given out again
    elif record.authority.differs_from(read_naming(db).authority) and objections(record, stated):
        record = Record(Patient(stated.id))  # from before the site named its authority
    elif _is_someone_else(record, stated, is_update):
        conflicts.flag(db, stated.id, GIVEN_TWICE, evidence, disputes_id=True)
        return None
    if is_update:
        conflicts.end_dispute(db, stated.id)
    save(db, replace(updated(record, news, own), visit=_visit(record.visit, news.visit, event)))
    return stated.id


def introduce(
    db: sa.Connection, stated: Patient, identifiers: Sequence[Identifier], evidence: bytes = b""
) -> str | None:
    """Take the patient of an order. Returns the ID to keep it under, or None if there is none."""
    if (own := numbering.own_identifier(db, identifiers)) is None:
        return None
    record = patients.locked(db, own.number)
    if record.merged_into:
        record = patients.locked(db, record.merged_into)
    if differing := objections(record, stated):
        reason = f"an order gives another {' and '.join(differing)} than ADT; it was not used"
        conflicts.flag(db, own.number, reason, evidence)
        return None
    if record.provisional and own.authority:
        record = Record(record.patient)
    record = replace(record, authority=record.authority or own.authority, provisional=False)
    record = replace(record, id_type=record.id_type or own.type)
    save(db, replace(record, patient=completed(record.patient, stated)))
    return record.patient.id


def confirm_run(db: sa.Connection, run_id: int, patient_id: str | None = None) -> Patient:
    """On a person's word, a run in doubt is of the patient whom the hospital has under an ID."""
    if (run := get_run(db, run_id)) is None:
        raise LeadwireError(f"there is no run {run_id}; `leadwire forward list` has those held")
    if not identify(db, run.patient).doubt:
        raise LeadwireError(f"run {run_id} is not held: its patient is not in doubt")
    if not (patient_id := patient_id or run.patient.id):
        raise LeadwireError(f"run {run_id} names no patient; give --patient-id")
    record = patients.current(db, patient_id)
    patient = record.patient if record else replace(run.patient, id=patient_id)
    patients.name_run(db, run_id, patient)
    return patient


def _note_namesake(db: sa.Connection, news: PatientNews, evidence: bytes) -> None:
    """Unless the site has named its authority, nothing says which holder of a number is its own."""
    record = patients.find(db, news.patient.id)
    undecided = not read_naming(db).authority and news.identifiers[0].is_record_number
    if record and undecided and objections(record, news.patient):
        conflicts.flag(db, record.patient.id, GIVEN_TWICE, evidence, disputes_id=True)


def _is_someone_else(record: Record, stated: Patient, is_update: bool) -> bool:
    if any(names_agree(each.name, stated.name) for each in (record.patient, *record.formerly)):
        return False
    return not is_update and "birth date" in disagreements(record.patient, stated)


def _visit(known: Visit | None, stated: Visit | None, event: str) -> Visit | None:
    if event in incoming.VISIT_PLANS:
        return known
    another = known and stated and len({known.number, stated.number} - {""}) > 1
    if event in incoming.VISIT_ENDS:
        return known if another else None
    if event in incoming.UPDATES and another:
        return known  # a correction to an earlier visit
    if known and stated and not another:
        return Visit(
            *(new or old for new, old in zip(astuple(stated), astuple(known), strict=True))
        )
    return stated or known


def updated(record: Record, news: PatientNews, own: Identifier) -> Record:
    blank: dict[str, Any] = {name: getattr(Patient(), name) for name in news.erased}
    return Record(
        replace(completed(news.patient, record.patient), id=own.number, **blank),
        own.authority or record.authority,
        own.type or record.id_type,
        (*record.formerly, record.patient),
        visit=record.visit,
    )


def completed(patient: Patient, source: Patient) -> Patient:
    """`patient`, with what it lacks taken from `source`."""
    return replace(patient, **{n: getattr(patient, n) or getattr(source, n) for n in DETAILS})


def objections(record: Record, stated: Patient) -> list[str]:
    """A device may still carry a name that the hospital has since corrected."""
    known = (record.patient, *record.formerly)
    return min((disagreements(each, stated) for each in known), key=len)


def save(db: sa.Connection, record: Record) -> None:
    # A former description that left something out would agree with anything there.
    formerly = tuple(completed(each, record.patient) for each in record.formerly)
    patients.save(db, replace(record, formerly=formerly))
