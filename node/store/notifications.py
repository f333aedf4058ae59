"""The queue of notifications. It holds no text: that is written from the alarm at each try."""

from dataclasses import dataclass
from datetime import datetime, timedelta

import sqlalchemy as sa

from leadwire.node.store.database import insert
from leadwire.node.store.tables.alarms import notifications

_column = notifications.c


@dataclass(frozen=True)
class Notification:
    id: int
    alarm_id: int
    attempts: int


def is_queued(db: sa.Connection, target: str, alarm_id: int, due_at: datetime) -> bool:
    query = sa.select(_column.id).filter_by(target=target, alarm_id=alarm_id, due_at=due_at)
    return db.scalar(query) is not None


def queue(db: sa.Connection, target: str, alarm_id: int, due_at: datetime) -> None:
    """It takes the place of any earlier one of this alarm that has yet to get through."""
    key = {"target": target, "alarm_id": alarm_id}
    earlier = notifications.update().filter_by(**key).where(_column.due_at < due_at)
    db.execute(earlier.values(next_try_at=None))
    row = key | {"due_at": due_at, "attempts": 0, "next_try_at": due_at}
    db.execute(insert(db, notifications).on_conflict_do_nothing(), row)


def due(db: sa.Connection, target: str, at: datetime) -> list[Notification]:
    query = sa.select(*_column["id", "alarm_id", "attempts"]).where(
        _column.target == target, _column.next_try_at <= at
    )
    return [Notification(*row) for row in db.execute(query.order_by(_column.id))]


def claim(db: sa.Connection, notification: Notification, again_at: datetime) -> bool:
    """Count an attempt, and say when the next is due. False if another receiver was first."""
    untouched = notifications.update().filter_by(id=notification.id, attempts=notification.attempts)
    attempt = untouched.where(_column.next_try_at.is_not(None))
    counted = attempt.values(attempts=notification.attempts + 1, next_try_at=again_at)
    return bool(db.execute(counted).rowcount)


def finish(db: sa.Connection, notification: Notification) -> None:
    db.execute(notifications.update().filter_by(id=notification.id).values(next_try_at=None))


def is_failing(db: sa.Connection, at: datetime) -> bool:
    """Whether one that is still being tried has failed before."""
    tried = _column.next_try_at > at - timedelta(minutes=1)
    return db.scalar(sa.select(_column.id).where(tried, _column.attempts > 1).limit(1)) is not None
