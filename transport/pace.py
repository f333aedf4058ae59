"""What the link carries, learned from when frames are answered, and so when there is room.

The link is taken for a queue that drains at one rate, behind a fixed delay. A frame may go when
that queue is nearly empty, so that an alarm never waits behind much more than one frame.
"""

import math
from collections.abc import Container
from dataclasses import dataclass

WRAPPING_BYTES = 40  # what a link adds to each frame, such as MQTT's topic
SLOWEST, FASTEST = 15.0, 2e6  # bytes a second
FIRST_RATE = 500.0  # the most that the first answer may suggest; a burst can mislead
FRAME_S = 1.2  # of the link's time: longer frames waste less, and keep an alarm waiting longer
UNHURRIED_FRAME_S = 3.0  # while there is no live signal to raise one
SMALLEST_FRAME = 96
LEAD_S = 0.25  # the next frame goes this long before the link would fall idle
WINDOW_S = 3.0  # of unanswered data, beyond what the delay itself holds
MOST_FRAMES = 24
KEPT_FRAMES = 256
JITTER_S = 0.3  # lateness that says nothing of the link
REORDER_S = 0.5
GRACE_S = 2.0  # beyond when an answer is expected
LONGEST_PROBE_S = 8.0
CEILING_S = 600.0  # for which frames stay smaller than one that ended the connection
VANISHINGS = 3  # of frames larger than any that came through, one after the other's loss
HOLD_S = 30.0  # for which frames then grow no larger; a broker may drop them and say nothing


@dataclass(frozen=True, slots=True)
class Flight:
    sent_s: float
    size: int  # wrapping included
    urgent: bool  # it may have overtaken others
    probe: bool  # sent into silence


class Pace:
    def __init__(self) -> None:
        self.rate = 150.0  # bytes a second
        self.measured = False
        self.silent = True  # nothing is known to get through, so only probes and alarms go
        self.flights: dict[int, Flight] = {}
        self._stated: float | None = None
        self._quickest: tuple[float, int] | None = None  # a round trip, and that frame's size
        self._idle_s = self._answered_s = self._probe_s = -math.inf
        self._probe_gap_s = GRACE_S
        self._probe_trip_s = math.inf
        self._overtaken: dict[int, float] = {}  # frames behind an answered one, and since when
        self._proven = SMALLEST_FRAME  # the largest frame that has come through
        self._ceiling = (math.inf, -math.inf)  # in bytes, and until when
        self._suspect = math.inf
        self._vanishings, self._vanished_s = 0, -math.inf

    @property
    def delay_s(self) -> float:
        """A round trip, without the time that the frame itself takes."""
        trip_s, size = self._quickest or (0.0, 0)
        return max(trip_s - size / self.rate, trip_s / 4)

    def state_rate(self, bit_per_s: float | None) -> None:
        """Take the word of a link that knows its speed, and that shows its own queue."""
        self._stated = bit_per_s and max(bit_per_s / 8, SLOWEST)
        self.rate = self._stated or self.rate

    def frame_bytes(self, now_s: float, *, unhurried: bool = False) -> int:
        held = self._vanishings >= VANISHINGS and now_s < self._vanished_s + HOLD_S
        reach = min(self._proven if held else 3 * self._proven, self.ceiling(now_s))
        frame_s = UNHURRIED_FRAME_S if unhurried and not self._stated else FRAME_S
        return max(int(min(self.rate * frame_s - WRAPPING_BYTES, reach)), SMALLEST_FRAME)

    def ceiling(self, now_s: float) -> float:
        return self._ceiling[0] if now_s < self._ceiling[1] else math.inf

    def has_room(self, now_s: float, queued_bytes: int = 0) -> bool:
        if self.silent or len(self.flights) >= MOST_FRAMES:
            return False
        if self._stated:
            return queued_bytes <= self.rate * LEAD_S
        flying = sum(flight.size for flight in self.flights.values())
        return self._idle_s - now_s < LEAD_S and flying < self.rate * (self.delay_s + WINDOW_S)

    def answer_due_s(self, now_s: float) -> float:
        """By when all that has been sent should be answered."""
        return max(self._idle_s, now_s) + 1.5 * self.delay_s + GRACE_S

    def wants_probe(self, now_s: float, queued_bytes: int = 0) -> bool:
        """Whether to ask if anyone is there. An answer also shows which frames were lost."""
        if not self.silent and self.flights:
            oldest = next(iter(self.flights.values()))
            began_s = max(oldest.sent_s, self._answered_s)
            allowed_s = 2 * oldest.size / self.rate + 1.5 * self.delay_s + GRACE_S
            self.silent = now_s > began_s + allowed_s * (2 if self._stated else 1)
        return self.silent and now_s >= self._probe_s and not queued_bytes

    def restart(self, now_s: float) -> None:
        """The connection or the receiver is new. A broker hangs up on a frame that is too large."""
        largest = max((flight.size for flight in self.flights.values()), default=0) - WRAPPING_BYTES
        if largest > self._proven:
            if largest >= self._suspect / 2:
                self._ceiling = max(self._proven, largest // 2), now_s + CEILING_S
            self._suspect = largest
        self.silent, self._probe_s, self._probe_gap_s = True, now_s, GRACE_S
        self._idle_s = now_s

    def sent(self, number: int, size: int, now_s: float, *, urgent: bool = False) -> None:
        size += WRAPPING_BYTES
        self.flights[number] = Flight(now_s, size, urgent, self.silent)
        if self.silent:
            self._probe_s = now_s + self._probe_gap_s + size / self.rate
            self._probe_gap_s = min(2 * self._probe_gap_s, LONGEST_PROBE_S)
        else:
            self._idle_s = max(self._idle_s, now_s) + size / self.rate

    def answered(
        self, number: int, heard: Container[int], held_s: float, now_s: float
    ) -> list[int]:
        """Take the answer to a frame in flight. Returns every frame that it shows has arrived."""
        flight, at_s = self.flights[number], now_s - min(held_s, JITTER_S)
        arrived = {n: each for n, each in self.flights.items() if n == number or n in heard}
        self._learn_delay(flight, max(at_s - flight.sent_s, 1e-3))
        if not self._stated:
            self._learn_rate([each for n, each in arrived.items() if n <= number], at_s)
        for each in arrived:
            if (size := self.flights.pop(each).size - WRAPPING_BYTES) > self._proven:
                if size > 1.5 * self._proven:  # even a held frame may be a few bytes larger
                    self._vanishings = 0
                self._proven = size
            self._overtaken.pop(each, None)
        self._idle_s = at_s - self.delay_s
        for other, flying in self.flights.items():
            if other > number or flight.urgent:
                self._idle_s = max(self._idle_s, flying.sent_s) + flying.size / self.rate
            else:
                self._overtaken.setdefault(other, now_s)
        self.measured, self.silent, self._answered_s = True, False, at_s
        self._probe_s, self._probe_gap_s = now_s, GRACE_S
        return list(arrived)

    def lost(self, now_s: float) -> list[int]:
        """Frames that a later one overtook. Mere silence loses none: they may only be queued."""
        gone = [number for number, at_s in self._overtaken.items() if now_s - at_s >= REORDER_S]
        gone += [number for number in list(self.flights)[:-KEPT_FRAMES] if number not in gone]
        gone += [n for n in self._overtaken if self.flights[n].probe and n not in gone]
        for number in gone:
            flight = self.flights.pop(number)
            if flight.size - WRAPPING_BYTES > self._proven and flight.sent_s >= self._vanished_s:
                self._vanishings, self._vanished_s = self._vanishings + 1, now_s
            self._overtaken.pop(number, None)
        return gone

    def _learn_delay(self, flight: Flight, trip_s: float) -> None:
        if self._quickest is None:
            self.rate = self._stated or min(max(2 * flight.size / trip_s, SLOWEST), FIRST_RATE)
        # Probes are small and far apart. Two that take equally long show a delay, not a queue.
        steady = flight.probe and abs(trip_s - self._probe_trip_s) < GRACE_S / 2
        if self._quickest is None or steady or trip_s < self._quickest[0]:
            self._quickest = trip_s, flight.size
        self._probe_trip_s = trip_s if flight.probe else math.inf

    def _learn_rate(self, arrived: list[Flight], at_s: float) -> None:
        """From how long the link was busy with these frames."""
        size = sum(flight.size for flight in arrived)
        busy_s = max(at_s - max(self._answered_s, arrived[0].sent_s + self.delay_s), 1e-4)
        expected_s = size / self.rate
        spread_s = arrived[-1].sent_s - arrived[0].sent_s
        if not self.measured or arrived[-1].probe:
            return
        slower = busy_s > expected_s + min(JITTER_S, JITTER_S**2 / expected_s) + spread_s
        if busy_s < expected_s or slower:
            change = min(max(math.sqrt(expected_s / busy_s), 1 / 4), 3)
            self.rate = min(max(self.rate * change, SLOWEST), FASTEST)
