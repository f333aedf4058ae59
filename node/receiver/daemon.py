"""The receiver: open, store, acknowledge. Analysis and forwarding work from the stored rows."""

import logging
import threading
import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import timedelta

from leadwire.codecs.recording import SEGMENT_S
from leadwire.codecs.wire.envelope import Kind, Session
from leadwire.codecs.wire.layers import MAX_RECORDS, Directive, Down, greeted
from leadwire.codecs.wire.messages import (
    Receipt,
    Verdict,
    decode_spans,
    encode_receipts,
    encode_spans,
)
from leadwire.dsp.ecg import Limits
from leadwire.dsp.errors import FormatError
from leadwire.node.receiver import ingest
from leadwire.node.receiver.analysis_process import analysis_process
from leadwire.node.receiver.health import Health
from leadwire.node.receiver.housekeeping import housekeeping
from leadwire.node.receiver.inbox import STRANGER, Frame, Inbox, session_for
from leadwire.node.receiver.pairing_desk import PairingDesk
from leadwire.node.receiver.parcels import Parcel, unpack
from leadwire.node.store.clock import now
from leadwire.node.store.database import Store, StoreUnavailable
from leadwire.node.store.devices import all_devices
from leadwire.node.store.installation import identity
from leadwire.node.store.inventory import lacking
from leadwire.node.store.streams import watched_edges
from leadwire.node.store.tallies import note_refused
from leadwire.transport import watchdog
from leadwire.transport.mqtt.address import Broker
from leadwire.transport.mqtt.frames import BrokerLink

log = logging.getLogger(__name__)

TICK_S = 0.2
BATCH_S = 0.05  # of reading frames; they then commit together
RETRY_S = 1.0
INVENTORY_SHARE = 0.02  # of our time; the most that one device's inventories may take
PREVIEWS_PER_S = 100  # from all watched edges together; a larger ward gets them less often
DIRECT_AGAIN_S, SLOW_BYTES_PER_S = 4.0, 50
MAX_SPANS = 2048  # in an inventory or in its answer


class Receiver:
    def __init__(
        self,
        store: Store,
        broker: Broker,
        *,
        keep: timedelta | None = None,
        limits: Limits | None = None,
    ) -> None:
        self._store, self._keep, self._limits = store, keep, limits or Limits()
        self._inbox, self._desk = Inbox(store), PairingDesk(store)
        with store.reading() as db:  # only receivers of one database may split the frames
            share = identity(db) if db.dialect.name == "postgresql" else None
        self._link = BrokerLink(broker, self._inbox.put, hear="up", say="down", share=share)
        self._refusals_saved_s = 0.0
        self._next_inventory_s: dict[str, float] = {}
        self._directed: dict[tuple[bytes, str, int], float] = {}  # until when each may rest
        self._preview_every_s = self._looked_s = 0.0
        self.health = Health(store, self._link, self._inbox)

    def run(self, stop: threading.Event) -> None:
        """Serve until `stop` is set."""
        analysis = analysis_process(self._store.url, self._limits)
        chores, watched = housekeeping(self._store, self._keep), watchdog.watched("storing")
        with self._link, analysis, chores, self.health.reporting(), watched as beat:
            while not stop.is_set():
                beat()
                began_s = time.monotonic()
                try:
                    # A commit costs as much as six segments, so a busy ward's frames gather first.
                    if self.step() > 1:
                        stop.wait(began_s + BATCH_S - time.monotonic())
                except StoreUnavailable as error:  # nothing was acknowledged, so nothing is lost
                    self.health.store_failed(error)
                    stop.wait(RETRY_S)

    def step(self) -> int:
        """The main loop's body: read what has come, commit it, and only then acknowledge.

        Returns how many devices it served.
        """
        if self._inbox.reconnected:
            self._greet()
        parcels = []
        for frame in self._inbox.take(TICK_S, BATCH_S):
            with self._refusing(frame):
                if frame.session is None:
                    self._link.send(frame.device_id, self._desk.reply_to(frame))
                elif frame.revoked:
                    self._tell(frame.session, Kind.REVOKED)
                    raise FormatError("the device is revoked")
                else:
                    parcels.append(unpack(frame))
                    if frame.kind == Kind.INVENTORY:
                        self._answer_inventory(frame.session, frame)
        if parcels:
            self._look_around()
        self._acknowledge(parcels, ingest.commit(self._store, parcels))
        self._save_refusals()
        return len({parcel.frame.device_id for parcel in parcels})

    def _acknowledge(self, parcels: list[Parcel], answers: list[ingest.Answer | None]) -> None:
        """One frame for each edge, however many of its frames were in the batch."""
        receipts: dict[tuple[Session, bytes], list[Receipt]] = defaultdict(list)
        last = {}
        for parcel, answer in zip(parcels, answers, strict=True):
            if answer is None:
                continue
            frame, stream = parcel.frame, parcel.answer_to[0] if parcel.answer_to else b""
            if frame.session and (stream or answer.receipts):
                receipts[frame.session, stream] += answer.receipts
                last[frame.session, stream] = parcel, answer
            for receipt in answer.receipts:
                if receipt.verdict != Verdict.INCOMPLETE:
                    self.health.answered(receipt.verdict, now() - frame.received_at)
        for (session, stream), (parcel, answer) in last.items():
            if not parcel.answer_to:
                self._tell(session, Kind.RECEIPTS, encode_receipts(receipts[session, stream]))
                continue
            at = now()
            down = Down(
                *parcel.answer_to,
                at.timestamp(),
                max(0.0, (at - parcel.frame.received_at).total_seconds()),
                answer.heard,
                self._preview_every_s,
                tuple(receipts[session, stream]),
                self._directives_due(stream, answer.directives),
            )
            self._tell(session, Kind.DOWN, down.encode())

    def _directives_due(self, stream: bytes, pending: list[Directive]) -> tuple[Directive, ...]:
        """Not in every answer, or a long one would fill a thin link."""
        now_s, due = time.monotonic(), []
        for directive in pending[:MAX_RECORDS]:
            key = stream, directive.name, directive.version
            if now_s >= self._directed.get(key, 0):
                self._directed[key] = (
                    now_s + DIRECT_AGAIN_S + len(directive.value) / SLOW_BYTES_PER_S
                )
                due.append(directive)
        return tuple(due)

    def _look_around(self) -> None:
        """Once a second: does anyone watch, and how many previews can we take?"""
        now_s = time.monotonic()
        if now_s - self._looked_s < 1:
            return
        with self._store.reading() as db:
            every_s = watched_edges(db) / PREVIEWS_PER_S
        self._preview_every_s = every_s if every_s < SEGMENT_S / 2 else 0.0
        self._directed = {key: at_s for key, at_s in self._directed.items() if at_s > now_s}
        self._looked_s = now_s

    def _greet(self) -> None:
        """Tell every edge that we are here, so that it resends now and lists what it kept."""
        with self._store.reading() as db:
            paired = [device for device in all_devices(db) if not device.revoked_at]
        self._inbox.reconnected = False
        for device in paired:
            self._tell(session_for(device.secret, device.id), Kind.HELLO)

    def _answer_inventory(self, session: Session, frame: Frame) -> None:
        began_s, kept = time.monotonic(), decode_spans(frame.body)[:MAX_SPANS]
        if len(kept) == 1 and greeted(kept[0]) is not None:
            return  # to say that we lack it would be to say that we know no layers
        if began_s < self._next_inventory_s.get(frame.device_id, 0):
            return  # the edge asks again
        with self._store.reading() as db:
            holes = [hole for span in kept for hole in lacking(db, frame.device_id, span)]
        self._tell(session, Kind.WANTED, encode_spans(holes[:MAX_SPANS]))
        rest_s = (time.monotonic() - began_s) / INVENTORY_SHARE
        self._next_inventory_s[frame.device_id] = began_s + rest_s

    def _tell(self, session: Session, kind: Kind, body: bytes = b"") -> None:
        self._link.send(session.down.device_id, session.down.seal(kind, body))

    @contextmanager
    def _refusing(self, frame: Frame) -> Iterator[None]:
        try:
            yield
        except FormatError:
            self._inbox.refused[frame.device_id if frame.session else STRANGER] += 1

    def _save_refusals(self) -> None:
        """At most once a second, so that a flood of junk does not become a flood of commits."""
        if self._inbox.refused and time.monotonic() - self._refusals_saved_s > 1:
            with self._store.writing() as db:
                note_refused(db, self._inbox.refused)
            self.health.refused.inc(self._inbox.refused.total())
            self._inbox.refused.clear()
            self._refusals_saved_s = time.monotonic()
