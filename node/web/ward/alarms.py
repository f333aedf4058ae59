"""Alarms as people are told of them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime

import sqlalchemy as sa

from leadwire.codecs.recording import Patient
from leadwire.node.clinical.alarm_kinds import KINDS, WORDS, Priority
from leadwire.node.store.alarms import Alarm, current_alarms
from leadwire.node.store.clock import now
from leadwire.node.store.devices import label_of
from leadwire.node.store.runs import get_run
from leadwire.node.web.people import Person, person

MAX_SHOWN = 100  # lines of finished alarms; the less urgent appear as these are acknowledged


@dataclass(frozen=True, kw_only=True)
class AlarmReport:
    id: int
    kind: str
    text: str
    priority: Priority
    technical: bool
    patient: Person
    device_id: str
    bed: str
    recording_id: str  # empty until signal has followed it
    start_at: datetime
    end_at: datetime
    age_s: float  # since it began
    last_age_s: float  # since its condition was last seen
    delay_s: float  # how old it was when it reached the receiver
    ongoing: bool
    waiting_since: datetime | None  # for someone to acknowledge it
    acknowledged_at: datetime | None  # None again once its pause is over
    acknowledged_by: str | None
    sounds_again_s: float | None  # if it is still going on by then
    unconfirmed: bool  # analysis of the stored signal shows no such episode
    part_of: str  # the name of the higher alarm that took it in
    ending: str  # why it ended, unless its condition did
    count: int = 1  # of episodes; on the ward, also those of earlier alarms that it stands for


def report(
    db: sa.Connection, found: Sequence[Alarm], at: datetime | None = None
) -> list[AlarmReport]:
    at = at or now()
    patients = {
        (run_id, patient_id): person(db, run.patient if run else Patient(patient_id))
        for run_id, patient_id in {(alarm.run_id, alarm.patient_id) for alarm in found}
        for run in [get_run(db, run_id) if run_id else None]
    }
    beds = {device: label_of(db, device) for device in {alarm.device_id for alarm in found}}
    return [
        _report(alarm, patients[alarm.run_id, alarm.patient_id], beds[alarm.device_id], at)
        for alarm in found
    ]


def ward_alarms(db: sa.Connection, at: datetime) -> dict[str, list[AlarmReport]]:
    """The `alarms` that wait for acknowledgement, and the `active_alarms` that are going on."""
    current = current_alarms(db, at, MAX_SHOWN)
    reports = report(db, [alarm for alarm, _ in current], at)
    shown = [replace(each, count=count) for each, (_, count) in zip(reports, current, strict=True)]
    return {
        "alarms": [each for each in shown if each.waiting_since],
        "active_alarms": [each for each in shown if each.ongoing],
    }


def _report(alarm: Alarm, patient: Person, bed: str, at: datetime) -> AlarmReport:
    waiting_since = alarm.waiting_since(at)
    heard_at = None if waiting_since else alarm.acknowledged_at
    again = heard_at + alarm.pause - at if heard_at and alarm.active else None
    return AlarmReport(
        id=alarm.id,
        kind=alarm.kind,
        text=alarm.text,
        priority=alarm.priority,
        technical=KINDS[alarm.kind].technical,
        patient=patient,
        device_id=alarm.device_id,
        bed=bed,
        recording_id=str(alarm.run_id or ""),
        start_at=alarm.start_at,
        end_at=alarm.end_at,
        age_s=round((at - alarm.began_at).total_seconds(), 1),
        last_age_s=round(max(0.0, (at - alarm.last_at).total_seconds()), 1),
        delay_s=round(alarm.delay_s, 1),
        ongoing=alarm.ongoing,
        waiting_since=waiting_since,
        acknowledged_at=heard_at,
        acknowledged_by=alarm.acknowledged_by if heard_at else None,
        sounds_again_s=None if again is None else round(again.total_seconds(), 1),
        unconfirmed=alarm.verdict == "unconfirmed",
        part_of=WORDS.get(alarm.part_of, ""),
        ending=alarm.ending,
        count=alarm.episodes,
    )
