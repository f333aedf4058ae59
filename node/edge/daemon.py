"""The edge: one thread records into the outbox while the other sends what is there."""

import logging
import queue
import sqlite3
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass, field
from datetime import timedelta
from pathlib import Path

from leadwire.codecs.pairing_code import PairingCode
from leadwire.codecs.wire.messages import Flags
from leadwire.dsp.ecg import Limits
from leadwire.dsp.errors import LeadwireError
from leadwire.node.edge.bedside import Bedside
from leadwire.node.edge.clock import SteadyClock
from leadwire.node.edge.cutter import Piece, cut
from leadwire.node.edge.directives import Directives
from leadwire.node.edge.documents import Stream
from leadwire.node.edge.gauge import Gauge
from leadwire.node.edge.keys import Keys, load_keys
from leadwire.node.edge.previewer import Previewer
from leadwire.node.edge.sources import Source
from leadwire.node.edge.spool import Spool
from leadwire.node.edge.uplink import Event, Traffic, Uplink
from leadwire.node.store.folder import EDGE_LOCK, OUTBOX, private_file
from leadwire.transport import watchdog
from leadwire.transport.dating import Dating
from leadwire.transport.link import Deliver, Link
from leadwire.transport.mqtt.address import Broker
from leadwire.transport.mqtt.frames import BrokerLink
from leadwire.transport.outbox import Outbox, OutboxFull

log = logging.getLogger(__name__)

TICK_S = 0.2
BUSY_TICK_S = 0.05  # while something waits for room on the link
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
        self._events: queue.Queue[Event | None] = queue.Queue()
        self._recorded, self._previewer = 0, Previewer()

    def run(self, source: Source, stop: threading.Event) -> Outcome:
        """Run until `stop` is set, or until the source has ended and all of it is settled."""
        settings = self._settings
        with _alone_in(settings.state):
            keys, pair = _keys_for(settings)
            path = private_file(settings.state / OUTBOX)
            with closing(Outbox(path, keys.outbox_envelope, settings.outbox_bytes)) as outbox:
                return self._serve(source, keys, outbox, stop, pair=pair)

    def _serve(
        self, source: Source, keys: Keys, outbox: Outbox, stop: threading.Event, *, pair: bool
    ) -> Outcome:
        settings, clock = self._settings, self._clock
        dating = Dating(outbox.adopt_clock(clock.boot, clock.origin_s, clock.seconds()))
        directives, stream = Directives(settings.state), Stream(keys.device_id)
        bedside = Bedside(keys, outbox, clock, directives, self._events.put)
        spool, link = Spool(outbox, self._events.put), self._link(keys.device_id)
        uplink = Uplink(
            keys,
            stream.token,
            spool,
            self._previewer,
            dating,
            directives,
            pair=pair,
            channel=settings.channel,
        )
        sender = _Sender(self._events, uplink, link, spool, Gauge(bedside, uplink), clock)
        with link, ThreadPoolExecutor(1, "recorder") as pool:
            recording = pool.submit(self._record, source, bedside, stream, sender)
            try:
                sender.deliver(recording, stop)
            finally:
                bedside.stop.set()
                wait([recording])
            sender.part()
            recording.result()
        delivery = uplink.scheduler.delivery
        return Outcome(
            keys.device_id, self._recorded, len(delivery), delivery.repeats, uplink.traffic
        )

    def _link(self, device_id: str) -> Link:
        settings, deliver = self._settings, self._events.put
        if settings.link:
            return settings.link(device_id, deliver)
        return BrokerLink(settings.broker, deliver, hear="down", say="up", device_id=device_id)

    def _record(self, source: Source, bedside: Bedside, stream: Stream, sender: "_Sender") -> None:
        """The recorder's main loop: signal in, segments on disk."""
        spool = sender.spool

        def previewed(piece: Piece | None) -> Piece | None:
            if piece and Flags.LIVE in piece.flags:
                sender.uplink.patient_id = piece.recording.patient.id
                self._previewer.feed(piece, bedside.alarms.heart_rate_bpm)
                self._events.put(None)
            return piece

        pieces = map(previewed, source.pieces(bedside))
        for piece, report in cut(pieces, self._settings.limits, bedside):
            segment = stream.compose(piece, report)
            if Flags.LIVE in piece.flags:
                self._previewer.note(piece, report)
                sender.gauge.live_bytes += len(segment.bundle)
            if not (mark := piece.bookmark_after()):
                spool.put_from_board(segment, piece.acquired_s)
            elif not spool.put_from_file(segment, piece.acquired_s, mark, bedside.stop):
                return
            self._recorded += 1
            if segment.name.number % PRUNE_EVERY == 0:
                with suppress(OutboxFull):
                    kept_s = self._settings.keep_settled.total_seconds()
                    spool.outbox.prune(self._clock.seconds() - kept_s)


@dataclass
class _Sender:
    events: queue.Queue[Event | None]  # None only wakes it
    uplink: Uplink
    link: Link
    spool: Spool
    gauge: Gauge
    clock: SteadyClock

    def deliver(self, recording: Future[None], stop: threading.Event) -> None:
        """The sender's main loop. Whatever ends the recording, what was recorded is delivered."""
        uplink, told = self.uplink, set()
        with watchdog.watched("delivery") as beat:
            while not stop.is_set():
                ended = recording.done()  # asked first, so that the step sees all that it recorded
                self._step()
                beat()
                failure, waiting = ended and recording.exception(), len(uplink.scheduler.delivery)
                if ended and (uplink.settled or uplink.unpaired or (failure and not waiting)):
                    return
                if uplink.revoked and ended:
                    raise LeadwireError(REVOKED)
                if uplink.revoked and REVOKED not in told:
                    told.add(REVOKED)
                    log.error("%s. Recording goes on", REVOKED)
                if failure and "failure" not in told:
                    told.add("failure")
                    log.error("%s. First sending the %d segments that wait", failure, waiting)

    def part(self) -> None:
        deadline_s, scheduler = self.clock.seconds() + PARTING_S, self.uplink.scheduler
        self._step(wait=False)
        while (scheduler.delivery or scheduler.has_news) and self.link.connected:
            if self.clock.seconds() >= deadline_s:
                break
            self._step()
        self.spool.save_overflow()
        if unsaved := self.spool.unsaved:
            raise LeadwireError(f"{unsaved} segments found no room in the outbox and are lost")

    def _step(self, *, wait: bool = True) -> None:
        scheduler = self.uplink.scheduler
        busy = scheduler.delivery and not scheduler.pace.silent
        with suppress(queue.Empty):
            first = self.events.get(wait, BUSY_TICK_S if busy else TICK_S)
            for event in [first, *(self.events.get_nowait() for _ in range(self.events.qsize()))]:
                if event is not None:
                    self.uplink.hear(event, self.clock.seconds())
        if connected := self.link.connected:
            self.uplink.speak(self.link, self.clock.seconds())
        self.gauge.read(connected, self.spool.overflowing)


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
    with closing(sqlite3.connect(private_file(state / EDGE_LOCK), timeout=1)) as lock:
        try:
            lock.execute("PRAGMA journal_mode = OFF")
            lock.execute("BEGIN EXCLUSIVE")
        except sqlite3.OperationalError:
            raise LeadwireError(
                f"another edge is using {state}; give each its own --state"
            ) from None
        yield
