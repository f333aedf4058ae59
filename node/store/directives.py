"""What the hospital tells a device: named values that are sent until the edge confirms them."""

import json
from collections import defaultdict
from collections.abc import Collection

import sqlalchemy as sa

from leadwire.codecs.wire.layers import Directive
from leadwire.node.store.clock import now
from leadwire.node.store.database import insert
from leadwire.node.store.devices import wearer_at
from leadwire.node.store.tables.devices import assignments, directives

_WEARER = (
    sa.select(sa.func.coalesce(sa.func.max(assignments.c.id), 0))
    .where(assignments.c.device_id == directives.c.device_id)
    .where(assignments.c.since <= sa.bindparam("now"))
    .scalar_subquery()
)
_OF_DEVICES = sa.select(directives, _WEARER.label("present_assignment")).where(
    directives.c.device_id.in_(sa.bindparam("ids", expanding=True))
)


def direct(
    db: sa.Connection, device_id: str, name: str, value: object, *, for_wearer: bool = False
) -> Directive:
    """Set a value, or clear it with None. One `for_wearer` clears when the device passes on."""
    key = {"device_id": device_id, "name": name}
    before = db.scalar(sa.select(directives.c.version).filter_by(**key)) or 0
    # Versions are times, so that they keep rising after the database is restored from a backup.
    version = max(before + 1, round(now().timestamp() * 1000))
    directive = Directive(name, version, json.dumps(value, ensure_ascii=False))
    row = {
        "version": directive.version,
        "value": directive.value,
        "assignment_id": wearer_at(db, device_id, now()).assignment_id if for_wearer else None,
        "confirmed_by": "",
    }
    upsert = insert(db, directives).values(key | row)
    db.execute(upsert.on_conflict_do_update(index_elements=list(key), set_=row))
    return directive


def is_confirmed(db: sa.Connection, device_id: str, name: str) -> bool:
    """Whether the edge holds the present value. It does if none was ever set."""
    rows = db.execute(_OF_DEVICES, {"ids": [device_id], "now": now()})
    return all(
        row.confirmed_by and row.assignment_id in (None, row.present_assignment)
        for row in rows
        if row.name == name
    )


def confirm(db: sa.Connection, device_id: str, stream: str, name: str, version: int) -> None:
    which = {"device_id": device_id, "name": name, "version": version}
    db.execute(directives.update().filter_by(**which).values(confirmed_by=stream))


def unconfirmed(
    db: sa.Connection, starts: Collection[tuple[str, str]]
) -> dict[tuple[str, str], list[Directive]]:
    """What each device and stream has yet to confirm. A restored edge may have lost any."""
    held = defaultdict(list)
    ids = list({device_id for device_id, _ in starts})
    for row in db.execute(_OF_DEVICES, {"ids": ids, "now": now()}).all():
        if row.assignment_id in (None, row.present_assignment):
            directive = Directive(row.name, row.version, row.value)
            held[row.device_id].append((directive, row.confirmed_by))
        else:
            held[row.device_id].append((direct(db, row.device_id, row.name, None), ""))
    return {
        (device_id, stream): [each for each, by in held[device_id] if by != stream]
        for device_id, stream in starts
    }
