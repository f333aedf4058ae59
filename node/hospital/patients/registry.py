"""The hospital's word on who has each patient ID. ADT may change it; an order only adds to it."""

from dataclasses import dataclass, replace
from datetime import date
from typing import Any

import sqlalchemy as sa

from leadwire.codecs.hl7.incoming import PatientNews
from leadwire.codecs.recording import Patient
from leadwire.dsp.errors import LeadwireError
from leadwire.node.hospital.patients import conflicts
from leadwire.node.hospital.patients.likeness import disagreements, names_agree
from leadwire.node.store.database import insert
from leadwire.node.store.runs import get_run
from leadwire.node.store.tables.hospital import orders, patients
from leadwire.node.store.tables.signal import runs

DETAILS = ("name", "birth_date", "sex")
MAX_FORMER = 32  # spellings remembered for a patient, so that a feed cannot grow a row for ever


@dataclass(frozen=True)
class Record:
    patient: Patient
    authority: str = ""
    formerly: tuple[Patient, ...] = ()
    merged_into: str | None = None

    def objections_to(self, stated: Patient) -> list[str]:
        """A device may still carry a name that the hospital has since corrected."""
        known = (self.patient, *self.formerly)
        return min((disagreements(each, stated) for each in known), key=len)


@dataclass(frozen=True)
class Identified:
    """The patient to name in what goes out, unless there is `doubt`."""

    patient: Patient
    doubt: str = ""


def identify(db: sa.Connection, stated: Patient) -> Identified:
    if not stated.id:
        return Identified(stated, "it names no patient")
    if (record := _current(db, stated.id)) is None:
        return Identified(stated)
    if differing := record.objections_to(stated):
        what = " and ".join(differing)
        return Identified(stated, f"the hospital has another {what} for patient {stated.id}")
    if not stated.name and conflicts.is_disputed(db, record.patient.id):
        return Identified(stated, f"two people have been registered as patient {stated.id}")
    return Identified(_completed(record.patient, stated))


def register(db: sa.Connection, news: PatientNews, evidence: bytes, *, is_update: bool) -> None:
    """Apply the PID of an ADT message."""
    record, stated = _locked(db, news.patient.id), news.patient
    if record.merged_into:
        if not _locked(db, record.merged_into).objections_to(stated):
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
    record = _locked(db, stated.id)
    if record.merged_into:
        record = _locked(db, record.merged_into)
    if differing := record.objections_to(stated):
        reason = f"an order gives another {' and '.join(differing)} than ADT; it was not used"
        conflicts.flag(db, stated.id, reason, evidence)
        return None
    _save(db, replace(record, patient=_completed(record.patient, stated)))
    return record.patient.id


def merge(db: sa.Connection, news: PatientNews, evidence: bytes, *, renames: bool) -> None:
    """Retire `news.former_id`. A change of ID, unlike a merge, must not land on someone else."""
    new_id, old_id = news.patient.id, news.former_id
    records = {id_: _locked(db, id_) for id_ in sorted({new_id, old_id})}  # in order: no deadlock
    new, old = records[new_id], records[old_id]
    reason = ""
    if old.merged_into not in (None, new_id, new.merged_into):
        reason = f"it was merged into {old.merged_into}, so a merge into {new_id} was not applied"
    elif new.merged_into not in (None, old_id) and not renames:
        reason = f"a merge into {new_id}, which is itself retired, was not applied"
    elif renames and not (old.merged_into or new.merged_into) and new.objections_to(news.patient):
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
        retired = (patients.c.id == old_id) | (patients.c.merged_into == old_id)
        db.execute(patients.update().where(retired).values(merged_into=new_id))
        db.execute(orders.update().where(orders.c.patient_id == old_id).values(patient_id=new_id))
        follow_merges(db)


def runs_under_retired_ids(db: sa.Connection) -> list[tuple[int, str]]:
    """An edge goes on using the ID that it was started with."""
    query = sa.select(runs.c.id, patients.c.merged_into).join_from(
        runs, patients, runs.c.patient_id == patients.c.id
    )
    return [(id_, to) for id_, to in db.execute(query.where(patients.c.merged_into.is_not(None)))]


def follow_merges(db: sa.Connection) -> None:
    for run_id, patient_id in runs_under_retired_ids(db):
        db.execute(runs.update().where(runs.c.id == run_id).values(patient_id=patient_id))


def confirm_run(db: sa.Connection, run_id: int, patient_id: str | None = None) -> Patient:
    """On a person's word, a run in doubt is of the patient whom the hospital has under an ID."""
    if (run := get_run(db, run_id)) is None:
        raise LeadwireError(f"there is no run {run_id}; `leadwire forward list` has those held")
    if not identify(db, run.patient).doubt:
        raise LeadwireError(f"run {run_id} is not held: its patient is not in doubt")
    if not (patient_id := patient_id or run.patient.id):
        raise LeadwireError(f"run {run_id} names no patient; give --patient-id")
    record = _current(db, patient_id)
    patient = record.patient if record else replace(run.patient, id=patient_id)
    db.execute(
        runs.update()
        .where(runs.c.id == run_id)
        .values(
            patient_id=patient.id,
            patient_name=patient.name,
            birth_date=patient.birth_date,
            sex=patient.sex,
            conflict="",
        )
    )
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


def _current(db: sa.Connection, patient_id: str) -> Record | None:
    row = db.execute(sa.select(patients).where(patients.c.id == patient_id)).first()
    if row is None:
        return None
    return _current(db, row.merged_into) if row.merged_into else _record(row)


def _locked(db: sa.Connection, patient_id: str) -> Record:
    db.execute(insert(db, patients).values(id=patient_id).on_conflict_do_nothing())
    query = sa.select(patients).where(patients.c.id == patient_id).with_for_update()
    return _record(db.execute(query).one())


def _record(row: sa.Row[Any]) -> Record:
    formerly = tuple(
        Patient(row.id, name, date.fromisoformat(born) if born else None, sex)
        for name, born, sex in row.formerly
    )
    patient = Patient(row.id, row.name, row.birth_date, row.sex)
    return Record(patient, row.authority, formerly, row.merged_into)


def _save(db: sa.Connection, record: Record) -> None:
    patient = record.patient
    # A former description that left something out would agree with anything there.
    former = (_completed(each, patient) for each in record.formerly)
    distinct = dict.fromkeys((each.name, str(each.birth_date or ""), each.sex) for each in former)
    db.execute(
        patients.update()
        .where(patients.c.id == patient.id)
        .values(
            **{name: getattr(patient, name) for name in DETAILS},
            authority=record.authority,
            formerly=list(distinct)[-MAX_FORMER:],
            merged_into=record.merged_into,
        )
    )
