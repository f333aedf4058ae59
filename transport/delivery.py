"""Which bytes of which segment go next, and which have arrived.

The live signal goes first, if the link can keep up with it. Then comes the signal around alarms,
the newest alarm first, and then the backlog from its oldest end.
"""

import heapq
from dataclasses import dataclass, field
from typing import NamedTuple

from leadwire.codecs.wire.messages import Name

FRESH_S = 8.0  # a live segment younger than this is what the ward is waiting to see
AROUND_ALARM = 2  # segments, to either side of the one in which it began


@dataclass(frozen=True, slots=True)
class Waiting:
    """A segment that no receipt has settled."""

    name: Name
    size: int
    acquired_s: float
    alarm: bool = False
    live: bool = False


class Cut(NamedTuple):
    """Bytes `[start, stop)` of an encoded segment. An empty one, at its end, asks for a receipt."""

    name: Name
    start: int
    stop: int


@dataclass(slots=True)
class _Progress:
    size: int
    unsent: list[tuple[int, int]]
    flying: set[Cut] = field(default_factory=set)


_Rank = tuple[bool, float, int, Name]


class Delivery:
    def __init__(self) -> None:
        self.repeats = 0
        self._waiting: dict[Name, Waiting] = {}
        self._begun: dict[Name, _Progress] = {}
        self._fresh: list[Waiting] = []
        self._queue: list[_Rank] = []  # a heap; what has nothing to send leaves it at the top
        self._alarms: dict[Name, float] = {}

    def __len__(self) -> int:
        return len(self._waiting)

    def add(self, segment: Waiting) -> None:
        if segment.name in self._waiting:
            return
        self._waiting[segment.name] = segment
        if segment.live:
            self._fresh.append(segment)
        if segment.alarm:
            self._alarms[segment.name] = segment.acquired_s
        for name in _around(segment.name) if segment.alarm else [segment.name]:
            self._enqueue(name)

    def settle(self, name: Name) -> Waiting | None:
        """Forget a segment. None if that settles nothing, as a repeated receipt does not."""
        self._begun.pop(name, None)
        return self._waiting.pop(name, None)

    def next(self, now_s: float, *, live_bytes: float, most_bytes: float) -> Waiting | None:
        """The segment to cut from. A fresh one jumps the queue if it is within `live_bytes`."""
        self._fresh = [each for each in self._fresh if now_s - each.acquired_s < FRESH_S]
        for segment in sorted(self._fresh, key=lambda each: (not each.alarm, each.acquired_s)):
            if segment.size <= min(live_bytes, most_bytes) and self._has_unsent(segment.name):
                return segment
        passed, found = [], None
        while self._queue and not found:
            name = self._queue[0][-1]
            if not self._has_unsent(name):
                heapq.heappop(self._queue)
            elif self._waiting[name].size > most_bytes:
                passed.append(heapq.heappop(self._queue))
            else:
                found = self._waiting[name]
        for rank in passed:
            heapq.heappush(self._queue, rank)
        return found

    def cut(self, name: Name, size: int, room: int) -> Cut:
        """Take up to `room` bytes of a segment that is `size` long once encoded."""
        progress = self._begun.setdefault(name, _Progress(size, [(0, size)]))
        start, stop = progress.unsent.pop(0)
        if stop - start > room:
            progress.unsent.insert(0, (start + room, stop))
        cut = Cut(name, start, min(stop, start + room))
        progress.flying.add(cut)
        return cut

    def arrived(self, cut: Cut) -> None:
        """Call it after taking the receipts that came with the news."""
        if (progress := self._landed(cut)) and not (progress.flying or progress.unsent):
            self._again(cut.name, progress.size, progress.size)

    def lost(self, cut: Cut) -> None:
        if self._landed(cut):
            self.repeats += cut.start < cut.stop
            self._again(*cut)

    def begin_again(self, name: Name) -> None:
        """The receiver no longer has all the pieces that it took."""
        if self._begun.pop(name, None):
            self.repeats += 1
            self._enqueue(name)

    def begin_all_again(self) -> None:
        for name in list(self._begun):
            self.begin_again(name)

    def _landed(self, cut: Cut) -> _Progress | None:
        progress = self._begun.get(cut.name)
        if progress is None or cut not in progress.flying:
            return None
        progress.flying.remove(cut)
        return progress

    def _again(self, name: Name, start: int, stop: int) -> None:
        merged: list[tuple[int, int]] = []
        for first, last in sorted([*self._begun[name].unsent, (start, stop)]):
            merged.append((merged.pop()[0] if merged and merged[-1][1] == first else first, last))
        self._begun[name].unsent = merged
        self._enqueue(name)

    def _has_unsent(self, name: Name) -> bool:
        return name in self._waiting and (name not in self._begun or bool(self._begun[name].unsent))

    def _enqueue(self, name: Name) -> None:
        if segment := self._waiting.get(name):
            ranks = [
                (False, -self._alarms[other], abs(other.number - name.number), name)
                for other in (_around(name) if self._alarms else ())
                if other in self._alarms
            ]
            heapq.heappush(self._queue, min(ranks, default=(True, segment.acquired_s, 0, name)))


def _around(name: Name) -> list[Name]:
    return [Name(name.stream, name.number + by) for by in range(-AROUND_ALARM, AROUND_ALARM + 1)]
