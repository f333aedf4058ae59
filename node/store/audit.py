"""The log of who viewed, exported, acknowledged or changed what. Nothing here deletes from it."""

import logging
import threading
from dataclasses import dataclass
from datetime import datetime, timedelta

import sqlalchemy as sa

from leadwire.node.store.clock import now
from leadwire.node.store.database import Store, StoreUnavailable
from leadwire.node.store.tables.accounts import audit_log

SAME_VIEW = timedelta(minutes=10)

log = logging.getLogger(__name__)

Action = str  # one word, such as "view", "acknowledge" or "user_add"


@dataclass(frozen=True)
class Actor:
    """A user, and where the request came from."""

    name: str
    address: str


@dataclass(frozen=True)
class Entry:
    id: int
    at: datetime
    user_name: str
    address: str
    action: Action
    patient_id: str
    detail: str


def record(
    db: sa.Connection, actor: Actor, action: Action, detail: str = "", patient_id: str = ""
) -> None:
    db.execute(
        audit_log.insert().values(
            at=now(),
            user_name=actor.name,
            address=actor.address,
            action=action,
            patient_id=patient_id,
            detail=detail,
        )
    )


def find_entries(
    db: sa.Connection,
    *,
    user_name: str | None = None,
    patient_id: str | None = None,
    before_id: int | None = None,
    limit: int,
) -> list[Entry]:
    """The entries that match, newest first."""
    query = sa.select(audit_log).order_by(audit_log.c.id.desc()).limit(limit)
    if user_name:
        query = query.where(audit_log.c.user_name == user_name)
    if patient_id:
        query = query.where(audit_log.c.patient_id == patient_id)
    if before_id is not None:
        query = query.where(audit_log.c.id < before_id)
    return [Entry(**row._asdict()) for row in db.execute(query)]


class ViewLog:
    """Records views. Paging through one recording is one view, not one for each request."""

    def __init__(self, store: Store) -> None:
        self._store, self._lock = store, threading.Lock()
        self._recent: dict[tuple[Actor, str, str], datetime] = {}

    def note(self, actor: Actor, what: str, patient_id: str = "") -> None:
        view, since = (actor, what, patient_id), now() - SAME_VIEW
        with self._lock:
            if self._recent.get(view, since) > since:
                return
            self._recent = {seen: at for seen, at in self._recent.items() if at > since}
            self._recent[view] = now()
        try:
            with self._store.writing() as db:
                record(db, actor, "view", what, patient_id)
        except StoreUnavailable as error:  # a full disk must not also blank the ward's screens
            log.error("%s viewed %s, which could not be logged: %s", actor.name, what, error)
