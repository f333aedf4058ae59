"""The receiver's time of any moment on the edge's clock, from round trips.

A frame's arrival says nothing of when it was sent. But the receiver answered after the question
left and before the answer came, which bounds the difference of the two clocks from both sides.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace

from leadwire.codecs.wire.layers import LONGEST_S, Dated

DRIFT = 1e-4  # between two crystals; bounds widen by this much of their age
STEPPED_S = 1.0  # bounds that miss each other by more show that a clock was set


@dataclass(frozen=True)
class Offset:
    """Bounds on the receiver's clock less the edge's, as they stood at `at_s` on the edge's."""

    low_s: float
    high_s: float
    at_s: float

    def at(self, at_s: float) -> "Offset":
        drift_s = DRIFT * abs(at_s - self.at_s)
        return Offset(self.low_s - drift_s, self.high_s + drift_s, at_s)

    def meet(self, newer: "Offset") -> "Offset | None":
        """What both allow, or None if they contradict each other."""
        old = self.at(newer.at_s)
        low_s, high_s = max(old.low_s, newer.low_s), min(old.high_s, newer.high_s)
        if low_s > high_s + STEPPED_S:
            return None
        return Offset(min(low_s, high_s), max(low_s, high_s), newer.at_s)

    @property
    def likely_s(self) -> float:
        """None at all if that can be, as most clocks are right. Else: queues form on the way up."""
        if self.low_s <= 0 <= self.high_s:
            return 0.0
        return self.low_s + min((self.high_s - self.low_s) / 2, 1.0)

    def date(self, at_s: float) -> Dated:
        then = self.at(at_s)
        return Dated(at_s + self.likely_s, at_s + then.low_s, at_s + then.high_s)


@dataclass(frozen=True)
class Era:
    """A stretch of the edge's clock without a break, such as one boot."""

    began_s: float
    ended_s: float = math.inf
    offset: Offset | None = None  # None if the receiver was never reached in it

    def moved(self, by_s: float) -> "Era":
        """The same era after every reading of the edge's clock was changed by so much."""
        old = self.offset
        offset = old and Offset(old.low_s - by_s, old.high_s - by_s, old.at_s + by_s)
        return Era(self.began_s + by_s, self.ended_s + by_s, offset)


class Dating:
    """Eras in order, of which the last is the present one."""

    def __init__(self, eras: Iterable[Era]) -> None:
        self.eras = list(eras)

    def measure(self, asked_s: float, heard_s: float, said_s: float, answered_s: float) -> None:
        """One round trip. The first and last time are the edge's, the others the receiver's."""
        low_s = said_s - answered_s
        new, era = Offset(low_s, max(low_s, heard_s - asked_s), answered_s), self.eras[-1]
        old = era.offset
        if old and (both := old.meet(new)):
            new = both
        elif old:  # nothing tells which side of the step earlier signal is on
            either = Offset(min(old.low_s, new.low_s), max(old.high_s, new.high_s), old.at_s)
            self.eras[-1:] = Era(era.began_s, answered_s, either), Era(answered_s)
        self.eras[-1] = replace(self.eras[-1], offset=new)

    def date(self, at_s: float) -> Dated:
        """Call it only once the present era has been measured."""
        index = next(n for n, era in enumerate(self.eras) if at_s <= era.ended_s)
        era = self.eras[index]
        if era.offset:
            return era.offset.date(at_s)
        # All that is certain is that this era lay between the measured ones.
        before = [each.offset for each in self.eras[:index] if each.offset]
        earliest_s = before[-1].date(before[-1].at_s).earliest_s if before else -math.inf
        later, offset = next((each, each.offset) for each in self.eras[index:] if each.offset)
        latest_s = offset.date(later.began_s).latest_s - (era.ended_s - at_s)
        earliest_s = min(earliest_s + max(0.0, at_s - era.began_s), latest_s)
        earliest_s = max(earliest_s, latest_s - LONGEST_S / 2)
        return Dated(min(max(at_s, earliest_s), latest_s), earliest_s, latest_s)
