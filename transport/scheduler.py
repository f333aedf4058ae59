"""What the next frame holds: a state machine that is told of signal, answers and the time.

Three layers share one link. An alarm goes at once, and again until it is answered. A preview goes
when the link has room, if someone watches or the exact signal is behind. Slices of exact segments
take all that is left.
"""

import math
from collections.abc import Callable, Container
from dataclasses import dataclass, field
from typing import Protocol

from leadwire.codecs.recording import SEGMENT_S
from leadwire.codecs.wire.layers import Preview
from leadwire.codecs.wire.messages import Name
from leadwire.codecs.wire.notices import Notice
from leadwire.transport.delivery import FRESH_S, Cut, Delivery, Waiting
from leadwire.transport.pace import Pace

FRAME_BYTES, NOTICE_BYTES, PREVIEW_BYTES, CUT_BYTES = 46, 28, 26, 18  # about, without their data
SMALLEST_CUT = 32
MOST_NOTICES, MOST_CUTS = 4, 8  # in one frame
NEWS_S = 30.0  # a notice that ended longer ago waits for room like signal
RIDE_S = 2.0  # how long a mere repeat of a notice waits for a frame, if no segment is coming
HEARTBEAT_S = SEGMENT_S + 1
KEEPING_UP = 0.55  # the share of the link that live segments may take and still go first
SLOW_DELAY_S = 0.4  # a first answer this late hints at a thin link
PREVIEW_FROM = 45.0  # bytes a second; on a slower link a preview would hold up alarms
PREVIEW_SHARE, PREVIEW_RATES = 1 / 3, (22.0, 75.0)  # of the link, and in bytes a second
RICH_PREVIEW_RATE = 150.0  # on a link ten times faster
PREVIEW_EVERY_BYTES = 330  # of the link's time, which keeps headers to a third of it
PREVIEW_EVERY_S = (0.25, 4.0)
UNWATCHED_EVERY_S = 2.0
SPARING = (0.5, 0.8)  # the signal's share of such a link


class Previews(Protocol):
    @property
    def unsent_s(self) -> float: ...

    @property
    def newest_s(self) -> float: ...

    def take(self, bytes_per_s: float, longest_s: float) -> Preview | None: ...

    def give_back(self, preview: Preview) -> None: ...


@dataclass
class Load:
    """What one frame is to hold. With nothing in it, it shows that the edge is alive."""

    number: int
    probe: bool = False
    urgent: bool = False
    notices: list[Notice] = field(default_factory=list)
    preview: Preview | None = None
    cuts: list[tuple[Cut, Waiting]] = field(default_factory=list)


@dataclass
class _Unanswered:
    notice: Notice
    due_s: float  # when it gets a frame of its own
    flying: bool = False  # in its present form


class Scheduler:
    """`size_of` gives an encoded segment's length, or None if the segment is gone."""

    def __init__(self, size_of: Callable[[Name], int | None], previews: Previews) -> None:
        self.delivery, self.pace = Delivery(), Pace()
        self.layered = False  # the receiver takes more than whole segments
        self.preview_every_s = 0.0  # as the receiver asks, while someone watches
        self.received: set[int] = set()  # the numbers of notices
        self.exact_until_s: float | None = None  # the newest live sample that is settled
        self.lasts_s: float | None = None  # of the outbox, for the receiver to show
        self.carried_bytes = 0  # of segments, whole or not
        self._size_of, self._previews = size_of, previews
        self._unanswered: dict[int, _Unanswered] = {}
        self._loads: dict[int, Load] = {}
        self._count, self._spoke_s = 0, -math.inf
        self._live_since_s: float | None = None
        self._live_bytes = 0  # of the live segment that was last cut from

    @property
    def has_news(self) -> bool:
        return bool(self._unanswered) and self.layered

    def use_layers(self, layered: bool, now_s: float) -> None:
        """The receiver has shown what it takes. What is out in the other form is of no use."""
        if layered != self.layered:
            for load in self._loads.values():
                self._recall(load, now_s)
                load.notices, load.preview, load.cuts = [], None, []
            self.delivery.begin_all_again()
            self.layered = layered

    def announce(self, notice: Notice, now_s: float) -> None:
        due_s = now_s + notice.repeat * (HEARTBEAT_S if self._is_live(now_s) else RIDE_S)
        if (before := self._unanswered.get(notice.number)) and not before.flying:
            due_s = min(due_s, before.due_s)
        self._unanswered[notice.number] = _Unanswered(notice, due_s)

    def settle(self, name: Name) -> bool:
        segment = self.delivery.settle(name)
        if segment and segment.live:
            self.exact_until_s = max(self.exact_until_s or -math.inf, segment.acquired_s)
        return segment is not None

    def is_behind(self, now_s: float) -> bool:
        if self._live_since_s is None:
            return False
        if (self.exact_until_s or -math.inf) < self._live_since_s:
            return self.pace.delay_s > SLOW_DELAY_S or now_s - self._live_since_s > FRESH_S
        return bool(self.delivery) and now_s - (self.exact_until_s or 0) > FRESH_S

    def carrying(self, name: Name) -> int | None:
        """The newest frame in flight with part of this segment."""
        loads = reversed(self._loads.values())
        return next((x.number for x in loads if any(c.name == name for c, _ in x.cuts)), None)

    def answered(self, number: int, heard: Container[int], held_s: float, now_s: float) -> None:
        """Take the answer to a frame in flight, after the receipts that came with it."""
        for arrived in self.pace.answered(number, heard, held_s, now_s):
            load = self._loads.pop(arrived)
            if load.notices and arrived not in heard:  # it came too late to be believed
                self._recall(load, now_s)
                continue
            for notice in load.notices:
                self.received.add(notice.number)
                if self._present(notice):
                    del self._unanswered[notice.number]
            for cut, _ in load.cuts:
                self.carried_bytes += cut.stop - cut.start
                self.delivery.arrived(cut)

    def next(
        self, now_s: float, queued_bytes: int, largest: int, *, wanted: bool = False
    ) -> Load | None:
        """A load to send now, if any; tell `sent` of it. `wanted` takes an empty one too."""
        for number in self.pace.lost(now_s):
            self._recall(self._loads.pop(number), now_s)
        if self._live_since_s is None and self._previews.unsent_s:
            self._live_since_s = now_s - self._previews.unsent_s
        load = Load(self._count)
        if self.layered and (due := self._notices(now_s, urgent=True)):
            load.notices, load.urgent = due, True
        elif self.pace.wants_probe(now_s, queued_bytes):
            load.probe = True
        elif self.pace.has_room(now_s, queued_bytes):
            self._fill(load, now_s, largest)
            idle = self.layered and now_s - self._spoke_s >= HEARTBEAT_S
            if not (load.preview or load.cuts or load.notices or idle or (wanted and self.layered)):
                return None
        else:
            return None
        return load

    def aside(self) -> Load:
        """A load for a frame that the caller fills, and that is answered like a probe."""
        return Load(self._count, probe=True)

    def sent(self, load: Load, size: int, now_s: float) -> None:
        self._loads[load.number], self._count = load, load.number + 1
        self.pace.sent(load.number, size, now_s, urgent=load.urgent)
        if not load.probe:
            self._spoke_s = now_s
        for notice in load.notices:
            self._unanswered[notice.number] = _Unanswered(
                notice, self.pace.answer_due_s(now_s), flying=True
            )

    def _is_live(self, now_s: float) -> bool:
        return now_s - self._previews.newest_s <= SEGMENT_S

    def _notices(self, now_s: float, *, urgent: bool) -> list[Notice]:
        def goes(each: _Unanswered) -> bool:
            news = each.notice.ongoing or now_s - each.notice.end_s < NEWS_S
            due = now_s >= each.due_s
            return due and news if urgent else due or not each.flying

        chosen = [each.notice for each in self._unanswered.values() if goes(each)]
        return sorted(chosen, key=lambda each: (not each.ongoing, -each.start_s))[:MOST_NOTICES]

    def _fill(self, load: Load, now_s: float, largest: int) -> None:
        live_bytes = self.pace.rate * SEGMENT_S * KEEPING_UP
        if not self.layered:
            most = self.pace.ceiling(now_s)
            self._cut(load, now_s, math.inf, live_bytes, most_bytes=most, most_cuts=1)
            return
        unhurried = not self._is_live(now_s)
        room = min(self.pace.frame_bytes(now_s, unhurried=unhurried), largest) - FRAME_BYTES
        if preview := self._preview(now_s):
            load.preview, room = preview, room - PREVIEW_BYTES - len(preview.packed)
        riders = self._notices(now_s, urgent=False)
        if not (load.preview or riders):
            room = max(room, CUT_BYTES + SMALLEST_CUT)
        self._cut(load, now_s, room - NOTICE_BYTES * len(riders), live_bytes)
        overdue = any(now_s >= self._unanswered[each.number].due_s for each in riders)
        if load.preview or load.cuts or overdue or (riders and self.delivery):
            load.notices = riders

    def _preview(self, now_s: float) -> Preview | None:
        rate, behind = self.pace.rate, self.is_behind(now_s)
        if rate < PREVIEW_FROM or not (self.preview_every_s or behind):
            return None
        # A link that can just carry the exact signal must not be kept from it by the preview.
        sparing = (
            not self.preview_every_s
            and SPARING[0] < self._live_bytes / SEGMENT_S / rate < SPARING[1]
        )
        every_s = _within(math.inf if sparing else PREVIEW_EVERY_BYTES / rate, PREVIEW_EVERY_S)
        every_s = max(every_s, self.preview_every_s or UNWATCHED_EVERY_S)
        if self._previews.unsent_s < every_s:
            return None
        rich = rate > 10 * RICH_PREVIEW_RATE and not behind
        share = RICH_PREVIEW_RATE if rich else _within(rate * PREVIEW_SHARE, PREVIEW_RATES)
        share = PREVIEW_RATES[0] if sparing else share
        return self._previews.take(share, max(every_s + 1, rate / share))

    def _cut(
        self,
        load: Load,
        now_s: float,
        room: float,
        live_bytes: float,
        most_bytes: float = math.inf,
        most_cuts: int = MOST_CUTS,
    ) -> None:
        while len(load.cuts) < most_cuts and room >= CUT_BYTES + SMALLEST_CUT:
            segment = self.delivery.next(now_s, live_bytes=live_bytes, most_bytes=most_bytes)
            if segment is None:
                return
            if (size := self._size_of(segment.name)) is None:
                self.delivery.settle(segment.name)
                continue
            if load.cuts and size > room and room + sum(map(_length, load.cuts)) > 2 * size:
                return  # it fits the next frame whole
            cut = self.delivery.cut(segment.name, size, int(min(room - CUT_BYTES, size)))
            load.cuts.append((cut, segment))
            self._live_bytes = size if segment.live else self._live_bytes
            room -= CUT_BYTES + cut.stop - cut.start

    def _recall(self, load: Load, now_s: float) -> None:
        for notice in filter(self._present, load.notices):
            self._unanswered[notice.number] = _Unanswered(notice, now_s)
        if load.preview:
            self._previews.give_back(load.preview)
        for cut, _ in load.cuts:
            self.delivery.lost(cut)

    def _present(self, notice: Notice) -> bool:
        """Whether this is the form of the notice that still waits for an answer."""
        waiting = self._unanswered.get(notice.number)
        return waiting is not None and waiting.notice == notice


def _length(item: tuple[Cut, Waiting]) -> int:
    return item[0].stop - item[0].start


def _within(value: float, bounds: tuple[float, float]) -> float:
    return min(max(value, bounds[0]), bounds[1])
