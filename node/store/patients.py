"""The rows of the patient registry. The rules for changing them are in hospital/patients."""

from collections.abc import Collection
from dataclasses import asdict, dataclass, field
from datetime import date
from typing import Any

import sqlalchemy as sa

from leadwire.codecs.hl7.incoming import Visit
from leadwire.codecs.hl7.outgoing import Naming
from leadwire.codecs.identifier import Authority, Identifier
from leadwire.codecs.recording import Patient
from leadwire.node.store.database import insert
from leadwire.node.store.runs import Run
from leadwire.node.store.tables.hospital import merged_runs, orders, patients
from leadwire.node.store.tables.signal import runs

MAX_FORMER = 32  # spellings remembered for a patient, so that a feed cannot grow a row for ever

_BY_ID = sa.select(patients).where(patients.c.id == sa.bindparam("id"))


@dataclass(frozen=True)
class Record:
    patient: Patient
    authority: Authority = field(default_factory=Authority)
    id_type: str = ""
    formerly: tuple[Patient, ...] = ()
    merged_into: str | None = None
    visit: Visit | None = None
    provisional: bool = False  # only a cart or a monitor has named the authority and type

    @property
    def identifier(self) -> Identifier:
        return Identifier(self.patient.id, self.authority, self.id_type)


def find(db: sa.Connection, patient_id: str) -> Record | None:
    row = db.execute(_BY_ID, {"id": patient_id}).first()
    return _record(row) if row else None


def current(db: sa.Connection, patient_id: str) -> Record | None:
    """The record of an ID, or of the one that it has been merged into."""
    record = find(db, patient_id)
    return current(db, record.merged_into) if record and record.merged_into else record


def locked(db: sa.Connection, patient_id: str) -> Record:
    db.execute(insert(db, patients).values(id=patient_id).on_conflict_do_nothing())
    query = sa.select(patients).where(patients.c.id == patient_id).with_for_update()
    return _record(db.execute(query).one())


def save(db: sa.Connection, record: Record) -> None:
    patient = record.patient
    former = ((each.name, str(each.birth_date or ""), each.sex) for each in record.formerly)
    db.execute(
        patients.update()
        .where(patients.c.id == patient.id)
        .values(
            name=patient.name,
            birth_date=patient.birth_date,
            sex=patient.sex,
            authority=str(record.authority),
            id_type=record.id_type,
            formerly=list(dict.fromkeys(former))[-MAX_FORMER:],
            merged_into=record.merged_into,
            provisional=record.provisional,
            visit=record.visit and asdict(record.visit),
        )
    )


def whole_identifier(db: sa.Connection, site: Naming, patient_id: str) -> Identifier:
    """An ID with its authority and type, as the site or else the hospital gave them."""
    record = find(db, patient_id) or Record(Patient(patient_id))
    return Identifier(
        patient_id, site.authority or record.authority, site.id_type or record.id_type
    )


def usual_authority(db: sa.Connection) -> Authority:
    """The one that has assigned the most IDs."""
    named = sa.select(patients.c.authority).where(
        patients.c.authority != "", ~patients.c.provisional
    )
    most = named.group_by(patients.c.authority).order_by(sa.func.count().desc(), "authority")
    return Authority.parse(db.scalar(most.limit(1)) or "")


def retire(db: sa.Connection, old_id: str, new_id: str) -> None:
    """Lead an ID, and those that lead to it, to another. Its orders go along."""
    column = patients.c
    db.execute(patients.update().where(column.id == old_id).values(merged_via=new_id))
    retired = (column.id == old_id) | (column.merged_into == old_id)
    db.execute(patients.update().where(retired).values(merged_into=new_id))
    first_id = sa.func.coalesce(orders.c.merged_from, old_id)
    moving = orders.update().where(orders.c.patient_id == old_id)
    db.execute(moving.values(patient_id=new_id, merged_from=first_id))


def restore(db: sa.Connection, old_id: str) -> set[str]:
    """Undo `retire`. Returns the ID together with those that had been merged into it."""
    column, family, newest = patients.c, {old_id}, {old_id}
    while newest:
        merged = sa.select(column.id).where(column.merged_via.in_(newest))
        newest = set(db.scalars(merged.where(column.merged_into.is_not(None)))) - family
        family |= newest
    db.execute(patients.update().where(column.id.in_(family)).values(merged_into=old_id))
    db.execute(
        patients.update().where(column.id == old_id).values(merged_into=None, merged_via=None)
    )
    db.execute(orders.update().where(orders.c.merged_from.in_(family)).values(patient_id=old_id))
    return family


def forget_merge(db: sa.Connection, old_id: str) -> None:
    """A retired ID has been given to someone new, so what moved from it can never move back."""
    db.execute(merged_runs.delete().where(merged_runs.c.former_id == old_id))
    db.execute(orders.update().where(orders.c.merged_from == old_id).values(merged_from=None))
    db.execute(patients.update().where(patients.c.merged_via == old_id).values(merged_via=None))


def runs_under_retired_ids(db: sa.Connection) -> list[Run]:
    """An edge goes on using the ID that it was started with."""
    retired = sa.select(patients.c.id).where(patients.c.merged_into > "")  # so has an index
    rows = db.execute(sa.select(runs).where(runs.c.patient_id.in_(retired)))
    return [Run.from_row(row) for row in rows]


def follow_merge(db: sa.Connection, run: Run, new_id: str) -> None:
    unchanged = (runs.c.id == run.id) & (runs.c.patient_id == run.patient.id)
    if db.execute(runs.update().where(unchanged).values(patient_id=new_id)).rowcount:
        note_merged(db, run.id, run.patient.id)


def note_merged(db: sa.Connection, run_id: int, former_id: str) -> None:
    """A run keeps the first ID that it had."""
    row = {"run_id": run_id, "former_id": former_id}
    db.execute(insert(db, merged_runs).values(row).on_conflict_do_nothing())


def runs_merged_from(db: sa.Connection, former_ids: Collection[str]) -> dict[int, str]:
    rows = db.execute(sa.select(merged_runs).where(merged_runs.c.former_id.in_(former_ids)))
    return {row.run_id: row.former_id for row in rows}


def name_run(db: sa.Connection, run_id: int, patient: Patient, conflict: str = "") -> None:
    db.execute(merged_runs.delete().where(merged_runs.c.run_id == run_id))
    db.execute(
        runs.update()
        .where(runs.c.id == run_id)
        .values(
            patient_id=patient.id,
            patient_name=patient.name,
            birth_date=patient.birth_date,
            sex=patient.sex,
            conflict=conflict,
        )
    )


def _record(row: sa.Row[Any]) -> Record:
    formerly = tuple(
        Patient(row.id, name, date.fromisoformat(born) if born else None, sex)
        for name, born, sex in row.formerly
    )
    patient = Patient(row.id, row.name, row.birth_date, row.sex)
    visit = Visit(**row.visit) if row.visit else None
    return Record(
        patient,
        Authority.parse(row.authority),
        row.id_type,
        formerly,
        row.merged_into,
        visit,
        row.provisional,
    )
