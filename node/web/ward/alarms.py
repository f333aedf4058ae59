"""Alarms as people are told of them."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from typing import get_args

import sqlalchemy as sa

from leadwire.codecs.nomenclature import EPISODES
from leadwire.node.clinical.alarm_kinds import PRIORITIES, Priority
from leadwire.node.store.alarms import Alarm
from leadwire.node.store.clock import now
from leadwire.node.store.runs import get_run
from leadwire.node.store.tables.alarms import alarms
from leadwire.node.store.tables.signal import runs
from leadwire.node.web.people import Person, person

MAX_SHOWN = 100  # lines on the ward's list; the less urgent appear as these are acknowledged
WORDS: dict[str, str] = {kind: code.meaning for kind, code in EPISODES.items()}

_ALARMS = sa.select(alarms, runs.c.device_id, runs.c.patient_id).join(runs)


@dataclass(frozen=True)
class AlarmReport:
    id: int
    kind: str
    text: str
    priority: Priority
    patient: Person
    device_id: str
    recording_id: str
    start_at: datetime
    end_at: datetime
    age_s: float  # since it began
    delay_s: float  # how old it was when it reached the receiver
    acknowledged_at: datetime | None
    acknowledged_by: str | None
    count: int = 1  # on the ward, it stands for earlier ones of its kind too


def urgency(kind: str) -> int:
    """A sort key that puts the most urgent kind first."""
    levels = get_args(Priority)
    return levels.index(PRIORITIES[kind]) if kind in PRIORITIES else len(levels)


def alarm_by_id(db: sa.Connection, alarm_id: int) -> Alarm | None:
    return next(iter(_with_ids(db, [alarm_id])), None)


def report(db: sa.Connection, found: Sequence[Alarm]) -> list[AlarmReport]:
    their_runs = (get_run(db, run_id) for run_id in {alarm.run_id for alarm in found})
    patients = {run.id: person(db, run.patient) for run in their_runs if run}
    return [
        AlarmReport(
            alarm.id,
            alarm.kind,
            WORDS[alarm.kind],
            alarm.priority,
            patients[alarm.run_id],
            alarm.device_id,
            str(alarm.run_id),
            alarm.start_at,
            alarm.end_at,
            round((now() - alarm.began_at).total_seconds(), 1),
            round(alarm.delay_s, 1),
            alarm.acknowledged_at,
            alarm.acknowledged_by,
        )
        for alarm in found
        if alarm.run_id in patients
    ]


def waiting_alarms(db: sa.Connection) -> list[AlarmReport]:
    """The latest unacknowledged alarm of each kind in each recording, the most urgent first."""
    groups = db.execute(
        sa.select(sa.func.max(alarms.c.id), alarms.c.kind, sa.func.count())
        .where(alarms.c.acknowledged_at.is_(None))
        .group_by(alarms.c.run_id, alarms.c.kind)
    )
    shown = sorted(groups, key=lambda group: (urgency(group[1]), -group[0]))[:MAX_SHOWN]
    counts = {latest: count for latest, _, count in shown}
    latest = sorted(_with_ids(db, counts), key=lambda alarm: (urgency(alarm.kind), -alarm.id))
    return [replace(each, count=counts[each.id]) for each in report(db, latest)]


def _with_ids(db: sa.Connection, ids: Iterable[int]) -> list[Alarm]:
    return [Alarm(**row._asdict()) for row in db.execute(_ALARMS.where(alarms.c.id.in_(list(ids))))]
