"""How a receiver is doing, for `/healthz` and Prometheus. None of it is patient data."""

import logging
import time
from datetime import timedelta
from typing import Any

import sqlalchemy as sa
from prometheus_client import (
    CollectorRegistry,
    Counter,
    Gauge,
    Histogram,
    ProcessCollector,
    generate_latest,
)

from leadwire.codecs.wire.messages import Verdict
from leadwire.node.receiver.inbox import Inbox
from leadwire.node.receiver.status import SILENT_AFTER
from leadwire.node.store.clock import now
from leadwire.node.store.database import Store, StoreUnavailable
from leadwire.node.store.tables.alarms import alarms
from leadwire.node.store.tables.devices import devices
from leadwire.node.store.tables.signal import quarantine, unanalysed
from leadwire.transport.link import Link

log = logging.getLogger(__name__)

FAULT_LASTS_S = 15  # edges resend sooner, so a fault that persists is met again within this
LATENCY_BUCKETS_S = (0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10)


class Health:
    def __init__(self, store: Store, link: Link | None = None, inbox: Inbox | None = None) -> None:
        self._failed_at_s = float("-inf")
        self._store, self._link, self._inbox = store, link, inbox
        self._registry = registry = CollectorRegistry()
        ProcessCollector(registry=registry)
        self.refused = Counter(
            "leadwire_frames_refused",
            "Frames that were junk, forged or revoked.",
            registry=registry,
        )
        self._answered = Counter(
            "leadwire_segments", "Segments answered, by verdict.", ["verdict"], registry=registry
        )
        self._latency = Histogram(
            "leadwire_acknowledgement_seconds",
            "From a segment's arrival to its receipt.",
            buckets=LATENCY_BUCKETS_S,
            registry=registry,
        )

    def store_failed(self, error: StoreUnavailable) -> None:
        if not self._failing:
            log.error("%s; edges keep their signal until it works again", error)
        self._failed_at_s = time.monotonic()

    @property
    def _failing(self) -> bool:
        return time.monotonic() - self._failed_at_s < FAULT_LASTS_S

    def answered(self, verdict: Verdict, after: timedelta) -> None:
        self._answered.labels(verdict.name.lower()).inc()
        self._latency.observe(after.total_seconds())

    def check(self) -> dict[str, Any]:
        broker = self._link is not None and self._link.connected
        try:
            with self._store.reading() as db:
                db.execute(sa.select(devices.c.id).limit(1))
            database = not self._failing
        except StoreUnavailable:
            database = False
        return {"ok": broker and database, "broker": broker, "database": database}

    def metrics(self) -> bytes:
        """The Prometheus text format."""
        state = self.check()
        gauges = [
            ("broker_up", "1 while connected to the broker.", state["broker"]),
            ("database_up", "1 while the database takes commits.", state["database"]),
            ("frames_shed", "Frames dropped under load.", self._inbox.shed if self._inbox else 0),
            *self._from_store(),
        ]
        momentary = CollectorRegistry()
        for name, meaning, value in gauges:
            Gauge(f"leadwire_{name}", meaning, registry=momentary).set(value)
        return generate_latest(self._registry) + generate_latest(momentary)

    def _from_store(self) -> list[tuple[str, str, float]]:
        def count(table: sa.Table, *conditions: sa.ColumnElement[bool]) -> sa.Select[Any]:
            return sa.select(sa.func.count()).select_from(table).where(*conditions)

        active = devices.c.revoked_at.is_(None)
        heard = devices.c.last_seen > now() - SILENT_AFTER
        backlog = sa.select(sa.func.sum(devices.c.backlog)).where(active)
        unseen = alarms.c.acknowledged_at.is_(None) & (alarms.c.part_of == "")
        queries: list[tuple[str, str, sa.Select[Any]]] = [
            ("devices_paired", "Devices that are paired and not revoked.", count(devices, active)),
            ("devices_sending", "Devices heard from lately.", count(devices, active, heard)),
            ("backlog_segments", "Segments that edges last said were waiting.", backlog),
            ("unanalysed_segments", "Stored segments that await analysis.", count(unanalysed)),
            ("quarantined_segments", "Segments that could not be used.", count(quarantine)),
            ("alarms_unacknowledged", "Alarms that nobody has seen.", count(alarms, unseen)),
        ]
        try:
            with self._store.reading() as db:
                return [(name, text, float(db.scalar(query) or 0)) for name, text, query in queries]
        except StoreUnavailable:
            return []
