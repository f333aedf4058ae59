"""The rows of the patient registry. The rules for changing them are in hospital/patients."""

from dataclasses import dataclass
from datetime import date
from typing import Any

import sqlalchemy as sa

from leadwire.codecs.recording import Patient
from leadwire.node.store.database import insert
from leadwire.node.store.tables.hospital import orders, patients
from leadwire.node.store.tables.signal import runs

MAX_FORMER = 32  # spellings remembered for a patient, so that a feed cannot grow a row for ever


@dataclass(frozen=True)
class Record:
    patient: Patient
    authority: str = ""
    formerly: tuple[Patient, ...] = ()
    merged_into: str | None = None


def current(db: sa.Connection, patient_id: str) -> Record | None:
    row = db.execute(sa.select(patients).where(patients.c.id == patient_id)).first()
    if row is None:
        return None
    return current(db, row.merged_into) if row.merged_into else _record(row)


def locked(db: sa.Connection, patient_id: str) -> Record:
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


def save(db: sa.Connection, record: Record) -> None:
    patient = record.patient
    distinct = dict.fromkeys(
        (each.name, str(each.birth_date or ""), each.sex) for each in record.formerly
    )
    db.execute(
        patients.update()
        .where(patients.c.id == patient.id)
        .values(
            name=patient.name,
            birth_date=patient.birth_date,
            sex=patient.sex,
            authority=record.authority,
            formerly=list(distinct)[-MAX_FORMER:],
            merged_into=record.merged_into,
        )
    )


def retire(db: sa.Connection, old_id: str, new_id: str) -> None:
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


def name_run(db: sa.Connection, run_id: int, patient: Patient) -> None:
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
