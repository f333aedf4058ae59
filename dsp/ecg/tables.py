"""What the networks made of a signal, as two tables: one of beats, and one of grains.

A grain is about a quarter of a second. Grain `n` starts at sample `n * grain_samples(rate_hz)`, so
every stretch of a run lays the same grid, and finds the same beats.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from leadwire.dsp.arrays import Integers, Mask, spans
from leadwire.dsp.ecg import intervals
from leadwire.dsp.ecg.waves.points import POINTS
from leadwire.dsp.findings import EpisodeKind

Table = np.ndarray[tuple[int], np.dtype[np.void]]

OPINIONS = 5  # the AAMI classes
FEATURES = 41
VERDICTS = 9


@cache
def grain_row(leads: int) -> np.dtype[np.void]:
    """Chances from all leads together, then each lead's sizes, in its own unit."""
    together = [(name, "f4") for name in ("beat", "vf", "noise")]
    each = [(name, "f4", (leads,)) for name in ("trust", "peak", "swing", "low", "high")]
    return np.dtype([*together, *each])


@cache
def beat_row(leads: int) -> np.dtype[np.void]:
    """`lead` is the one that the beat is measured on. Heights are from peak to peak."""
    each = ("trust", "doubt", "heights", "level", "low", "high", "standing")
    return np.dtype(
        [
            ("sample", "i8"),
            ("lead", "i8"),
            *((name, "f4") for name in ("chance", "vf", "noise", "early", "st")),
            *((name, "f4", (leads,)) for name in each),
            ("opinion", "f4", (leads, OPINIONS)),
            ("marks", "f4", (len(POINTS),)),  # in samples from the beat
            ("features", "f4", (FEATURES,)),
            ("verdict", "f4", (VERDICTS,)),
        ]
    )


def joined(*tables: Table) -> Table:
    """`np.concatenate`, which would copy them a field at a time."""
    return np.frombuffer(
        bytearray().join(table.data.cast("B") for table in tables if len(table)), tables[0].dtype
    )


def rows_of(table: Table, keep: Mask) -> Table:
    return table if keep.all() else table.compress(keep)


@dataclass(frozen=True, eq=False)
class Seen:
    """All that the rules need to know of samples `[start, stop)`."""

    rate_hz: float
    in_mv: Mask  # for each lead
    edges: Integers  # where each grain starts, and the last one ends
    grains: Table
    beats: Table  # some may lie before `start`
    blind: Integers  # `[start, stop)` of where no lead was measured
    told_off: Integers  # and of those parts of it in which the board said that a lead was off
    opening: EpisodeKind | None = None  # "asystole" or "vf", if one was under way at `start`

    @property
    def start(self) -> int:
        return int(self.edges[0])

    @property
    def stop(self) -> int:
        return int(self.edges[-1])

    def stretches(self, grains: Mask) -> Integers:
        """The `[start, stop)` in samples of each run of these grains."""
        return self.edges[spans(grains)] if grains.any() else intervals.NONE
