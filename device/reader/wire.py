"""Sketches that print as fast as the wire lets them, so that a shorter number comes sooner.

At 9600 baud, 999 comes 192 times a second and 1000 only 160 times. Taken as evenly spaced, a
steady heart would seem to change its rate by a fifth as the baseline wanders.
"""

import logging
from collections import deque
from dataclasses import replace

import numpy as np

from leadwire.device.reader.block import Block
from leadwire.dsp.arrays import Floats

log = logging.getLogger(__name__)

HISTORY_S = 10.0
JUDGE_S = 0.25  # how often
FEWEST_ARRIVALS = 8
UNEVEN_S = 0.012  # how far the lines must stray from the bytes before it matters, and can be told


class WirePacing:
    """Once bytes are seen to keep time where lines do not, puts the samples at even times."""

    def __init__(self) -> None:
        self._history: deque[tuple[float, int, int, float]] = deque()  # time, lines, bytes, digits
        self._lines = self._bytes = 0
        self._digits = 0.0
        self._bytes_per_sample = self._bytes_beside_digits = 0.0
        self._next = 0  # the number of the next sample that is made
        self._last: tuple[float, float] | None = None  # the last line's place and value

    def add(
        self, blocks: list[Block], size: int, now_s: float, rate_hz: float | None
    ) -> list[Block]:
        """`blocks` came in `size` bytes. `rate_hz` is the run's label, if it has one yet."""
        if self._bytes_per_sample:
            return [made for block in blocks if len((made := self._even(block)).samples)]
        self._bytes += size
        for block in blocks:
            self._next = self._lines = block.first + len(block.samples)
            self._digits += float(_digits(block).sum())
        if any(block.missing for block in blocks):
            self._history.clear()
        elif not self._history or abs(now_s - self._history[-1][0]) >= JUDGE_S:
            self._history.append((now_s, self._lines, self._bytes, self._digits))
            while abs(now_s - self._history[0][0]) > HISTORY_S:
                self._history.popleft()
            if len(self._history) >= FEWEST_ARRIVALS:
                self._judge(rate_hz)
        return blocks

    def _judge(self, rate_hz: float | None) -> None:
        times_s, lines, sizes, digits = (np.array(self._history) - self._history[0]).T
        if times_s[-1] <= 0 or lines[-1] <= 0:
            return
        uneven_s = _scatter(lines * times_s[-1] / lines[-1], sizes)
        if uneven_s > max(UNEVEN_S, 2.5 * _scatter(times_s, sizes)):
            bytes_per_s = 1 / np.polyfit(sizes, times_s, 1)[0]
            self._bytes_per_sample = bytes_per_s / rate_hz if rate_hz else sizes[-1] / lines[-1]
            self._bytes_beside_digits = (sizes[-1] - digits[-1]) / lines[-1]
            log.warning(
                "The sketch prints as fast as its baud rate allows, so its samples are unevenly "
                "spaced; they are interpolated to even times. Raise its baud rate to end this."
            )

    def _even(self, block: Block) -> Block:
        samples = block.samples
        if block.missing:
            self._last = None
        else:
            place, value = self._last or (self._next - 1.0, float(samples[0]))
            widths = _digits(block) + self._bytes_beside_digits
            places = place + np.cumsum(np.r_[0, widths]) / self._bytes_per_sample
            wanted = np.arange(self._next, np.floor(places[-1]) + 1)
            self._last = places[-1], float(samples[-1])
            samples = np.rint(np.interp(wanted, places, np.r_[value, samples])).astype(np.int32)
        self._next += len(samples)
        return replace(block, first=self._next - len(samples), samples=samples)


def _digits(block: Block) -> Floats:
    """The characters of each number, but for those that all have."""
    least = 10**block.decimals
    digits: Floats = np.floor(np.log10(np.abs(block.samples).clip(min=least))) + (block.samples < 0)
    return digits


def _scatter(values: Floats, along: Floats) -> float:
    return float(np.std(values - np.polyval(np.polyfit(along, values, 1), along)))
