"""Frames that wait for the receiver, served fairly so that no sender can starve another.

Every frame is authenticated before it takes a place in its device's queue. Junk therefore costs
one cipher call and displaces nothing, even if it is published on a real device's topic.
"""

import queue
import time
from collections import Counter, deque
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from functools import lru_cache

from leadwire.codecs.wire.envelope import MAX_FRAME_BYTES, Kind, Session, kind_of, nonce_of
from leadwire.dsp.errors import FormatError
from leadwire.node.store.clock import now
from leadwire.node.store.database import Store
from leadwire.node.store.devices import devices_called
from leadwire.transport.link import Connected, Message
from leadwire.transport.pairing import is_device_id

MAX_UNREAD_BYTES = 64_000_000
FRAME_OVERHEAD_BYTES = 300  # what Python spends on each; without it empty frames would be free
READ_AT_ONCE = 5000
LANE_FRAMES = 128  # twice what an edge keeps in flight
LANE_BYTES = 4_000_000
PAIRING_LANE = ""  # shared by all who have no key yet
PAIRING_KINDS = (Kind.OFFER, Kind.CONFIRMATION)
STRANGER = ""  # stands for every sender that is not a paired device

session_for = lru_cache(maxsize=16384)(Session.keyed)


@dataclass(frozen=True)
class Frame:
    device_id: str
    kind: Kind
    body: bytes  # opened; for a pairing frame, the whole of it
    received_at: datetime
    session: Session | None = None
    revoked: bool = False
    nonce: bytes = b""
    paired_at: datetime | None = None


class Inbox:
    def __init__(self, store: Store) -> None:
        self.refused: Counter[str] = Counter()  # by device, since the caller last cleared it
        self.shed = 0  # dropped for want of room; their edges send them again
        self.reconnected = False
        self._store = store
        # Not a SimpleQueue, whose timeout is lost if a signal handler runs past it.
        self._unread: queue.Queue[tuple[Message, datetime]] = queue.Queue()
        self._bytes_put = self._bytes_read = 0  # each is written by one thread only
        self._lanes: dict[str, deque[Frame]] = {}

    def put(self, event: Connected | Message) -> None:
        """Called on the MQTT thread, so it only queues."""
        if isinstance(event, Connected):
            self.reconnected = True
        elif self._bytes_put - self._bytes_read > MAX_UNREAD_BYTES:
            self.shed += 1
        else:
            oversized = len(event.frame) > MAX_FRAME_BYTES
            message = Message(event.device_id, b"") if oversized else event
            self._bytes_put += len(message.frame) + FRAME_OVERHEAD_BYTES
            self._unread.put((message, now()))

    def take(self, wait_s: float, work_s: float) -> Iterator[Frame]:
        """Frames, one from each sender in turn, until the caller has worked on them so long."""
        self._admit(self._read(0 if self._lanes else wait_s))
        deadline_s = time.monotonic() + work_s
        while self._lanes and time.monotonic() < deadline_s:
            sender = next(iter(self._lanes))
            lane = self._lanes.pop(sender)
            frame = lane.popleft()
            if lane:
                self._lanes[sender] = lane  # now last in line
            yield frame

    def _read(self, wait_s: float) -> list[tuple[Message, datetime]]:
        unread = []
        with suppress(queue.Empty):
            unread.append(self._unread.get(timeout=wait_s))
            while len(unread) < READ_AT_ONCE:
                unread.append(self._unread.get_nowait())
        self._bytes_read += sum(len(each.frame) + FRAME_OVERHEAD_BYTES for each, _ in unread)
        return unread

    def _admit(self, unread: list[tuple[Message, datetime]]) -> None:
        if not unread:
            return
        senders = [
            each.device_id if is_device_id(each.device_id) else STRANGER for each, _ in unread
        ]
        with self._store.reading() as db:  # each time, so that a revocation holds at once
            known = devices_called(db, set(senders))
        for sender, (message, received_at) in zip(senders, unread, strict=True):
            try:
                kind, device = kind_of(message.frame), known.get(sender)
                if sender and kind in PAIRING_KINDS:
                    self._queue(PAIRING_LANE, Frame(sender, kind, message.frame, received_at))
                elif device:
                    session = session_for(device.secret, sender)
                    body, revoked = session.up.open(message.frame)[1], bool(device.revoked_at)
                    about = session, revoked, nonce_of(message.frame), device.paired_at
                    self._queue(sender, Frame(sender, kind, body, received_at, *about))
                else:
                    self.refused[STRANGER] += 1
            except FormatError:
                self.refused[sender if sender in known else STRANGER] += 1

    def _queue(self, name: str, frame: Frame) -> None:
        lane = self._lanes.setdefault(name, deque())
        if len(lane) < LANE_FRAMES and sum(len(each.body) for each in lane) < LANE_BYTES:
            lane.append(frame)
        else:
            self.shed += 1
