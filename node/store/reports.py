"""Reports in all their versions, and what a cart itself said. A version is never changed."""

from collections.abc import Collection
from dataclasses import asdict, dataclass, fields
from datetime import datetime
from typing import Any

import sqlalchemy as sa

from leadwire.codecs.recording import Reading
from leadwire.codecs.report import Report
from leadwire.node.store.database import insert
from leadwire.node.store.runs import Run
from leadwire.node.store.tables.hospital import dicom_objects, patients
from leadwire.node.store.tables.review import cart_readings, corrections, reports
from leadwire.node.store.tables.signal import runs, unanalysed


@dataclass(frozen=True)
class Issued:
    """A version of a report, and the samples of a run that it is about."""

    report: Report
    run_id: int
    first_sample: int
    stop_sample: int
    urgent: bool = False
    object_id: int | None = None


_CONTENT = [field.name for field in fields(Report) if field.name not in ("id", "pdf")]
_PLACE = [field.name for field in fields(Issued) if field.name != "report"]
_ISSUED = sa.select(reports.c.report_id, *reports.c[*_CONTENT, *_PLACE])
# A report follows a merge. If its run is moved to another patient, it stays behind.
_OF_THE_RUN = sa.and_(
    reports.c.run_id == runs.c.id,
    (reports.c.patient_id == runs.c.patient_id)
    | sa.exists()
    .where(patients.c.id == reports.c.patient_id, patients.c.merged_into == runs.c.patient_id)
    .correlate(reports, runs),
)
_LATER = reports.alias()
_IS_SIGNED = sa.exists().where(_LATER.c.report_id == reports.c.report_id, _LATER.c.version > 0)


def keep_cart_reading(db: sa.Connection, run_id: int, reading: Reading) -> None:
    row = {"run_id": run_id, "reading": asdict(reading)}
    db.execute(insert(db, cart_readings).on_conflict_do_nothing(), row)


def cart_reading(db: sa.Connection, run_id: int) -> Reading | None:
    kept = db.scalar(sa.select(cart_readings.c.reading).filter_by(run_id=run_id))
    return (
        Reading(kept["source"], tuple(kept["statements"]), kept["measurements"]) if kept else None
    )


def add_report(db: sa.Connection, run: Run, issued: Issued, pdf: bytes | None = None) -> bool:
    """False if that version is there already. One that is signed is due to be handed over."""
    row = {name: getattr(issued.report, name) for name in _CONTENT}
    row |= {name: getattr(issued, name) for name in _PLACE}
    row |= {"report_id": issued.report.id, "patient_id": run.patient.id, "pdf": pdf}
    adding = insert(db, reports).values(**row, due=bool(issued.report.signed_by))
    return bool(db.scalar(adding.on_conflict_do_nothing().returning(reports.c.id)))


def reports_of(db: sa.Connection, run_id: int) -> list[Issued]:
    """Every version for the run's present patient, oldest first."""
    query = _ISSUED.where(runs.c.id == run_id, _OF_THE_RUN).order_by(reports.c.version)
    return [_issued(row) for row in db.execute(query)]


def load_pdf(db: sa.Connection, report: Report) -> bytes | None:
    pdf: bytes | None = db.scalar(sa.select(reports.c.pdf).where(_is(report)))
    return pdf


def make_due(db: sa.Connection, report: Report) -> None:
    db.execute(reports.update().where(_is(report), reports.c.object_id.is_(None)).values(due=True))


def due_reports(db: sa.Connection) -> list[Issued]:
    query = _ISSUED.where(reports.c.due == sa.true(), _OF_THE_RUN).order_by(reports.c.id)
    return [_issued(row) for row in db.execute(query)]


def claim_due(db: sa.Connection, report: Report) -> bool:
    """False if another receiver has handed it over, or its patient has just been erased."""
    claiming = reports.update().where(_is(report), reports.c.due).values(due=False)
    return bool(db.execute(claiming).rowcount)


def note_object(db: sa.Connection, report: Report, object_id: int | None) -> None:
    db.execute(reports.update().where(_is(report)).values(object_id=object_id))


def recall(db: sa.Connection, object_ids: Collection[int]) -> None:
    """These PDFs are being withdrawn. Their reports are due again if their runs come back."""
    theirs = reports.update().where(reports.c.object_id.in_(object_ids))
    db.execute(theirs.values(object_id=None, due=True))


def leave_behind(db: sa.Connection, moved: Run, kept_ids: Collection[int]) -> None:
    """A report that is in part about signal that has moved stands for none of the rest."""
    column = reports.c
    touched = (column.first_sample < moved.stop_sample) & (column.stop_sample > moved.first_sample)
    db.execute(reports.update().where(column.run_id.in_(kept_ids), touched).values(run_id=moved.id))


def newest_handed_over(db: sa.Connection, object_id: int) -> Issued | None:
    """Of the report that this Encapsulated PDF is a version of, the latest to have become one."""
    its_id = sa.select(reports.c.report_id).where(reports.c.object_id == object_id)
    query = _ISSUED.where(reports.c.report_id.in_(its_id), reports.c.object_id.is_not(None))
    row = db.execute(query.order_by(reports.c.version.desc()).limit(1)).first()
    return _issued(row) if row else None


def unsigned_runs(db: sa.Connection, quiet_since: datetime) -> list[Run]:
    """ECGs that have ended or fallen quiet, and are not signed for to their end, oldest first."""
    to_its_end = reports.c.stop_sample >= runs.c.stop_sample
    signed = sa.exists().where(_OF_THE_RUN, reports.c.version > 0, to_its_end)
    over = runs.c.ended | (runs.c.received_at < quiet_since)
    query = sa.select(runs).where(runs.c.kind == "ecg", over, ~signed).order_by(runs.c.id)
    return [Run.from_row(row) for row in db.execute(query)]


def unsigned_preliminaries(db: sa.Connection) -> dict[int, Issued]:
    """By run."""
    query = _ISSUED.where(_OF_THE_RUN, ~_IS_SIGNED)
    return {row.run_id: _issued(row) for row in db.execute(query)}


def count_urgent(db: sa.Connection) -> int:
    """The ECGs that were read as urgent, and that nobody has signed."""
    waiting = (reports.c.urgent == sa.true(), _OF_THE_RUN, ~_IS_SIGNED)
    return db.scalar(sa.select(sa.func.count(reports.c.run_id.distinct())).where(*waiting)) or 0


def unread_runs(db: sa.Connection, among_newest: int) -> list[Run]:
    """Runs that have ended and have no report, oldest first."""
    newest = sa.select(runs.c.id).order_by(runs.c.id.desc()).limit(among_newest).correlate(None)
    unread = (runs.c.id.in_(newest), runs.c.ended, ~sa.exists().where(_OF_THE_RUN))
    query = sa.select(runs).where(*unread).order_by(runs.c.id)
    return [Run.from_row(row) for row in db.execute(query)]


def recently_signed(db: sa.Connection, limit: int) -> list[Issued]:
    query = _ISSUED.where(_OF_THE_RUN, reports.c.version > 0).order_by(reports.c.id.desc())
    return [_issued(row) for row in db.execute(query.limit(limit))]


def awaits_analysis(db: sa.Connection, run_id: int) -> bool:
    return bool(db.scalar(sa.select(sa.exists().where(unanalysed.c.run_id == run_id))))


def forget_orphans(db: sa.Connection) -> None:
    """Delete what belonged to runs that are gone. A report stays for as long as its object."""
    for table in (cart_readings, corrections, reports):
        gone = ~sa.exists().where(runs.c.id == table.c.run_id)
        if table is reports:
            gone &= ~sa.exists().where(dicom_objects.c.id == reports.c.object_id)
        db.execute(table.delete().where(gone))


def _is(report: Report) -> sa.ColumnElement[bool]:
    return sa.and_(reports.c.report_id == report.id, reports.c.version == report.version)


def _issued(row: sa.Row[Any]) -> Issued:
    content = {name: getattr(row, name) for name in _CONTENT}
    content |= {name: tuple(content[name]) for name in ("statements", "not_assessed")}
    return Issued(Report(row.report_id, **content), *(getattr(row, name) for name in _PLACE))
