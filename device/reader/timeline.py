"""When each block was sampled, on the host's clock, and at what rate.

Blocks are held while the board's pace is being measured, and while they arrive out of step:
only what comes next tells a burst, which catches up, from a pause, which does not.
"""

import logging
from collections import deque
from dataclasses import dataclass, replace
from itertools import accumulate

import numpy as np

from leadwire.device.reader.block import Block
from leadwire.device.reader.clock import Arrival, Clock, fit, under
from leadwire.device.reader.pace import Pace

log = logging.getLogger(__name__)

OUT_OF_STEP_S = 0.5
DOUBT_S = 2.0  # how long a burst has to catch up
FEWEST_ARRIVALS = 4  # that a verdict rests on
LONGEST_HOLD_S = 10.0
LONGEST_HOLD_SAMPLES = 500_000
SILENCE_S = 5.0  # after which nothing is held any longer
HISTORY_POINTS = 240  # one a second: long enough for a few ppm, short enough to follow warming up
REFIT_S = 5.0
MOST_SLEW = 0.03  # start times are steered towards the clock and never jump
LEADS_OFF_SLACK_S = 0.15


@dataclass(frozen=True)
class Placed:
    block: Block
    start_s: float
    pace: float  # the ticks a second that the run is labelled with
    continues: bool


class Timeline:
    """Places the blocks of one board, whose own count of samples is unbroken."""

    def __init__(self, pace: Pace) -> None:
        self._pace = pace
        self._held: list[tuple[Arrival, list[Block]]] = []
        self._history: deque[Arrival] = deque(maxlen=HISTORY_POINTS)
        self._clock: Clock | None = None  # None while measuring
        self._fitted_s = 0.0
        self._last = Arrival(0, 0)  # the latest that was in step
        self._next_s: float | None = None  # where the run goes on, if there is one
        self._shift = 0  # samples added to the board's count while leads were off
        self._seen_signal = False

    def add(self, blocks: list[Block], now_s: float) -> list[Placed]:
        placed = []
        if not self._seen_signal and any(block.missing is None for block in blocks):
            if self._clock and self._pace.nominal is None:
                placed = self.finish()  # only `!` was timed, and it comes faster than numbers
            self._seen_signal = True
        if not (blocks := self._renumber(blocks, now_s)):
            return placed
        arrival = Arrival(blocks[-1].end_tick, now_s)
        self._held.append((arrival, blocks))
        if self._clock and self._in_step(self._clock, arrival):
            self._follow(arrival)
            return placed + self._release(len(self._held))
        waited_s = abs(now_s - self._held[0][0].at_s)
        samples = sum(len(block.samples) for _, blocks in self._held for block in blocks)
        if (
            waited_s >= LONGEST_HOLD_S
            or samples >= LONGEST_HOLD_SAMPLES
            or (waited_s >= (DOUBT_S if self._clock else self._pace.measure_s) and self._steady())
        ):
            placed += self._settle()
        return placed

    def wait(self, now_s: float) -> list[Placed]:
        """Nothing has come until now."""
        patience_s = self._pace.measure_s if self._pace.stated and not self._clock else SILENCE_S
        silent = self._held and now_s - self._held[-1][0].at_s >= patience_s
        return self._settle() if silent else []

    def finish(self) -> list[Placed]:
        """Place what is held as well as can be done, and end the run."""
        placed = []
        if self._held and self._clock and not self._pace.counts_lines:
            placed = self._release(len(self._held))
        elif self._held:
            placed = self._settle()
        self._clock = self._next_s = None
        return placed

    def _renumber(self, blocks: list[Block], now_s: float) -> list[Block]:
        """Let a stretch of `!` last as long as it did by the host's clock."""
        numbered = [replace(block, first=block.first + self._shift) for block in blocks]
        all_off = all(block.missing == "leads_off" for block in blocks)
        if self._clock and all_off and self._pace.counts_lines:
            late_s = self._clock.late_s(Arrival(numbered[-1].end_tick, now_s))
            paced = self._pace.follows_host or (not self._seen_signal and late_s > -OUT_OF_STEP_S)
            if paced and LEADS_OFF_SLACK_S < abs(late_s) < LONGEST_HOLD_S:
                count = sum(len(block.samples) for block in blocks)
                change = max(round(late_s * self._clock.pace), -count)
                self._shift += change
                samples = np.zeros(count + change, np.int32)
                return [replace(numbered[0], samples=samples)] if len(samples) else []
        return numbered

    def _in_step(self, clock: Clock, arrival: Arrival) -> bool:
        late_s = clock.late_s(arrival)
        if self._pace.follows_host:
            return abs(late_s) < OUT_OF_STEP_S
        # A stated rate holds whatever the arrivals say. Only silence can mean lost time.
        silent = self._held[0][0].at_s - self._last.at_s > OUT_OF_STEP_S
        return not silent or late_s - max(clock.late_s(self._last), 0) < OUT_OF_STEP_S

    def _follow(self, arrival: Arrival) -> None:
        """Keep the promptest arrival of each second, and now and then fit the clock to them."""
        assert self._clock
        self._last = arrival
        if self._pace.counts_lines and _leads_off(self._held[-1][1]):
            self._history.clear()
        elif not self._history or int(arrival.at_s) != int(self._history[-1].at_s):
            self._history.append(arrival)
        elif self._clock.late_s(arrival) < self._clock.late_s(self._history[-1]):
            self._history[-1] = arrival
        if len(self._history) >= FEWEST_ARRIVALS and arrival.at_s - self._fitted_s >= REFIT_S:
            self._fitted_s = arrival.at_s
            if clock := fit(self._history):
                label = self._pace.label
                if clock.explains(self._history):
                    self._pace.refine(clock.pace, arrival.at_s - self._history[0].at_s)
                if self._pace.follows_host:
                    self._clock = clock
                if self._pace.label != label:
                    self._next_s = None

    def _recent(self) -> list[Arrival]:
        """The held arrivals to measure the pace on: the last few seconds with leads on."""
        recent: list[Arrival] = []
        for arrival, blocks in reversed(self._held):
            if self._pace.counts_lines and self._seen_signal and _leads_off(blocks):
                if len(recent) >= FEWEST_ARRIVALS:
                    break
                recent = []
            recent.append(arrival)
            if len(recent) >= FEWEST_ARRIVALS and _span_s(recent) >= self._pace.measure_s:
                break
        return recent[::-1]

    def _steady(self) -> bool:
        if self._pace.stated and not self._clock:
            return True
        recent = self._recent()
        if len(recent) < FEWEST_ARRIVALS or _span_s(recent) < self._pace.measure_s:
            return False
        return self._pace.stated or bool((clock := fit(recent)) and clock.explains(recent))

    def _settle(self) -> list[Placed]:
        """Begin a run with what is held, and another after each pause within it."""
        if self._clock:
            log.warning("The board paused or changed its pace; a new run begins.")
        recent = self._recent()
        measured = fit(recent)
        self._pace.measure(measured.pace if measured else None, _span_s(recent))
        pace = self._pace.label
        arrivals = [arrival for arrival, _ in self._held]
        offsets_s = [arrival.at_s - arrival.tick / pace for arrival in arrivals]
        floor_s = [*accumulate(offsets_s[::-1], min)][::-1]
        placed, begin = [], 0
        for end in range(1, len(arrivals) + 1):
            if end == len(arrivals) or (
                self._pace.counts_lines and floor_s[end] - floor_s[end - 1] > OUT_OF_STEP_S
            ):
                self._clock, self._next_s = under(arrivals[begin:end], pace), None
                placed += self._release(end - begin)
                begin = end
        self._history.clear()
        self._last, self._fitted_s = arrivals[-1], arrivals[-1].at_s
        return placed

    def _release(self, count: int) -> list[Placed]:
        assert self._clock
        placed = []
        for block in [block for _, blocks in self._held[:count] for block in blocks]:
            start_s = self._clock.time_s(block.start_tick)
            duration_s = (block.end_tick - block.start_tick) / self._pace.label
            if self._next_s is not None:
                slew_s = MOST_SLEW * duration_s if self._pace.follows_host else 0.0
                start_s = min(max(start_s, self._next_s - slew_s), self._next_s + slew_s)
            placed.append(Placed(block, start_s, self._pace.label, self._next_s is not None))
            self._next_s = start_s + duration_s
        del self._held[:count]
        return placed


def _leads_off(blocks: list[Block]) -> bool:
    return any(block.missing == "leads_off" for block in blocks)


def _span_s(arrivals: list[Arrival]) -> float:
    return abs(arrivals[-1].at_s - arrivals[0].at_s)
