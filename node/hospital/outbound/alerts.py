"""An ORU^R40 at the start and at the end of each alarm, and of each device's silence.

An alarm is never held back: if its patient is in doubt, it names the device alone.
"""

from collections.abc import Iterator
from dataclasses import replace
from datetime import datetime, timedelta
from typing import Any

import sqlalchemy as sa

from leadwire.codecs.hl7.alarm import SILENT, Alert, write_alarm
from leadwire.codecs.recording import Patient
from leadwire.node.clinical.alarm_kinds import PRIORITIES
from leadwire.node.hospital.patients.registry import identify
from leadwire.node.store import queues
from leadwire.node.store.clock import now
from leadwire.node.store.database import Store, insert
from leadwire.node.store.runs import get_run
from leadwire.node.store.tables.alarms import alarms
from leadwire.node.store.tables.devices import devices
from leadwire.node.store.tables.hospital import announced, silences
from leadwire.node.store.tables.signal import runs

OVER = timedelta(seconds=10)  # of later signal without the episode; the edge reports every five
LATE = timedelta(seconds=30)
LOOK_BACK = 1000  # alarms; with several receivers they are not committed in order of ID
SILENCE_PRIORITY = "medium"

_others = runs.alias()
_SAME_DEVICE = sa.and_(_others.c.device_id == runs.c.device_id, _others.c.id != runs.c.id)

Change = tuple[sa.Executable, Alert]  # the alert, and the statement that notes it as reported


def report_alarms(store: Store, silent_after: timedelta, started_at: datetime) -> bool:
    """Queue the alerts that are due. Silence is counted from `started_at` at the earliest."""
    with store.reading() as db:
        if not (since := queues.first_added(db, "hl7")):
            return False
        changes = [*_begun(db, since), *_ended(db), *_heard_again(db)]
        if now() - started_at > silent_after:
            changes += _fallen_silent(db, since, now() - silent_after)
    if changes:
        with store.writing() as db:
            for noting, alert in changes:
                control_id = queues.control_id("end", alert.id) if alert.end else alert.id
                message = write_alarm(alert, control_id, now().astimezone())
                queues.queue_message(db, control_id, message, urgent=True)
                db.execute(noting)
    return bool(changes)


def _begun(db: sa.Connection, since: datetime) -> Iterator[Change]:
    newest = db.scalar(sa.select(sa.func.max(announced.c.alarm_id))) or 0
    query = sa.select(alarms).where(
        alarms.c.id > newest - LOOK_BACK,
        alarms.c.stored_at >= since,
        ~sa.exists().where(announced.c.alarm_id == alarms.c.id),
    )
    for alarm in db.execute(query.order_by(alarms.c.id).limit(LOOK_BACK // 10)).all():
        alert = _of_alarm(db, alarm, queues.control_id("alarm", alarm.id, str(alarm.stored_at)))
        if (age := now() - alarm.began_at) > LATE:
            late = f"Late: it began {age - timedelta(microseconds=age.microseconds)} ago."
            alert = replace(alert, note=f"{late} {alert.note}".strip())
        noting = insert(db, announced).values(alarm_id=alarm.id, control_id=alert.id)
        yield noting.on_conflict_do_nothing(), alert


def _ended(db: sa.Connection) -> Iterator[Change]:
    replaced = sa.exists().where(_SAME_DEVICE, _others.c.acquired_at > runs.c.acquired_at)
    query = (
        sa.select(alarms, announced.c.control_id, runs.c.end_at.label("signal_end"))
        .add_columns((runs.c.ended | replaced).label("closed"))
        .join_from(announced, alarms, alarms.c.id == announced.c.alarm_id)
        .join(runs)
        .where(announced.c.control_id.is_not(None))
    )
    for alarm in db.execute(query.order_by(alarms.c.id)).all():
        if (over := alarm.signal_end - alarm.end_at > OVER) or alarm.closed:
            alert = _of_alarm(db, alarm, alarm.control_id)
            note = alert.note if over else f"The recording ended. {alert.note}".strip()
            noting = announced.update().where(announced.c.alarm_id == alarm.id)
            yield noting.values(control_id=None), replace(alert, end=alarm.end_at, note=note)


def _fallen_silent(db: sa.Connection, since: datetime, cutoff: datetime) -> Iterator[Change]:
    arrivals = sa.select(sa.func.max(_others.c.received_at))
    last_heard = arrivals.where(_others.c.device_id == runs.c.device_id).scalar_subquery()
    query = (
        sa.select(runs.c.id, runs.c.device_id, last_heard)
        .join(devices, devices.c.id == runs.c.device_id)
        .where(
            runs.c.received_at.between(since, cutoff),
            runs.c.live & ~runs.c.ended & devices.c.revoked_at.is_(None),
            last_heard <= cutoff,
            ~sa.exists().where(_SAME_DEVICE, _others.c.acquired_at > runs.c.acquired_at),
            ~sa.exists().where(silences.c.device_id == runs.c.device_id),
        )
    )
    for run_id, device_id, last in db.execute(query).all():
        control_id = queues.control_id(SILENT, device_id, str(last))
        row = {"device_id": device_id, "run_id": run_id, "since": last, "control_id": control_id}
        noting = insert(db, silences).values(row).on_conflict_do_nothing()
        yield noting, _alert(db, control_id, SILENT, device_id, run_id, last)


def _heard_again(db: sa.Connection) -> Iterator[Change]:
    heard = sa.exists().where(
        runs.c.device_id == silences.c.device_id, runs.c.received_at > silences.c.since
    )
    for row in db.execute(sa.select(silences).where(heard)).all():
        alert = _alert(db, row.control_id, SILENT, row.device_id, row.run_id, row.since)
        noting = silences.delete().where(silences.c.control_id == row.control_id)
        yield noting, replace(alert, end=now())


def _of_alarm(db: sa.Connection, alarm: sa.Row[Any], control_id: str) -> Alert:
    device = db.scalar(sa.select(runs.c.device_id).where(runs.c.id == alarm.run_id)) or ""
    return _alert(db, control_id, alarm.kind, device, alarm.run_id, alarm.start_at)


def _alert(
    db: sa.Connection, control_id: str, kind: str, device: str, run_id: int, start: datetime
) -> Alert:
    run = get_run(db, run_id)
    found = identify(db, run.patient if run else Patient())
    patient, note = (
        (Patient(), "The patient is not certain.") if found.doubt else (found.patient, "")
    )
    priority = PRIORITIES.get(kind, SILENCE_PRIORITY)
    return Alert(control_id, kind, priority, device, patient, start.astimezone(), note=note)
