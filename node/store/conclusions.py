"""A signed conclusion on its way back to the edge, for as long as that is on the same patient."""

import json
from collections.abc import Collection

import sqlalchemy as sa

from leadwire.codecs.report import Report
from leadwire.node.store import patients
from leadwire.node.store.clock import now
from leadwire.node.store.devices import wearer_at
from leadwire.node.store.directives import direct
from leadwire.node.store.runs import HOSPITAL_SOURCES, Run
from leadwire.node.store.tables.devices import devices, directives
from leadwire.node.store.tables.signal import runs

NAME = "conclusion"


def tell_edge(db: sa.Connection, run: Run, report: Report) -> None:
    """Nothing is sent to a cart, or to a device that has passed to another patient."""
    paired = sa.exists().where(devices.c.id == run.device_id, devices.c.revoked_at.is_(None))
    newest = sa.select(runs.c.patient_id).where(runs.c.device_id == run.device_id)
    wearer = wearer_at(db, run.device_id, now())
    present = wearer.patient_id
    if not wearer.assignment_id:  # then it is the edge that names its patient
        present = db.scalar(newest.order_by(runs.c.acquired_at.desc()).limit(1)) or ""
    is_edge = not run.device_id.startswith(HOSPITAL_SOURCES) and db.scalar(sa.select(paired))
    if not (is_edge and _same(db, present, run)):
        return
    value = {
        "patient_id": run.patient.id,
        "recorded_at": run.start_at.astimezone(run.zone).isoformat(timespec="seconds"),
        "status": report.status,
        "version": report.version,
        "signed_by": report.signed_by,
        "signed_at": report.issued_at.isoformat(timespec="seconds"),
        "text": report.conclusion,
    }
    direct(db, run.device_id, NAME, value, for_wearer=True)


def withdraw_unless_of(db: sa.Connection, run: Run) -> None:
    """Clear the device's conclusion if it is about another patient than this run's."""
    if (about := _about_whom(db, run.device_id)) and not _same(db, about, run):
        direct(db, run.device_id, NAME, None)


def withdraw_if_of(db: sa.Connection, device_id: str, patient_ids: Collection[str]) -> None:
    if _about_whom(db, device_id) in patient_ids:
        direct(db, device_id, NAME, None)


def _about_whom(db: sa.Connection, device_id: str) -> str | None:
    held = db.scalar(sa.select(directives.c.value).filter_by(device_id=device_id, name=NAME))
    return str(value["patient_id"]) if (value := json.loads(held or "null")) else None


def _same(db: sa.Connection, patient_id: str, run: Run) -> bool:
    """An edge goes on using an ID that the hospital has merged into another."""
    one, other = (
        record.patient.id if (record := patients.current(db, each)) else each
        for each in (patient_id, run.patient.id)
    )
    return one == other
