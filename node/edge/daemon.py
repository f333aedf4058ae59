"""The edge: one thread records into the outbox while the other sends what is there."""

import logging
import queue
import sqlite3
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass, field
from datetime import timedelta
from pathlib import Path

from leadwire.codecs.pairing_code import PairingCode
from leadwire.dsp.ecg import Limits
from leadwire.dsp.errors import LeadwireError
from leadwire.node.edge.bedside import Bedside
from leadwire.node.edge.clock import SteadyClock
from leadwire.node.edge.cutter import cut
from leadwire.node.edge.directives import Directives
from leadwire.node.edge.documents import Stream
from leadwire.node.edge.keys import Keys, load_keys
from leadwire.node.edge.sources import Source
from leadwire.node.edge.spool import Spool
from leadwire.node.edge.uplink import Event, Traffic, Uplink
from leadwire.node.store.folder import OUTBOX, private_file
from leadwire.transport.link import Deliver, Link
from leadwire.transport.mqtt.address import Broker
from leadwire.transport.mqtt.frames import BrokerLink
from leadwire.transport.outbox import Outbox, OutboxFull

log = logging.getLogger(__name__)

TICK_S = 0.2
PARTING_S = 2.0  # how long a stopping edge waits for its last receipts
PRUNE_EVERY = 720  # segments, so about once an hour
REVOKED = "the receiver has revoked this device; pair it again with a new --code"


@dataclass(frozen=True)
class EdgeSettings:
    state: Path
    broker: Broker
    code: PairingCode | None = None
    unpaired: bool = False  # record although there is neither a pairing nor a code
    outbox_bytes: int = 1_000_000_000
    keep_settled: timedelta = timedelta(days=3)
    limits: Limits = field(default_factory=Limits)
    channel: Callable[[bytes], bytes | None] | None = None  # what a frame passes before MQTT
    link: Callable[[str, Deliver], Link] | None = None  # made for a device, in place of the broker


@dataclass(frozen=True)
class Outcome:
    device_id: str
    segments_recorded: int
    segments_waiting: int
    repeats: int
    traffic: Traffic


class Edge:
    def __init__(self, settings: EdgeSettings, clock: SteadyClock | None = None) -> None:
        self._settings, self._clock = settings, clock or SteadyClock()
        self._events: queue.Queue[Event] = queue.Queue()
        self._recorded = 0

    def run(self, source: Source, stop: threading.Event) -> Outcome:
        """Run until `stop` is set, or until the source has ended and all of it is settled."""
        settings = self._settings
        with _alone_in(settings.state):
            keys, pair = _keys_for(settings)
            path = private_file(settings.state / OUTBOX)
            with closing(Outbox(path, keys.outbox_envelope, settings.outbox_bytes)) as outbox:
                with suppress(OutboxFull):
                    outbox.adopt_clock(
                        self._clock.boot, self._clock.origin_s, self._clock.seconds()
                    )
                spool = Spool(outbox, self._events.put)
                link = self._link(keys.device_id)
                uplink = Uplink(keys, spool, self._sender(link, keys.device_id), pair=pair)
                bedside = Bedside(
                    keys, outbox, self._clock, Directives(settings.state), self._events.put
                )
                with link, ThreadPoolExecutor(1, "recorder") as pool:
                    recording = pool.submit(self._record, source, bedside, spool)
                    try:
                        self._deliver(uplink, link, recording, stop)
                    finally:
                        bedside.stop.set()
                    recording.result()
                    self._part(uplink, link, spool)
        waiting, repeats = len(uplink.delivery), uplink.delivery.repeats
        return Outcome(keys.device_id, self._recorded, waiting, repeats, uplink.traffic)

    def _link(self, device_id: str) -> Link:
        settings, deliver = self._settings, self._events.put
        if settings.link:
            return settings.link(device_id, deliver)
        return BrokerLink(settings.broker, deliver, hear="down", say="up", device_id=device_id)

    def _record(self, source: Source, bedside: Bedside, spool: Spool) -> None:
        """The recorder's main loop: signal in, segments on disk."""
        stream = Stream(bedside.keys.device_id)
        for piece, report in cut(source.pieces(bedside), self._settings.limits):
            segment = stream.compose(piece, report)
            if not (mark := piece.bookmark_after()):
                spool.put_from_board(segment, piece.acquired_s)
            elif not spool.put_from_file(segment, piece.acquired_s, mark, bedside.stop):
                return
            self._recorded += 1
            if segment.name.number % PRUNE_EVERY == 0:
                with suppress(OutboxFull):
                    kept_s = self._settings.keep_settled.total_seconds()
                    spool.outbox.prune(self._clock.seconds() - kept_s)

    def _deliver(
        self, uplink: Uplink, link: Link, recording: Future[None], stop: threading.Event
    ) -> None:
        """The sender's main loop: segments out, receipts in."""
        told_of_revocation = False
        while not stop.is_set():
            ended = recording.done()  # asked first, so that the step sees all that it recorded
            self._step(uplink, link)
            if ended and (uplink.settled or uplink.unpaired or recording.exception()):
                return
            if uplink.revoked and ended:
                raise LeadwireError(REVOKED)
            if uplink.revoked and not told_of_revocation:
                told_of_revocation = True
                log.error("%s. Recording goes on", REVOKED)

    def _part(self, uplink: Uplink, link: Link, spool: Spool) -> None:
        deadline_s = self._clock.seconds() + PARTING_S
        self._step(uplink, link, wait_s=0)
        while uplink.delivery and link.connected and self._clock.seconds() < deadline_s:
            self._step(uplink, link)
        spool.save_overflow()
        if spool.unsaved:
            raise LeadwireError(
                f"{spool.unsaved} segments found no room in the outbox and are lost"
            )

    def _step(self, uplink: Uplink, link: Link, wait_s: float = TICK_S) -> None:
        with suppress(queue.Empty):
            uplink.hear(self._events.get(timeout=wait_s), self._clock.seconds())
            for _ in range(self._events.qsize()):
                uplink.hear(self._events.get_nowait(), self._clock.seconds())
        if link.connected:
            uplink.speak(self._clock.seconds(), link_busy=link.queued_bytes > 0)

    def _sender(self, link: Link, device_id: str) -> Callable[[bytes], None]:
        def send(frame: bytes) -> None:
            channel = self._settings.channel
            if carried := channel(frame) if channel else frame:
                link.send(device_id, carried)

        return send


def _keys_for(settings: EdgeSettings) -> tuple[Keys, bool]:
    """The edge's keys, and whether it has to pair first."""
    keys, code = load_keys(settings.state), settings.code
    if code and not keys.has_used(code):
        return keys.trying(code), True
    if keys.session or settings.unpaired:
        return keys, False
    raise LeadwireError(
        "this edge is not paired; run `leadwire invite` at the receiver and give its code to --code"
    )


@contextmanager
def _alone_in(state: Path) -> Iterator[None]:
    """Hold a lock that ends with the process. SQLite's works alike on every system."""
    with closing(sqlite3.connect(private_file(state / "edge.lock"), timeout=1)) as lock:
        try:
            lock.execute("PRAGMA journal_mode = OFF")
            lock.execute("BEGIN EXCLUSIVE")
        except sqlite3.OperationalError:
            raise LeadwireError(
                f"another edge is using {state}; give each its own --state"
            ) from None
        yield
