"""Authentic segments that could not be used. Their edges keep copies too."""

from dataclasses import dataclass
from datetime import datetime

import sqlalchemy as sa

from leadwire.node.store.clock import now
from leadwire.node.store.tables.signal import quarantine

KEPT_PER_DEVICE = 100  # so that one faulty device cannot fill the disk
MAX_REASON_CHARACTERS = 200


@dataclass(frozen=True)
class Quarantined:
    device_id: str
    received_at: datetime
    reason: str


def set_aside(db: sa.Connection, device_id: str, digest: bytes, body: bytes, reason: str) -> bool:
    """Keep a segment with the reason. False if it is there already or the device has too many."""
    digests = db.scalars(sa.select(quarantine.c.digest).filter_by(device_id=device_id)).all()
    if digest in digests or len(digests) >= KEPT_PER_DEVICE:
        return False
    printable = "".join(filter(str.isprintable, reason))[:MAX_REASON_CHARACTERS]
    db.execute(
        quarantine.insert().values(
            device_id=device_id, digest=digest, received_at=now(), reason=printable, body=body
        )
    )
    return True


def quarantined(db: sa.Connection) -> list[Quarantined]:
    columns = quarantine.c.device_id, quarantine.c.received_at, quarantine.c.reason
    return [Quarantined(*row) for row in db.execute(sa.select(*columns).order_by(quarantine.c.id))]
