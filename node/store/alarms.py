"""Alarms: episodes that someone should look at, each stored once however often it is reported."""

from dataclasses import dataclass
from datetime import datetime, timedelta

import sqlalchemy as sa

from leadwire.node.clinical.alarm_kinds import PRIORITIES, Priority
from leadwire.node.store.clock import now
from leadwire.node.store.runs import Run
from leadwire.node.store.tables.alarms import alarms
from leadwire.node.store.tables.signal import runs

SAME_EPISODE = timedelta(seconds=2)  # the edge and the receiver place its ends a little apart


@dataclass(frozen=True)
class Alarm:
    id: int
    run_id: int
    kind: str
    start_at: datetime
    end_at: datetime
    began_at: datetime
    stored_at: datetime
    acknowledged_at: datetime | None
    acknowledged_by: str | None
    device_id: str
    patient_id: str

    @property
    def priority(self) -> Priority:
        return PRIORITIES[self.kind]

    @property
    def delay_s(self) -> float:
        """How old the episode already was when the receiver learned of it."""
        return max(0.0, (self.stored_at - self.began_at).total_seconds())


def raise_alarm(
    db: sa.Connection, run: Run, kind: str, start_at: datetime, end_at: datetime
) -> None:
    """Store an alarm, or lengthen the one that this episode continues."""
    known = db.execute(
        sa.select(alarms.c.id, alarms.c.start_at, alarms.c.end_at).where(
            alarms.c.run_id == run.id,
            alarms.c.kind == kind,
            alarms.c.end_at >= start_at - SAME_EPISODE,
            alarms.c.start_at <= end_at + SAME_EPISODE,
        )
    ).first()
    if known:
        start_at, end_at = min(start_at, known.start_at), max(end_at, known.end_at)
    began_at = run.acquired_at - (run.end_at - start_at) if run.live else start_at
    times = {"start_at": start_at, "end_at": end_at, "began_at": began_at}
    if not known:
        db.execute(alarms.insert().values(run_id=run.id, kind=kind, stored_at=now(), **times))
    elif (start_at, end_at) != (known.start_at, known.end_at):
        db.execute(alarms.update().where(alarms.c.id == known.id).values(times))


def find_alarms(
    db: sa.Connection,
    *,
    run_id: int | None = None,
    patient_id: str | None = None,
    unacknowledged: bool = False,
    limit: int | None = None,
) -> list[Alarm]:
    """Alarms, the latest to be stored first."""
    query = sa.select(alarms, runs.c.device_id, runs.c.patient_id).join(runs)
    if run_id is not None:
        query = query.where(alarms.c.run_id == run_id)
    if patient_id is not None:
        query = query.where(runs.c.patient_id == patient_id)
    if unacknowledged:
        query = query.where(alarms.c.acknowledged_at.is_(None))
    rows = db.execute(query.order_by(alarms.c.id.desc()).limit(limit))
    return [Alarm(**row._asdict()) for row in rows]


def acknowledge(db: sa.Connection, alarm_id: int, by: str) -> bool:
    """Record who has seen an alarm. False if it does not exist or someone else was first."""
    done = db.execute(
        alarms.update()
        .where(alarms.c.id == alarm_id, alarms.c.acknowledged_at.is_(None))
        .values(acknowledged_at=now(), acknowledged_by=by)
    )
    return done.rowcount == 1
