"""Contradictions that leadwire will not resolve by guessing."""

import logging
from hashlib import sha256
from typing import Any

import sqlalchemy as sa

from leadwire.dsp.errors import LeadwireError
from leadwire.node.store.clock import now
from leadwire.node.store.database import insert
from leadwire.node.store.tables.hospital import conflicts

log = logging.getLogger(__name__)

IS_OPEN = conflicts.c.settled_at.is_(None)


def flag(
    db: sa.Connection,
    patient_id: str,
    reason: str,
    evidence: bytes = b"",
    *,
    disputes_id: bool = False,
) -> None:
    """Keep a conflict, once however often it comes up."""
    added = db.scalar(
        insert(db, conflicts)
        .values(
            digest=sha256(ascii((patient_id, reason)).encode() + evidence).digest(),
            patient_id=patient_id,
            disputes_id=disputes_id,
            reason=reason,
            evidence=evidence,
            raised_at=now(),
        )
        .on_conflict_do_nothing()
        .returning(conflicts.c.id)
    )
    if added:
        log.warning("conflict %d needs a person; `leadwire forward list` describes it", added)


def list_open(db: sa.Connection, limit: int) -> list[dict[str, Any]]:
    query = sa.select(*conflicts.c["id", "patient_id", "reason", "raised_at"]).where(IS_OPEN)
    return [
        row._asdict() | {"raised_at": row.raised_at.isoformat(timespec="seconds")}
        for row in db.execute(query.order_by(conflicts.c.id).limit(limit))
    ]


def is_disputed(db: sa.Connection, patient_id: str) -> bool:
    return bool(db.scalar(sa.select(sa.exists().where(_dispute(patient_id)))))


def end_dispute(db: sa.Connection, patient_id: str) -> None:
    db.execute(conflicts.update().where(_dispute(patient_id)).values(settled_at=now()))


def dismiss(db: sa.Connection, conflict_id: int) -> None:
    done = conflicts.update().where(conflicts.c.id == conflict_id, IS_OPEN).values(settled_at=now())
    if not db.execute(done).rowcount:
        raise LeadwireError(f"no conflict {conflict_id} is open; `leadwire forward list` has them")


def _dispute(patient_id: str) -> sa.ColumnElement[bool]:
    return sa.and_(conflicts.c.patient_id == patient_id, conflicts.c.disputes_id, IS_OPEN)
