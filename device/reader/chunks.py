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
        self._decimator: Decimator | None = None
        self._last: tuple[Placed, Lead] | None = None
        self._factor = 1
        self._next = 0  # the number of the next output sample
        self._run: tuple[float, Lead] | None = None  # the rate and lead of the open run

    def add(self, placed: Placed, lead: Lead) -> list[Chunk]:
        block = placed.block
        if block.decimals:
            gain = (lead.gain or 1) * 10**block.decimals
            lead = Lead(lead.name, gain, unit=lead.unit if lead.gain else NO_UNIT)
        chunks = []
        if not (placed.continues and self._last and _alike(placed, self._last[0])):
            chunks = self.finish()
            self._factor = math.ceil(block.per_tick * placed.pace / self._top_hz) or 1
            self._next = -(-block.first // self._factor)
            if self._factor > 1 and not block.missing:
                self._decimator = Decimator(self._factor, block.first)
        if not placed.continues:
            self._run = None
        self._last = placed, lead
        if self._decimator:
            return chunks + self._chunk(self._decimator.push(block.samples))
        return chunks + self._chunk(block.samples[-block.first % self._factor :: self._factor])

    def finish(self) -> list[Chunk]:
        """Hand over the few milliseconds that the anti-alias filter holds."""
        chunks = self._chunk(self._decimator.finish()) if self._decimator else []
        self._decimator = self._last = None
        return chunks

    def _chunk(self, values: Floats | Integers) -> list[Chunk]:
        if not len(values):
            return []
        assert self._last
        placed, lead = self._last
        board_rate_hz = placed.block.per_tick * placed.pace
        ahead_s = (self._next * self._factor - placed.block.first) / board_rate_hz
        start = datetime.fromtimestamp(placed.start_s + ahead_s, UTC)
        gaps = (Gap(0, len(values), placed.block.missing),) if placed.block.missing else ()
        samples = _narrow(np.zeros_like(values) if gaps else values)
        rate_hz = round(board_rate_hz / self._factor, 6)
        recording = Recording(samples[None], rate_hz, (lead,), start, gaps=gaps)
        chunk = Chunk(recording, self._run == (rate_hz, lead), board_rate_hz, self._next)
        self._run = rate_hz, lead
        self._next += len(values)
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
    return (a.missing, a.per_tick, a.decimals) == (b.missing, b.per_tick, b.decimals)


def _narrow(values: Floats | Integers) -> Integers:
    """16 bits, unless the board's numbers need more."""
    whole = np.rint(values) if values.dtype.kind == "f" else values
    short = np.iinfo(np.int16)
    if short.min <= whole.min() and whole.max() <= short.max:
        return whole.astype(np.int16)
    wide = np.iinfo(np.int32)
    return whole.clip(wide.min, wide.max).astype(np.int32)
