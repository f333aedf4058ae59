"""Paired devices, and who wears them."""

from dataclasses import dataclass, field
from datetime import datetime
from typing import NamedTuple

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


_HISTORIES = (
    sa.select(*assignments.c["device_id", "id", "since", "patient_id"])
    .where(assignments.c.device_id.in_(sa.bindparam("ids", expanding=True)))
    .order_by(assignments.c.id)
)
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


def histories(db: sa.Connection, device_ids: list[str]) -> dict[str, list[Assignment]]:
    """Every assignment of each device, in the order in which they were made."""
    found: dict[str, list[Assignment]] = {device_id: [] for device_id in device_ids}
    for device_id, number, since, patient_id in db.execute(_HISTORIES, {"ids": device_ids}):
        found[device_id].append(Assignment(number, since.timestamp(), patient_id))
    return found


def present_assignments(db: sa.Connection) -> dict[str, Assignment]:
    """Each device's, if it ever had one."""
    last = sa.select(sa.func.max(assignments.c.id)).where(assignments.c.since <= now())
    query = sa.select(assignments).where(
        assignments.c.id.in_(last.group_by(assignments.c.device_id))
    )
    return {
        row.device_id: Assignment(row.id, row.since.timestamp(), row.patient_id)
        for row in db.execute(query)
    }


def wearers(db: sa.Connection) -> dict[str, Wearer]:
    return {
        name: Wearer(each.id, each.patient_id) for name, each in present_assignments(db).items()
    }
