"""Feeds: what one monitor sends of one patient, as HL7 messages that follow one another."""

import secrets
from dataclasses import dataclass, fields, replace
from datetime import datetime

import sqlalchemy as sa

from leadwire.node.store.database import insert
from leadwire.node.store.runs import Run
from leadwire.node.store.tables.devices import devices
from leadwire.node.store.tables.hospital import feeds, run_parts
from leadwire.node.store.tables.signal import runs, segments

RUNS_AT_ONCE = 16  # of one feed, if it sends each lead in messages of its own
SECRET_BYTES = 32


@dataclass(frozen=True)
class Feed:
    key: str
    origin: str  # the key, less the location; the tokens of its runs begin with it
    device_id: str
    heard_at: datetime
    stated_end: datetime | None = None  # of its last message's signal, on the monitor's clock
    live: bool = False


_FEEDS = sa.select(*(feeds.c[field.name] for field in fields(Feed)))


def lock_feed(db: sa.Connection, key: str, origin: str, sender: str, at: datetime) -> Feed:
    """A feed, which is new if need be. It has its sender's name unless another feed has that."""
    known = _FEEDS.where(feeds.c.key == key).with_for_update()
    for device_id in (sender, f"{sender}:{key[:6]}", f"{sender}:{key}"):
        if row := db.execute(known).first():
            return Feed(*row)
        new = {"key": key, "origin": origin, "device_id": device_id, "heard_at": at}
        db.execute(insert(db, feeds).values(new).on_conflict_do_nothing())
    return Feed(*db.execute(known).one())


def live_elsewhere(db: sa.Connection, feed: Feed) -> list[Feed]:
    """The live feeds of the same sender and patient, at other locations."""
    others = _FEEDS.where(feeds.c.origin == feed.origin, feeds.c.key != feed.key, feeds.c.live)
    return [Feed(*row) for row in db.execute(others.with_for_update())]


def relocate(db: sa.Connection, feed: Feed, key: str, label: str) -> Feed:
    """Let a feed take the place of one that has only just been made."""
    db.execute(feeds.delete().filter_by(key=key))
    db.execute(feeds.update().filter_by(key=feed.key).values(key=key))
    db.execute(devices.update().filter_by(id=feed.device_id).values(label=label))
    return replace(feed, key=key)


def save_feed(db: sa.Connection, feed: Feed, label: str, bed: str, patient_id: str) -> None:
    """A live feed is a device on the ward. Nobody knows its secret, so it takes no frames."""
    state = {"heard_at": feed.heard_at, "stated_end": feed.stated_end, "live": feed.live}
    this = feeds.update().where(feeds.c.key == feed.key)
    db.execute(this.values(**state, bed=bed, patient_id=patient_id))
    if feed.live:
        secret, heard = secrets.token_bytes(SECRET_BYTES), {"last_seen": feed.heard_at}
        row = {"id": feed.device_id, "label": label, "secret": secret, "paired_at": feed.heard_at}
        more = heard | {"revoked_at": None, "stored": devices.c.stored + 1}
        upsert = insert(db, devices).values(row | heard | {"stored": 1})
        db.execute(upsert.on_conflict_do_update(index_elements=["id"], set_=more))


def open_runs(db: sa.Connection, feed: Feed) -> list[tuple[Run, str]]:
    """The newest runs that a feed's next message may continue, each with its token."""
    query = sa.select(runs).where(
        runs.c.device_id == feed.device_id,
        runs.c.token.startswith(feed.origin),
        ~sa.exists().where(run_parts.c.run_id == runs.c.id),
    )
    rows = db.execute(query.order_by(runs.c.id.desc()).limit(RUNS_AT_ONCE))
    return [(Run.from_row(row), row.token) for row in rows]


def next_number(db: sa.Connection, device_id: str, stream: str) -> int:
    last = sa.select(sa.func.max(segments.c.number)).filter_by(device_id=device_id, stream=stream)
    return 1 + (db.scalar(last) or 0)


def keep_open(db: sa.Connection, run_id: int, *, live: bool) -> None:
    """More of a run may follow."""
    db.execute(runs.update().where(runs.c.id == run_id).values(live=live, ended=False))


def end_feeds(db: sa.Connection, *, unless: str = "", **equal: str) -> None:
    """End the monitoring of a `patient_id`, or in a `bed`, except by the feeds of one patient."""
    others = feeds.c.patient_id != unless if unless else sa.true()
    ended = feeds.update().filter_by(**equal).where(feeds.c.live, others).values(live=False)
    _end_runs(db, list(db.scalars(ended.returning(feeds.c.device_id))))


def has_idle(db: sa.Connection, before: datetime) -> bool:
    return bool(db.scalar(sa.select(sa.exists().where(feeds.c.heard_at < before))))


def forget_idle(db: sa.Connection, before: datetime) -> None:
    """Take the feeds that were last heard before a time off the ward, and free their names."""
    idle = feeds.delete().where(feeds.c.heard_at < before)
    device_ids = list(db.scalars(idle.returning(feeds.c.device_id)))
    _end_runs(db, device_ids)
    db.execute(devices.delete().where(devices.c.id.in_(device_ids)))


def _end_runs(db: sa.Connection, device_ids: list[str]) -> None:
    if device_ids:
        theirs = runs.c.device_id.in_(device_ids) & ~runs.c.ended
        db.execute(runs.update().where(theirs).values(ended=True))
