"""What the running edge offers its source, its watch and its display."""

import itertools
import threading
from collections.abc import Callable
from dataclasses import dataclass, field, replace

from leadwire.codecs.wire.notices import Notice
from leadwire.node.clinical import words
from leadwire.node.clinical.alarm_kinds import KINDS
from leadwire.node.edge.alarms import REFRESH_S, BedsideAlarms
from leadwire.node.edge.clock import SteadyClock
from leadwire.node.edge.directives import Directives
from leadwire.node.edge.keys import Keys
from leadwire.transport.outbox import Outbox


@dataclass(frozen=True)
class LinkView:
    connected: bool = False
    answering: bool = False  # the receiver, of late
    bit_per_s: float | None = None
    backlog: int = 0  # segments
    behind_s: float | None = None  # the age of the newest live sample that the hospital holds
    behind: bool = False  # further than a segment's way explains
    choked: bool = False  # the link carries less than the signal needs
    lasts_s: float | None = None  # until the outbox is full, if it is filling
    received: frozenset[int] = frozenset()  # the numbers of notices that the hospital has

    def in_words(self) -> str:
        if not self.connected:
            parts = ["Link down"]
        elif not self.answering:
            parts = ["Link up, but the hospital does not answer"]
        else:
            parts = ["Link too slow for the signal" if self.choked else "Link up"]
            if self.bit_per_s:
                parts.append(f"{self.bit_per_s / 1000:.1f} kbit/s")
        if self.backlog:
            parts.append(f"{words.count(self.backlog, 'segment')} waiting")
        if self.behind_s is not None:
            parts.append(f"exact signal {words.duration(round(self.behind_s))} behind")
        if self.lasts_s is not None:
            parts.append(f"the outbox lasts {words.duration(self.lasts_s)}")
        return ", ".join(parts)


@dataclass
class Bedside:
    keys: Keys
    outbox: Outbox
    clock: SteadyClock
    directives: Directives
    announce: Callable[[Notice], None]  # from any thread; number yours from 0 upwards
    view: LinkView = LinkView()
    stop: threading.Event = field(default_factory=threading.Event)

    def __post_init__(self) -> None:
        self._conditions: dict[str, Notice] = {}
        self._numbers, self._lock = itertools.count(-1, -1), threading.Lock()
        self.alarms = BedsideAlarms(self.announce, self.clock.seconds)
        self.alarms.take_limits(self.directives.get("limits"))
        self.directives.on_change("limits", self.alarms.take_limits)
        self.directives.on_change("acknowledged", self.alarms.take_acknowledgements)

    def link(self) -> LinkView:
        return self.view

    def conditions(self) -> list[Notice]:
        """The technical conditions that hold now."""
        with self._lock:
            return list(self._conditions.values())

    def condition(self, kind: str, on: bool) -> None:
        """Say whether a technical condition holds. Saying the same again does no harm."""
        with self._lock:
            now_s = self.clock.seconds()
            if on and kind not in self._conditions:
                self._conditions[kind] = Notice(next(self._numbers), kind, now_s, now_s)
                self.announce(self._conditions[kind])
            elif not on and kind in self._conditions:
                self.announce(replace(self._conditions.pop(kind), end_s=now_s, ongoing=False))

    def refresh_conditions(self) -> None:
        """Repeat each well before the hospital would let it lapse, and spare a thin link."""
        with self._lock:
            now_s = self.clock.seconds()
            for kind, notice in self._conditions.items():
                if now_s - notice.end_s >= max(REFRESH_S, KINDS[kind].lapse.total_seconds() / 4):
                    self._conditions[kind] = replace(notice, end_s=now_s)
                    self.announce(replace(notice, end_s=now_s, repeat=True))
