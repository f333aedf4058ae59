"""From placed blocks to recordings that DICOM can hold."""

import math
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from itertools import groupby

import numpy as np

from leadwire.codecs.recording import Gap, Lead, Recording, join
from leadwire.device.reader.timeline import Placed
from leadwire.dsp.arrays import Floats, Integers
from leadwire.dsp.resample import Decimator

Leads = tuple[Lead, ...]

TOP_OUTPUT_HZ = 1000  # the limit of DICOM's ECG classes
NO_UNIT = "a.u."


@dataclass(frozen=True)
class Chunk:
    """A piece of signal. If it `continues`, it follows the last one sample for sample."""

    recording: Recording
    continues: bool
    board_rate_hz: float
    first: int = 0  # the board's count of samples at the recording's rate, where this begins


class Chunker:
    """Decimates what is above `top_hz`, and keeps track of where runs begin."""

    def __init__(self, top_hz: float = TOP_OUTPUT_HZ) -> None:
        self._top_hz = top_hz
        self._decimators: list[Decimator] = []
        self._last: tuple[Placed, Leads] | None = None
        self._factor = 1
        self._next = 0  # the number of the next output sample
        self._run: tuple[float, Leads] | None = None  # the rate and leads of the open run

    def add(self, placed: Placed, leads: Leads) -> list[Chunk]:
        block = placed.block
        if block.decimals:
            (lead,) = leads
            gain = (lead.gain or 1) * 10**block.decimals
            leads = (Lead(lead.name, gain, unit=lead.unit if lead.gain else NO_UNIT),)
        chunks = []
        if not (placed.continues and self._last and _alike(placed, self._last[0])):
            chunks = self.finish()
            self._factor = math.ceil(block.per_tick * placed.pace / self._top_hz) or 1
            self._next = -(-block.first // self._factor)
            if self._factor > 1 and not block.missing:
                self._decimators = [Decimator(self._factor, block.first) for _ in leads]
        if not placed.continues:
            self._run = None
        self._last = placed, leads
        rows = block.samples.reshape(len(block.samples), len(leads)).T
        if self._decimators:
            made = [each.push(row) for each, row in zip(self._decimators, rows, strict=True)]
            return chunks + self._chunk(np.array(made))
        return chunks + self._chunk(rows[:, -block.first % self._factor :: self._factor])

    def finish(self) -> list[Chunk]:
        """Hand over the few milliseconds that the anti-alias filter holds."""
        chunks = self._chunk(np.array([each.finish() for each in self._decimators]))
        self._decimators, self._last = [], None
        return chunks

    def _chunk(self, values: Floats | Integers) -> list[Chunk]:
        if not values.size:
            return []
        assert self._last
        placed, leads = self._last
        board_rate_hz = placed.block.per_tick * placed.pace
        ahead_s = (self._next * self._factor - placed.block.first) / board_rate_hz
        start = datetime.fromtimestamp(placed.start_s + ahead_s, UTC)
        gaps = (Gap(0, values.shape[1], placed.block.missing),) if placed.block.missing else ()
        samples = _narrow(np.zeros_like(values) if gaps else values)
        rate_hz = round(board_rate_hz / self._factor, 6)
        recording = Recording(samples, rate_hz, leads, start, gaps=gaps)
        chunk = Chunk(recording, self._run == (rate_hz, leads), board_rate_hz, self._next)
        self._run = rate_hz, leads
        self._next += recording.length
        return [chunk]


def joined(chunks: list[Chunk]) -> list[Chunk]:
    """The same signal in as few chunks as its runs and board rates allow."""
    result, run = [], 0
    numbered = [(run := run + (not chunk.continues), chunk) for chunk in chunks]
    for _, group in groupby(numbered, lambda pair: (pair[0], pair[1].board_rate_hz)):
        parts = [chunk for _, chunk in group]
        if len(parts) > 1:
            parts[0] = replace(parts[0], recording=join([part.recording for part in parts]))
        result.append(parts[0])
    return result


def _alike(one: Placed, other: Placed) -> bool:
    a, b = one.block, other.block
    return all(
        getattr(a, name) == getattr(b, name)
        for name in ("missing", "per_tick", "decimals", "channels")
    )


def _narrow(values: Floats | Integers) -> Integers:
    """16 bits, unless the board's numbers need more."""
    whole = np.rint(values) if values.dtype.kind == "f" else values
    short = np.iinfo(np.int16)
    if short.min <= whole.min() and whole.max() <= short.max:
        return whole.astype(np.int16, order="C")
    wide = np.iinfo(np.int32)
    return whole.clip(wide.min, wide.max).astype(np.int32, order="C")
