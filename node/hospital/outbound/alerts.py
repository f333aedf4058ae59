"""An ORU^R40 at each step of an alarm's life that a hospital system has to know of.

An alarm is never held back: if its patient is in doubt, it names the device alone.
"""

from dataclasses import asdict, dataclass, replace
from datetime import datetime, timedelta

import sqlalchemy as sa

from leadwire.codecs.hl7.alarm import Alert, Phase, write_alarm
from leadwire.codecs.recording import Patient
from leadwire.node.clinical.alarm_kinds import KINDS, WORDS
from leadwire.node.hospital.patients.registry import identify
from leadwire.node.store import alarms, queues
from leadwire.node.store.alarms import Alarm
from leadwire.node.store.clock import now
from leadwire.node.store.database import Store, hurry
from leadwire.node.store.devices import label_of
from leadwire.node.store.runs import get_run

LATE = timedelta(seconds=30)
AT_ONCE = 100  # alarms in one transaction


@dataclass(frozen=True)
class Told:
    """What hospital systems have been told of an alarm."""

    control_id: str  # of the message that reported its start
    priority: str
    active: bool = True
    messages: int = 1
    called_s: float = 0.0  # the last call for attention that they know of
    unconfirmed: bool = False


def report_alarms(store: Store) -> bool:
    """Queue the alerts that are due."""
    with store.reading() as db:
        since = queues.first_added(db, "hl7")
        open_alarms = alarms.to_report(db, since) if since else []
    at = now()
    due = [alarm for alarm in open_alarms if _next_phase(alarm, at) or not _lingers(alarm, at)]
    for alarm in sorted(due, key=lambda alarm: alarm.priority != "high")[:AT_ONCE]:
        with store.writing(durable=False) as db:  # if this is lost, it is only done again
            _report(db, alarm, at)
    return bool(due)


def _report(db: sa.Connection, alarm: Alarm, at: datetime) -> None:
    if (phase := _next_phase(alarm, at)) is None:
        alarms.note_reported(db, alarm, alarm.reported, more=False)
        return
    if alarm.reported:
        told = Told(**alarm.reported)
        told = replace(told, messages=told.messages + 1)
        control_id = queues.control_id(phase, told.control_id, told.messages)
    else:
        control_id = queues.control_id("alarm", alarm.id, str(alarm.stored_at))
        while queues.was_queued(db, control_id):  # and withdrawn, when its signal was moved
            control_id = queues.control_id("again", control_id)
        told = Told(control_id, alarm.priority)
    told = replace(
        told,
        priority=alarm.priority,
        active=phase not in ("end", "update"),
        called_s=(alarm.waiting_since(at) or alarm.called_at).timestamp(),
        unconfirmed=alarm.verdict == "unconfirmed",
    )
    if alarms.note_reported(db, alarm, asdict(told), more=True):
        message = write_alarm(_alert(db, alarm, told, phase, at), control_id, at.astimezone())
        queues.queue_message(db, control_id, message, urgent=True)
        hurry(db)


def _next_phase(alarm: Alarm, at: datetime) -> Phase | None:
    if alarm.reported is None:
        return None if alarm.part_of else "start"
    told = Told(**alarm.reported)
    if alarm.priority != told.priority and not alarm.part_of:
        return "escalate"
    if alarm.active:
        since = alarm.waiting_since(at)
        calls_again = since is not None and since.timestamp() > told.called_s and since != at
        return "continue" if calls_again or not told.active else None
    if told.active:
        return None if _lingers(alarm, at) else "end"
    return "update" if alarm.verdict == "unconfirmed" and not told.unconfirmed else None


def _lingers(alarm: Alarm, at: datetime) -> bool:
    """One that has come back before is reported as over only once its time-out has passed."""
    if alarm.active:
        return True
    repeats = alarm.live and alarm.episodes > 1 and alarm.priority != "high"
    closed = bool(alarm.ending or alarm.part_of)
    return repeats and not closed and at - alarm.last_at < KINDS[alarm.kind].time_out


def _alert(db: sa.Connection, alarm: Alarm, told: Told, phase: Phase, at: datetime) -> Alert:
    run = get_run(db, alarm.run_id) if alarm.run_id else None
    found = identify(db, run.patient if run else Patient(alarm.patient_id))
    age = timedelta(seconds=int((at - alarm.began_at).total_seconds()))
    notes = [
        phase == "start" and age > LATE and f"Late: it began {age} ago.",
        phase == "end" and alarm.ending and f"{alarm.ending}.",
        alarm.part_of and f"It is part of: {WORDS[alarm.part_of]}.",
        told.unconfirmed and "Analysis of the stored signal does not confirm it.",
        found.doubt and "The patient is not certain.",
    ]
    return Alert(
        told.control_id,
        alarm.kind,
        alarm.priority,
        alarm.device_id,
        Patient() if found.doubt else found.patient,
        alarm.start_at.astimezone(),
        None if told.active else alarm.end_at.astimezone(),
        " ".join(note for note in notes if note),
        phase=phase,
        text=alarm.text,
        technical=KINDS[alarm.kind].technical,
        bed=label_of(db, alarm.device_id),
    )
