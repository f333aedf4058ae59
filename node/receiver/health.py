"""How a receiver is doing, for `/healthz`, Prometheus and `status`. None of it is patient data."""

import logging
import secrets
import socket
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any, Protocol

from prometheus_client import (
    CollectorRegistry,
    Counter,
    Gauge,
    Histogram,
    ProcessCollector,
    generate_latest,
)
from prometheus_client.core import CounterMetricFamily
from prometheus_client.registry import Collector

from leadwire.codecs.wire.messages import Verdict
from leadwire.node.clinical import words
from leadwire.node.receiver.inbox import Inbox
from leadwire.node.receiver.status import SILENT_AFTER
from leadwire.node.store import installation
from leadwire.node.store.clock import now
from leadwire.node.store.database import Store, StoreUnavailable
from leadwire.transport import watchdog
from leadwire.transport.tcp.certificates import expiry

log = logging.getLogger(__name__)

FAULT_LASTS_S = 15  # edges resend sooner, so a fault that persists is met again within this
ANSWER_S = 3.0  # how long a probe waits for the database
REPORT_EVERY_S = 5.0
OVERDUE = timedelta(seconds=20)  # a receiver that has not reported for this long is not working
EXPIRY_WARNING = timedelta(days=30)
LATENCY_BUCKETS_S = (0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10)
COUNTS = {
    "devices_paired": "Devices that are paired and not revoked.",
    "devices_sending": "Devices heard from lately.",
    "backlog_segments": "Segments that edges last said were waiting.",
    "unanalysed_segments": "Stored segments that await analysis.",
    "quarantined_segments": "Segments that could not be used.",
    "alarms_unacknowledged": "Alarms that nobody has seen.",
}


class Connection(Protocol):
    @property
    def connected(self) -> bool: ...


class _Query:
    """A query that is given up on when the database hangs. It never ties up a second thread."""

    def __init__(self, store: Store, ask: Callable[[Any], Any]) -> None:
        self._store, self._ask = store, ask
        self._answer: Future[Any] | None = None

    def __call__(self) -> Any:
        answer = self._answer
        if answer is None or answer.done():
            answer = self._answer = Future()
            threading.Thread(target=self._run, args=(answer,), daemon=True).start()
        try:
            return answer.result(ANSWER_S)
        except TimeoutError:
            raise StoreUnavailable(self._store.name, "it does not answer") from None

    def _run(self, answer: Future[Any]) -> None:
        try:
            with self._store.reading() as db:
                found = self._ask(db)
            answer.set_result(found)
        except Exception as error:
            answer.set_exception(error)


@dataclass(eq=False)
class _Shed(Collector):
    count: int

    def collect(self) -> Iterator[CounterMetricFamily]:
        yield CounterMetricFamily("leadwire_frames_shed", "Frames dropped under load.", self.count)


class Health:
    def __init__(
        self, store: Store, link: Connection | None = None, inbox: Inbox | None = None
    ) -> None:
        self._failed_at_s, self._failure = float("-inf"), ""
        self._store, self._link, self._inbox = store, link, inbox
        self._probe = _Query(store, installation.identity)
        self._count = _Query(store, lambda db: installation.counts(db, now() - SILENT_AFTER))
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
        self._failed_at_s, self._failure = time.monotonic(), error.cause

    @property
    def _failing(self) -> bool:
        return time.monotonic() - self._failed_at_s < FAULT_LASTS_S

    def answered(self, verdict: Verdict, after: timedelta) -> None:
        self._answered.labels(verdict.name.lower()).inc()
        self._latency.observe(after.total_seconds())

    def check(self) -> dict[str, Any]:
        """`problems` has a sentence for each thing that is wrong."""
        broker = self._link is not None and self._link.connected
        try:
            self._probe()
            failure = self._failure if self._failing else ""
        except StoreUnavailable as error:
            failure = error.cause
        problems = [
            *([f"the database cannot be used: {failure}"] if failure else []),
            *([] if broker else ["the broker cannot be reached"]),
            *watchdog.problems(),
        ]
        return {"ok": not problems, "broker": broker, "database": not failure, "problems": problems}

    @contextmanager
    def reporting(self) -> Iterator[None]:
        """While the block runs, keep a note in the database of how we are, for `status`."""
        stop, name = threading.Event(), secrets.token_hex(8)

        def note(problems: list[str]) -> None:
            with suppress(StoreUnavailable), self._store.writing(durable=False) as db:
                installation.report(db, name, socket.gethostname(), problems)

        def report() -> None:
            said, said_s = None, 0.0
            while not stop.wait(watchdog.LOOK_S):
                problems = self.check()["problems"]
                if problems != said or time.monotonic() - said_s > REPORT_EVERY_S:
                    note(problems)
                    said, said_s = problems, time.monotonic()
            with suppress(StoreUnavailable), self._store.writing(durable=False) as db:
                installation.withdraw(db, name)

        note([])  # or one that froze in its first second would never be missed
        thread = threading.Thread(target=report, name="health", daemon=True)
        thread.start()
        try:
            yield
        finally:
            stop.set()
            thread.join(ANSWER_S)

    def metrics(self) -> bytes:
        """The Prometheus text format."""
        state, shed = self.check(), self._inbox.shed if self._inbox else 0
        gauges = [
            ("healthy", "1 while /healthz passes.", state["ok"]),
            ("broker_up", "1 while connected to the broker.", state["broker"]),
            ("database_up", "1 while the database takes commits.", state["database"]),
            ("frames_shed", "Frames dropped under load.", shed),
        ]
        with suppress(StoreUnavailable):
            gauges += [(name, COUNTS[name], value) for name, value in self._count().items()]
        momentary = CollectorRegistry()
        for name, meaning, value in gauges:
            Gauge(f"leadwire_{name}", meaning, registry=momentary).set(value)
        apart = CollectorRegistry()  # one registry would not hold both under this name
        apart.register(_Shed(shed))
        return b"".join(map(generate_latest, (self._registry, momentary, apart)))


def note_certificates(store: Store, paths: Iterable[Path | None]) -> None:
    """Remember when the certificates in use expire, so that `status` can warn of it."""
    expiries = {str(path.resolve()): at for path in paths if path and (at := expiry(path))}
    with store.writing() as db:
        installation.note_certificates(db, expiries)
    for warning in _expiring(expiries):
        log.warning("%s", warning)


def _expiring(expiries: dict[str, datetime]) -> list[str]:
    return [
        f"The certificate {path} {'expired' if at < now() else 'expires'} on {at:%F}. "
        "Renew it (`leadwire setup --renew`, if setup made it) and restart the receiver."
        for path, at in expiries.items()
        if at - now() < EXPIRY_WARNING
    ]


def gather(store: Store) -> dict[str, Any]:
    """What `status` says of the receivers, the gateways and the certificates."""
    with store.reading() as db:
        reports, expiries = installation.reports(db), installation.certificates(db)
        gateways = installation.gateways(db)
    running = [report for report in reports if now() - report.reported_at < OVERDUE]
    warnings = [
        f"The receiver on {report.host} has a problem: {problem}."
        for report in running
        for problem in report.problems
    ]
    if reports and not running:
        ago = words.duration((now() - reports[0].reported_at).total_seconds())
        warnings.append(
            f"The receiver on {reports[0].host} last reported {ago} ago. It has died, is frozen "
            "or cannot write to the database, so no alarm is being raised."
        )
    return {
        "receivers": [
            {"host": each.host, "time": each.reported_at.isoformat(), "problems": each.problems}
            for each in running
        ],
        "gateways": gateways,
        "certificates": [
            {"path": path, "expires_at": at.isoformat()} for path, at in expiries.items()
        ],
        "warnings": warnings + _expiring(expiries),
    }
