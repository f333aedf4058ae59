"""The board's clock against the host's.

Data can arrive late but never early, so the true relation is the line that runs under all
arrivals and closest to them (Moon, Skelly and Towsley's estimator of clock skew). Bursts and
stalls of the host lift points off that line without tilting it.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from statistics import fmean, median
from typing import NamedTuple

PROMPT_S = 0.06  # an arrival this close to the line was not held up


class Arrival(NamedTuple):
    """Everything up to the board's `tick` had come by the host's time `at_s`."""

    tick: float
    at_s: float


@dataclass(frozen=True)
class Clock:
    """A line through `anchor`, rising by `pace` ticks a second."""

    anchor: Arrival
    pace: float

    def time_s(self, tick: float) -> float:
        return self.anchor.at_s + (tick - self.anchor.tick) / self.pace

    def late_s(self, arrival: Arrival) -> float:
        return arrival.at_s - self.time_s(arrival.tick)

    def explains(self, arrivals: Sequence[Arrival]) -> bool:
        """Whether arrivals keep to the line throughout, as they do not around a pause."""
        late_s = [self.late_s(arrival) for arrival in arrivals]
        quarter = max(len(late_s) // 4, 1)
        return max(median(late_s), min(late_s[:quarter]), min(late_s[-quarter:])) < PROMPT_S


def fit(arrivals: Sequence[Arrival]) -> Clock | None:
    """The edge of the arrivals' lower hull that spans their middle, if time passes along it."""
    hull: list[Arrival] = []
    for new in arrivals:
        while len(hull) > 1 and not _bends_up(hull[-2], hull[-1], new):
            hull.pop()
        hull.append(new)
    middle = fmean(arrival.tick for arrival in arrivals)
    for left, right in pairwise(hull):
        if right.tick >= middle and right.tick > left.tick and right.at_s > left.at_s:
            return Clock(right, (right.tick - left.tick) / (right.at_s - left.at_s))
    return None


def under(arrivals: Sequence[Arrival], pace: float) -> Clock:
    """The line of a given pace that touches the arrivals from below."""
    return Clock(min(arrivals, key=lambda arrival: arrival.at_s - arrival.tick / pace), pace)


def _bends_up(a: Arrival, b: Arrival, c: Arrival) -> bool:
    return (b.at_s - a.at_s) * (c.tick - b.tick) < (c.at_s - b.at_s) * (b.tick - a.tick)
