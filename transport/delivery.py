"""What to send next: a state machine that is told of segments, receipts and the time.

Fresh alarms and the live signal go at once. Behind them come older alarms, then the backlog from
its oldest end, within a window that grows only while it does not delay the live signal.
"""

import heapq
from dataclasses import dataclass

from leadwire.codecs.wire.messages import Name

FRESH_S = 8.0  # a live segment younger than this is what the ward is waiting to see
MAX_FRESH_IN_FLIGHT = 4
MAX_IN_FLIGHT = 64
MIN_WINDOW_BYTES = 4_000
MAX_WINDOW_BYTES = 1_000_000
MAX_QUEUEING_S = 1.0  # how long the backlog may keep a fresh segment waiting on the link
MIN_TIMEOUT_S = 2.0
MAX_BACK_OFF_S = 8.0


@dataclass(frozen=True, slots=True)
class Waiting:
    """A segment that no receipt has settled."""

    name: Name
    size: int
    acquired_s: float
    alarm: bool = False
    live: bool = False


@dataclass(frozen=True, slots=True)
class _Flight:
    sent_s: float
    fresh: bool


class Delivery:
    def __init__(self) -> None:
        self.repeats = 0
        self._waiting: dict[Name, Waiting] = {}
        self._flights: dict[Name, _Flight] = {}
        self._sendings: dict[Name, int] = {}
        self._fresh: list[Waiting] = []
        self._backlog: list[tuple[bool, float, Name]] = []  # a heap
        self._window_bytes = MIN_WINDOW_BYTES
        self._round_trip_s = 0.0
        self._best_round_trip_s = float("inf")
        self._back_off_s = MIN_TIMEOUT_S
        self._answered_up_to_s = float("-inf")  # when the latest frame to be answered was sent

    def __len__(self) -> int:
        return len(self._waiting)

    def add(self, segment: Waiting) -> None:
        if segment.name not in self._waiting:
            self._waiting[segment.name] = segment
            self._fresh.append(segment)  # `due` moves it to the backlog unless it is fresh

    def forget(self, name: Name) -> None:
        self._waiting.pop(name, None)
        self._flights.pop(name, None)
        self._sendings.pop(name, None)

    def settle(self, name: Name, now_s: float) -> bool:
        """Take a receipt. False if it settles nothing, as a repeated one does not."""
        if name not in self._waiting:
            return False
        self._back_off_s = MIN_TIMEOUT_S
        if name in self._flights and self._sendings[name] == 1:  # or which sending was answered?
            sent_s = self._flights[name].sent_s
            self._answered_up_to_s = max(self._answered_up_to_s, sent_s)
            self._learn(now_s - sent_s, self._waiting[name].size)
        self.forget(name)
        return True

    def restart(self) -> None:
        """The link or the receiver is new, so nothing in flight will be answered."""
        self._recall(list(self._flights))
        self._back_off_s, self._best_round_trip_s = MIN_TIMEOUT_S, float("inf")

    def due(self, now_s: float, *, link_busy: bool = False) -> list[Waiting]:
        """The segments to publish now, in order."""
        self._time_out(now_s, link_busy)
        return self._take_fresh(now_s) + self._take_backlog(now_s)

    def _time_out(self, now_s: float, link_busy: bool) -> None:
        """On a busy link a frame may only be queued, unless a later one has been answered."""
        due_s = now_s - max(self._back_off_s, 3 * self._round_trip_s)
        if link_busy:
            due_s = min(due_s, self._answered_up_to_s)
        late = [name for name, flight in self._flights.items() if flight.sent_s <= due_s]
        if late:
            self._recall(late)
            self._back_off_s = min(2 * self._back_off_s, MAX_BACK_OFF_S)

    def _recall(self, names: list[Name]) -> None:
        for name in names:
            del self._flights[name]
            self._fresh.append(self._waiting[name])
        self._window_bytes = MIN_WINDOW_BYTES

    def _take_fresh(self, now_s: float) -> list[Waiting]:
        fresh = []
        for segment in filter(self._is_idle, self._fresh):
            if segment.live and now_s - segment.acquired_s < FRESH_S:
                fresh.append(segment)
            else:
                order = -segment.acquired_s if segment.alarm else segment.acquired_s
                heapq.heappush(self._backlog, (not segment.alarm, order, segment.name))
        fresh = sorted(set(fresh), key=lambda each: (not each.alarm, -each.acquired_s, each.name))
        room = MAX_FRESH_IN_FLIGHT - sum(flight.fresh for flight in self._flights.values())
        self._fresh = fresh[room:]
        return [self._launch(segment, now_s, fresh=True) for segment in fresh[:room]]

    def _take_backlog(self, now_s: float) -> list[Waiting]:
        flying = [
            self._waiting[name].size for name, sent in self._flights.items() if not sent.fresh
        ]
        taken = []
        while self._backlog and len(flying) < MAX_IN_FLIGHT and sum(flying) < self._window_bytes:
            segment = self._waiting.get(heapq.heappop(self._backlog)[-1])
            if segment and self._is_idle(segment):
                taken.append(self._launch(segment, now_s, fresh=False))
                flying.append(segment.size)
        return taken

    def _is_idle(self, segment: Waiting) -> bool:
        return segment.name in self._waiting and segment.name not in self._flights

    def _launch(self, segment: Waiting, now_s: float, *, fresh: bool) -> Waiting:
        self.repeats += segment.name in self._sendings
        self._sendings[segment.name] = self._sendings.get(segment.name, 0) + 1
        self._flights[segment.name] = _Flight(now_s, fresh)
        return segment

    def _learn(self, round_trip_s: float, size: int) -> None:
        self._round_trip_s += (round_trip_s - self._round_trip_s) / 4
        self._best_round_trip_s = min(self._best_round_trip_s, round_trip_s)
        queueing = round_trip_s - self._best_round_trip_s > MAX_QUEUEING_S
        window = self._window_bytes + (-size if queueing else size)
        largest = min(MAX_WINDOW_BYTES, MAX_IN_FLIGHT * size)
        self._window_bytes = max(min(window, largest), MIN_WINDOW_BYTES)
