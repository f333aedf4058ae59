"""What only some seconds of timed signal can show: which channels are ECG, and what a 0 means."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from leadwire.device.reader.timeline import Placed
from leadwire.dsp.arrays import spans
from leadwire.dsp.leads import WINDOW_S, look_of

log = logging.getLogger(__name__)

FIRST_LOOK_S = 2.8  # a little under what is held anyway, to measure the rate
ZEROS_OFF_S = 0.5  # no wave clips for so long
RESTING_LEVEL = 50  # counts; a signal that rests nearer to 0 may well stay there in an arrest


class Channels:
    """Narrows packets to the channels that were `asked` for, or else to those with heartbeats.

    Until one shows any, the first is read. One that has shown them is kept whatever follows.
    """

    def __init__(self, asked: Sequence[str] = ()) -> None:
        self._asked = asked
        self._held: list[Placed] = []
        self._window: list[Placed] = []
        self._beating: set[int] = set()
        self._last_look: set[int] | None = None

    def add(self, placed: list[Placed], *, hold: bool) -> list[Placed]:
        placed, self._held = self._held + placed, []
        if not placed:
            return []
        count = placed[0].block.samples.shape[1]
        if asked := [int(at) for at in self._asked if at.isdecimal() and int(at) < count]:
            self._beating = set(asked)
        elif len(self._beating) < count and count > 1:
            if self._last_look is None and hold and _seconds(placed) < FIRST_LOOK_S:
                self._held = placed
                return []
            self._window += placed
            if self._last_look is None or _seconds(self._window) >= WINDOW_S:
                self._look(count)
        chosen = tuple(asked or sorted(self._beating) or [0])
        return [
            replace(
                piece, block=replace(piece.block, samples=samples, channels=chosen * (count > 1))
            )
            for piece in placed
            for samples in [piece.block.samples[:, chosen]]
        ]

    def _look(self, count: int) -> None:
        blocks = [piece.block.samples for piece in self._window if not piece.block.missing]
        columns = np.concatenate(blocks).T.astype(np.float64) if blocks else np.zeros((count, 0))
        rate_hz, self._window = self._window[0].pace, []
        look = {at for at in range(count) if look_of([columns[at]], rate_hz) == "ecg"}
        # After the start a channel must show beats twice running, as a knock can look like one.
        found = look if self._last_look is None else look & self._last_look
        if found - self._beating:
            self._beating |= found
            used = ", ".join(str(at + 1) for at in sorted(self._beating))
            log.info("Of the board's %d channels, these show an ECG and are read: %s.", count, used)
        elif self._last_look is None:
            log.warning("No channel shows heartbeats yet; the first is read until one does.")
        self._last_look = look


class Zeros:
    """Marks as leads off the long runs of 0 that some sketches print in place of `!`."""

    def __init__(self) -> None:
        self._held: list[Placed] = []  # zeros, until there are enough or the signal is back
        self._off = False
        self._rests_at_zero = False

    def add(self, placed: list[Placed], *, hold: bool) -> list[Placed]:
        passed: list[Placed] = []
        for piece in placed:
            samples = piece.block.samples
            if not piece.block.missing and len(live := samples[samples != 0]):
                self._rests_at_zero |= bool(live.min() < 0)
                low = np.median(live) < RESTING_LEVEL and len(live) == len(samples) > 1
                self._rests_at_zero |= bool(low and not self._off and not piece.block.decimals)
            plain = piece.block.missing or self._rests_at_zero
            for part in [piece] if plain else _split(piece):
                if plain or part.block.samples[0] or not part.continues:
                    passed, self._held, self._off = passed + self._held, [], False
                if plain or part.block.samples[0]:
                    passed.append(part)
                    continue
                self._held.append(part)
                self._off |= _seconds(self._held) >= ZEROS_OFF_S
                while self._off and self._held:
                    zeros = self._held.pop(0)
                    passed.append(replace(zeros, block=replace(zeros.block, missing="leads_off")))
        if not hold:
            passed, self._held = passed + self._held, []
        return passed


def _split(piece: Placed) -> list[Placed]:
    """Into runs of zeros and of other values."""
    block = piece.block
    edges = sorted({0, *spans(block.samples == 0).ravel().tolist(), len(block.samples)})
    return [
        Placed(
            replace(block, first=block.first + start, samples=block.samples[start:stop]),
            piece.start_s + start / piece.pace,
            piece.pace,
            piece.continues or start > 0,
        )
        for start, stop in pairwise(edges)
    ]


def _seconds(placed: list[Placed]) -> float:
    return sum(len(piece.block.samples) / piece.pace for piece in placed)
