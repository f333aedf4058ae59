"""Paired devices, and who wears them."""

from collections.abc import Collection
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any, NamedTuple

import sqlalchemy as sa

from leadwire.dsp.errors import LeadwireError
from leadwire.node.store.clock import now
from leadwire.node.store.intake import UNASSIGNED, Wearer
from leadwire.node.store.runs import HOSPITAL_SOURCES
from leadwire.node.store.tables.devices import assignments, devices


@dataclass(frozen=True)
class Device:
    id: str
    label: str
    secret: bytes = field(repr=False)
    paired_at: datetime
    revoked_at: datetime | None
    last_seen: datetime | None
    backlog: int
    stored: int
    repeats: int
    refused: int


class Assignment(NamedTuple):
    """As made, or with the ID 0, the time before a device had any."""

    id: int = 0
    since_s: float = 0.0
    patient_id: str = ""


def _last_made(*conditions: sa.ColumnElement[bool]) -> sa.Select[tuple[int]]:
    """The ID of each device's last assignment, found without reading the earlier ones."""
    own = sa.select(_made.id).where(_made.device_id == devices.c.id, *conditions)
    return sa.select(own.order_by(_made.id.desc()).limit(1).scalar_subquery()).select_from(devices)


_CALLED = sa.select(devices).where(devices.c.id.in_(sa.bindparam("ids", expanding=True)))
_made = assignments.alias().c
_ASSIGNMENTS = sa.select(assignments).order_by(assignments.c.id)
_NEWEST = _ASSIGNMENTS.where(
    assignments.c.id.in_(_last_made().where(devices.c.id.in_(sa.bindparam("ids", expanding=True))))
)
_PRESENT = _ASSIGNMENTS.where(assignments.c.id.in_(_last_made(_made.since <= sa.bindparam("at"))))
_WEARER = (
    sa.select(assignments.c.id, assignments.c.patient_id)
    .where(assignments.c.device_id == sa.bindparam("device_id"))
    .where(assignments.c.since <= sa.bindparam("moment"))
    .order_by(assignments.c.id.desc())
    .limit(1)
)


def all_devices(db: sa.Connection) -> list[Device]:
    rows = db.execute(sa.select(devices).order_by(devices.c.paired_at))
    return [Device(**row._asdict()) for row in rows]


def devices_called(db: sa.Connection, ids: Collection[str]) -> dict[str, Device]:
    rows = db.execute(_CALLED, {"ids": list(ids)})
    return {row.id: Device(*row) for row in rows}


def find_device(db: sa.Connection, name: str) -> Device:
    """The device with this ID or label."""
    known = all_devices(db)
    matches = [device for device in known if device.id == name] or [
        device for device in known if name and device.label == name
    ]
    if len(matches) != 1:
        problem = "several devices are called" if matches else "no device is called"
        raise LeadwireError(f"{problem} {name!r}; `leadwire status` lists their IDs")
    return matches[0]


def label_of(db: sa.Connection, device_id: str) -> str:
    return db.scalar(sa.select(devices.c.label).where(devices.c.id == device_id)) or ""


def device_id_for(db: sa.Connection, name: str) -> str:
    """The ID behind a label. Any other name stands, since a cart sends signal without pairing."""
    labelled = db.scalar(sa.select(devices.c.id).where(devices.c.label == name))
    return find_device(db, name).id if labelled else name


def revoke(db: sa.Connection, device_id: str) -> None:
    """Refuse everything that a device sends from now on, until it pairs with a new code."""
    db.execute(
        devices.update()
        .where(devices.c.id == device_id, devices.c.revoked_at.is_(None))
        .values(revoked_at=now())
    )


def assign(
    db: sa.Connection, device_id: str, patient_id: str, since: datetime | None = None
) -> None:
    """Say who wears a device from a time on, over anything said before. An empty ID is nobody."""
    if device_id.startswith(HOSPITAL_SOURCES):
        raise LeadwireError(
            f"{device_id} is a monitor that names its own patient; correct it there"
        )
    if since or not patient_id or wearer_at(db, device_id, now()).patient_id != patient_id:
        row = {"device_id": device_id, "patient_id": patient_id, "since": since or now()}
        db.execute(assignments.insert().values(row))


def wearer_at(db: sa.Connection, device_id: str, moment: datetime) -> Wearer:
    row = db.execute(_WEARER, {"device_id": device_id, "moment": moment}).first()
    return Wearer(*row) if row else UNASSIGNED


class Histories:
    """The assignments of some devices. Most signal is newer than the last, and needs no other."""

    def __init__(self, db: sa.Connection, device_ids: list[str]) -> None:
        rows = db.execute(_NEWEST, {"ids": device_ids})
        self._db, self._newest = db, {row.device_id: _assignment(row) for row in rows}
        self._whole: dict[str, list[Assignment]] = {}

    def since(self, device_id: str, earliest_s: float) -> list[Assignment]:
        """At least those that can be in force from a time on, in the order they were made."""
        newest = self._newest.get(device_id)
        if newest is None or newest.since_s <= earliest_s:
            return [newest] if newest else []
        if device_id not in self._whole:
            rows = self._db.execute(_ASSIGNMENTS.filter_by(device_id=device_id))
            self._whole[device_id] = [*map(_assignment, rows)]
        return self._whole[device_id]


def present_assignments(db: sa.Connection) -> dict[str, Assignment]:
    """Each device's, if it ever had one."""
    return {row.device_id: _assignment(row) for row in db.execute(_PRESENT, {"at": now()})}


def _assignment(row: sa.Row[Any]) -> Assignment:
    return Assignment(row.id, row.since.timestamp(), row.patient_id)


def wearers(db: sa.Connection) -> dict[str, Wearer]:
    return {
        name: Wearer(each.id, each.patient_id) for name, each in present_assignments(db).items()
    }
