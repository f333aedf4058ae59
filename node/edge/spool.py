"""What the edge does when the outbox fills up.

Nothing unacknowledged is ever deleted from disk. What finds no room is held in memory, and is sent
from there if the link is up. A file then soon waits. A board cannot wait, so when memory fills too,
the oldest of its segments there are lost and show at the receiver as a gap.
"""

import logging
import threading
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass

from leadwire.codecs.wire.messages import Name, Receipt, Segment, Verdict
from leadwire.transport.delivery import Waiting
from leadwire.transport.outbox import Bookmark, DiskFull, Outbox, OutboxFull, waiting

log = logging.getLogger(__name__)

MEMORY_BYTES = 16_000_000  # about half a day of one lead
WARN_AT = (0.5, 0.8, 0.95)  # of the cap
MENDED_S = 60.0  # a trouble that returns sooner is not told of again
FILE_SEGMENTS = 16  # in memory, before a file waits
RETRY_S = 0.25


@dataclass(frozen=True)
class Lost:
    name: Name


class Spool:
    """The outbox and its overflow. `announce` hears of each segment that comes or goes."""

    def __init__(self, outbox: Outbox, announce: Callable[[Waiting | Lost], None]) -> None:
        self.outbox, self._announce = outbox, announce
        self._overflow: dict[Name, tuple[Segment, float, Bookmark | None]] = {}
        self._overflow_bytes, self._refused = 0, False
        self._unnoted: list[Receipt] = []
        self._lock = threading.Lock()
        self._said: dict[object, float] = {}  # and when each last held

    @property
    def unsaved(self) -> int:
        """Segments in memory alone that cannot be read from a file again."""
        with self._lock:
            return sum(mark is None for _, _, mark in self._overflow.values())

    @property
    def overflowing(self) -> bool:
        """A board's segment passes through memory even when there is room, which is no fault."""
        return self._refused and bool(self._overflow)

    def put_from_file(
        self, segment: Segment, acquired_s: float, bookmark: Bookmark, stop: threading.Event
    ) -> bool:
        """Wait for room. False if the edge stopped first."""
        while True:
            try:
                with self._lock:
                    self._save_overflow()  # first, or the bookmark would pass what is unsaved
                    self.outbox.add(segment, acquired_s, bookmark)
                break
            except OutboxFull as full:
                if isinstance(full, DiskFull) and len(self._overflow) < FILE_SEGMENTS:
                    self._say_once("full", f"{full}; new signal is held in memory only")
                    self._refused = True
                    self._hold(segment, acquired_s, bookmark)
                    break
                self._say_once("waits", f"{full}; the file waits until there is room")
                if stop.wait(RETRY_S):
                    return False
                self.settle()
        self._added(segment, acquired_s)
        return True

    def put_from_board(self, segment: Segment, acquired_s: float) -> None:
        self._hold(segment, acquired_s, None)
        self.save_overflow()
        self._added(segment, acquired_s)
        with self._lock:
            while self._overflow_bytes > MEMORY_BYTES:
                self._say_once("lost", "memory is full too: signal is being lost")
                self._announce(Lost(self._drop(next(iter(self._overflow)))))

    def save_overflow(self) -> None:
        with self._lock:
            try:
                self._save_overflow()
            except OutboxFull as full:
                self._refused = True
                self._say_once("full", f"{full}; new signal is held in memory only")

    def load(self, name: Name) -> Segment | None:
        with self._lock:
            held = self._overflow.get(name)
        return held[0] if held else self.outbox.load(name)

    def settle(self, receipts: Iterable[Receipt] = ()) -> None:
        """Receipts that a full disk cannot take are noted later. Forgetting them would be safe."""
        with self._lock:
            for receipt in receipts:
                if receipt.name in self._overflow and receipt.verdict == Verdict.STORED:
                    self._drop(receipt.name)
                else:
                    self._unnoted.append(receipt)
            with suppress(OutboxFull):
                self.outbox.settle(self._unnoted)
                self._unnoted.clear()

    def _hold(self, segment: Segment, acquired_s: float, bookmark: Bookmark | None) -> None:
        with self._lock:
            self._overflow[segment.name] = segment, acquired_s, bookmark
            self._overflow_bytes += len(segment.bundle)

    def _save_overflow(self) -> None:
        for held in list(self._overflow.values()):
            self.outbox.add(*held)
            self._drop(held[0].name)
        self._refused = False

    def _drop(self, name: Name) -> Name:
        self._overflow_bytes -= len(self._overflow.pop(name)[0].bundle)
        return name

    def _added(self, segment: Segment, acquired_s: float) -> None:
        self._announce(waiting(segment.name, len(segment.bundle), acquired_s, segment.flags))
        used = self.outbox.unsettled_bytes / self.outbox.cap_bytes
        if passed := [level for level in WARN_AT if used >= level]:
            warning = f"the outbox is {passed[-1]:.0%} full; mend the link or raise --outbox-mb"
            self._say_once(passed[-1], warning)
        elif used < WARN_AT[0] / 2 and not self._overflow:
            since_s = time.monotonic() - MENDED_S
            self._said = {about: at_s for about, at_s in list(self._said.items()) if at_s > since_s}

    def _say_once(self, about: object, warning: str) -> None:
        if about not in self._said:
            log.warning(warning)
        self._said[about] = time.monotonic()
