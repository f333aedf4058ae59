"""The hospital's word on who has each patient ID. ADT may change it; an order only adds to it."""

from dataclasses import dataclass, replace
from typing import Any

import sqlalchemy as sa

from leadwire.codecs.hl7.incoming import PatientNews
from leadwire.codecs.recording import Patient
from leadwire.dsp.errors import LeadwireError
from leadwire.node.hospital.patients.likeness import disagreements, names_agree
from leadwire.node.store import conflicts, patients
from leadwire.node.store.patients import Record
from leadwire.node.store.runs import get_run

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
    if differing := _objections(record, stated):
        what = " and ".join(differing)
        return Identified(stated, f"the hospital has another {what} for patient {stated.id}")
    if not stated.name and conflicts.is_disputed(db, record.patient.id):
        return Identified(stated, f"two people have been registered as patient {stated.id}")
    return Identified(_completed(record.patient, stated))


def register(db: sa.Connection, news: PatientNews, evidence: bytes, *, is_update: bool) -> None:
    """Apply the PID of an ADT message."""
    record, stated = patients.locked(db, news.patient.id), news.patient
    if record.merged_into:
        if not _objections(patients.locked(db, record.merged_into), stated):
            return  # a straggler about someone who has a new ID
        record = Record(Patient(stated.id))  # the ID has been given out again
    elif _is_someone_else(record, news, is_update):
        reason = "an ADT message gives this ID to another person; it was not applied"
        conflicts.flag(db, stated.id, reason, evidence, disputes_id=True)
        return
    if is_update:
        conflicts.end_dispute(db, stated.id)
    _save(db, _updated(record, news))


def introduce(db: sa.Connection, stated: Patient, evidence: bytes = b"") -> str | None:
    """Take the patient of an order. Returns the ID to keep it under, or None on a conflict."""
    record = patients.locked(db, stated.id)
    if record.merged_into:
        record = patients.locked(db, record.merged_into)
    if differing := _objections(record, stated):
        reason = f"an order gives another {' and '.join(differing)} than ADT; it was not used"
        conflicts.flag(db, stated.id, reason, evidence)
        return None
    _save(db, replace(record, patient=_completed(record.patient, stated)))
    return record.patient.id


def merge(db: sa.Connection, news: PatientNews, evidence: bytes, *, renames: bool) -> None:
    """Retire `news.former_id`. A change of ID, unlike a merge, must not land on someone else."""
    new_id, old_id = news.patient.id, news.former_id
    records = {
        id_: patients.locked(db, id_) for id_ in sorted({new_id, old_id})
    }  # in order: no deadlock
    new, old = records[new_id], records[old_id]
    reason = ""
    if old.merged_into not in (None, new_id, new.merged_into):
        reason = f"it was merged into {old.merged_into}, so a merge into {new_id} was not applied"
    elif new.merged_into not in (None, old_id) and not renames:
        reason = f"a merge into {new_id}, which is itself retired, was not applied"
    elif renames and not (old.merged_into or new.merged_into) and _objections(new, news.patient):
        reason = f"a change of ID to {new_id}, which another person has, was not applied"
    if reason:
        conflicts.flag(db, old_id, reason, evidence)
        return
    if new.merged_into not in (None, old_id):
        new = Record(Patient(new_id))
    inherited = replace(
        new,
        patient=_completed(new.patient, old.patient),
        formerly=(*old.formerly, old.patient, *new.formerly),
        merged_into=None,
    )
    _save(db, _updated(inherited, news))
    if old_id != new_id:
        patients.retire(db, old_id, new_id)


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


def _is_someone_else(record: Record, news: PatientNews, is_update: bool) -> bool:
    known = (record.patient, *record.formerly)
    if any(names_agree(each.name, news.patient.name) for each in known):
        return False
    if len({record.authority, news.authority} - {""}) > 1:
        return True
    return not is_update and "birth date" in disagreements(record.patient, news.patient)


def _updated(record: Record, news: PatientNews) -> Record:
    blank: dict[str, Any] = {name: getattr(Patient(), name) for name in news.erased}
    patient = replace(_completed(news.patient, record.patient), **blank)
    formerly = (*record.formerly, record.patient)
    return Record(patient, news.authority or record.authority, formerly)


def _completed(patient: Patient, source: Patient) -> Patient:
    """`patient`, with what it lacks taken from `source`."""
    return replace(patient, **{n: getattr(patient, n) or getattr(source, n) for n in DETAILS})


def _objections(record: Record, stated: Patient) -> list[str]:
    """A device may still carry a name that the hospital has since corrected."""
    known = (record.patient, *record.formerly)
    return min((disagreements(each, stated) for each in known), key=len)


def _save(db: sa.Connection, record: Record) -> None:
    # A former description that left something out would agree with anything there.
    formerly = tuple(_completed(each, record.patient) for each in record.formerly)
    patients.save(db, replace(record, formerly=formerly))
