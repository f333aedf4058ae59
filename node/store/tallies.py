"""Running counts of what devices and strangers have sent."""

from collections.abc import Mapping, Sequence
from datetime import datetime
from typing import NamedTuple

import sqlalchemy as sa

from leadwire.node.store.bulk import ForEach, Given
from leadwire.node.store.database import insert
from leadwire.node.store.tables.base import Moment
from leadwire.node.store.tables.devices import devices
from leadwire.node.store.tables.signal import counters

REFUSED_FROM_STRANGERS = "refused_from_strangers"


class Heard(NamedTuple):
    device_id: str
    at: datetime  # when it last sent something new; an earlier time than is known changes nothing
    waiting: int | None  # at the edge
    new: int
    repeated: int


def _note(given: Given, dialect: sa.Dialect) -> sa.Update:
    column = devices.c
    is_older = given["waiting"].is_(None) | (column.last_seen > given["at"])
    return (
        devices.update()
        .where(column.id == given["device_id"])
        .values(
            last_seen=sa.case((is_older, column.last_seen), else_=given["at"]),
            backlog=sa.func.coalesce(given["waiting"], column.backlog),
            stored=column.stored + given["new"],
            repeats=column.repeats + given["repeated"],
        )
    )


_KINDS = (sa.Text, Moment, sa.BigInteger, sa.BigInteger, sa.BigInteger)
_NOTE_HEARD = ForEach(map(sa.column, Heard._fields, _KINDS), _note)
_LOCK = (
    sa.select(devices.c.id)
    .where(devices.c.id == sa.any_(sa.bindparam("ids", type_=sa.ARRAY(sa.Text))))
    .order_by(devices.c.id)
    .with_for_update()
)


def lock_devices(db: sa.Connection, device_ids: Sequence[str]) -> None:
    """Make other receivers wait for these devices. A fixed order rules out deadlock."""
    if db.dialect.name != "sqlite":  # where a writer holds the whole database anyway
        db.execute(_LOCK, {"ids": list(device_ids)})


def note_heard(db: sa.Connection, heard: Sequence[Heard]) -> None:
    _NOTE_HEARD(db, [each._asdict() for each in heard])


def note_refused(db: sa.Connection, by_device: Mapping[str, int]) -> None:
    """Count frames that failed authentication. An empty ID stands for unknown senders."""
    for device_id, count in sorted(by_device.items()):
        if device_id:
            more = {"refused": devices.c.refused + count}
            db.execute(devices.update().where(devices.c.id == device_id).values(more))
        else:
            db.execute(
                insert(db, counters)
                .values(name=REFUSED_FROM_STRANGERS, value=count)
                .on_conflict_do_update(
                    index_elements=["name"], set_={"value": counters.c.value + count}
                )
            )


def refused_frames(db: sa.Connection) -> int:
    """All frames ever refused, whoever they claimed to be from."""
    strangers = sa.select(counters.c.value).where(counters.c.name == REFUSED_FROM_STRANGERS)
    known = sa.select(sa.func.sum(devices.c.refused))
    return int(db.scalar(strangers) or 0) + int(db.scalar(known) or 0)
