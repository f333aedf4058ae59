"""When each symbol of a burst came and how its carrier turned, from the marks and pilots."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from leadwire.codecs.modem import carrier
from leadwire.codecs.modem.burst import MARK_SYMBOLS, PILOT_PERIOD, SYNC_SYMBOLS, Layout
from leadwire.codecs.modem.receiver.search import Mark
from leadwire.codecs.modem.schemes import Symbols
from leadwire.dsp.arrays import Floats, Integers

TOLERANCE = 1e-3  # the most that the two sound cards may differ
DRIFT_STEP = 0.5  # symbols over the burst, between the clocks that are tried


@dataclass(frozen=True)
class Clock:
    times: Floats
    unwind: Symbols  # takes the carrier's offset out of each symbol

    def read(self, baseband: Symbols) -> Symbols:
        return carrier.sample(baseband, self.times) * self.unwind


def find_clock(baseband: Symbols, origin: float, layout: Layout, marks: Sequence[Mark]) -> Clock:
    """The clock by one mark, or by both if samples were lost or added somewhere between them.

    `origin` is the time at which the baseband begins.
    """
    known = layout.known
    if len(marks) == 1:
        return _steady(baseband, origin, layout, marks[0], known)
    early = _steady(baseband, origin, layout, marks[0], known[:-MARK_SYMBOLS])
    late = _steady(baseband, origin, layout, marks[1], known[MARK_SYMBOLS:])
    lead = ((early.read(baseband) - late.read(baseband)) * layout.frame).real
    before_slip = np.arange(len(lead)) <= np.cumsum(lead).argmax()
    return Clock(
        np.where(before_slip, early.times, late.times),
        np.where(before_slip, early.unwind, late.unwind),
    )


def _steady(baseband: Symbols, origin: float, layout: Layout, mark: Mark, known: Integers) -> Clock:
    """Of all paces and carrier offsets, the pair at which the known symbols add up best."""
    symbols = len(layout.frame)
    middle = SYNC_SYMBOLS / 2  # where the sync word's time is true, whatever the pace
    time, distances = mark.time + middle - origin, np.arange(symbols) - mark.header.offset - middle
    steps = int(TOLERANCE * symbols / DRIFT_STEP) + 1
    paces = 1 + np.arange(-steps, steps + 1) * DRIFT_STEP / symbols
    nearest = np.rint((time + np.outer(paces, distances[known])) * carrier.OVERSAMPLING)
    matched = baseband.take(nearest.astype(np.intp), mode="clip") * layout.frame[known]
    firsts = np.flatnonzero(np.diff(known // PILOT_PERIOD, prepend=-1))
    periods = np.add.reduceat(matched, firsts, axis=1)
    size = carrier.fast_length(2 * len(firsts))
    best = int(np.abs(np.fft.fft(periods, size)).max(axis=1).argmax())

    fine = np.abs(np.fft.fft(periods[best], 4 * size))
    turns = np.fft.fftfreq(len(fine), PILOT_PERIOD)[fine.argmax()] * distances
    unwind = np.exp(-2j * np.pi * (turns % 1).astype(np.float32))
    unwind *= np.exp(-1j * np.angle(matched[best] @ unwind[known]))
    return Clock(time + paces[best] * distances, unwind)
