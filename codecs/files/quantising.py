"""Decimal and floating-point values to integer samples, exactly wherever that can be done."""

import math
import mmap
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from leadwire.dsp.arrays import Floats, Integers
from leadwire.dsp.errors import FormatError

MAX_DECIMALS = 12
LARGEST = 2**31 - 1
ROUNDED_LEVELS = 2**23 - 1  # finer than any converter, and still fits WAV, BDF and WFDB
NARROW = 2**15 - 1
ON_A_COUNT = 0.01  # of a count: how far the printing of a value may have moved it
LEVELS_JUDGED = 2**16


@dataclass(frozen=True)
class Piece:
    """A block of one column, as small as it can be kept: `values / scale`, with 0 where missing.

    A scale of 0 means that the values are counts at the gain that was given to `shrink`.
    """

    values: Integers | Floats
    scale: float

    @property
    def is_whole(self) -> bool:
        return self.values.dtype.kind == "i"


@dataclass(frozen=True)
class Scale:
    """`gain` counts make one unit of a column. `exact` is False if values had to be rounded."""

    gain: float
    bits: int
    exact: bool = True


def shrink(values: Floats, gain: float | None = None, baseline: float = 0.0) -> Piece:
    """Integers if the values are counts at `gain`, or else if they have few decimals."""
    missing = np.isnan(values)
    values = np.where(missing, 0.0, values)
    peak = float(np.abs(values).max(initial=0))
    if peak > 1e30:
        raise FormatError(f"it holds the value {peak:g}, which cannot be a sample")
    if gain is not None:
        counts = np.where(missing, 0.0, values * gain + baseline)
        if (whole := _whole(counts, ON_A_COUNT)) is not None:
            return Piece(whole, 0.0)
    for decimals in range(MAX_DECIMALS + 1):
        scale = 10.0**decimals
        slack = peak * scale * 4e-15
        if all(_whole(part * scale, slack) is not None for part in (values[:16], values)):
            return Piece(_narrowest(np.rint(values * scale)), scale)
    return Piece(values, 1.0)


def set_aside(piece: Piece) -> Piece:
    """The piece in pages of its own, which go back to the system as soon as it is dropped.

    On the heap, thousands of pieces among short-lived arrays would hold on to thrice their size.
    """
    pages = mmap.mmap(-1, piece.values.nbytes or 1, access=mmap.ACCESS_COPY)
    values: NDArray[Any] = np.frombuffer(pages, piece.values.dtype, len(piece.values))
    values[:] = piece.values
    return Piece(values, piece.scale)


def common_scale(pieces: Sequence[Piece]) -> Scale:
    """One scale for a whole column. Integers stay as they are."""
    peak = max(float(np.abs(p.values, dtype=float).max(initial=0)) / p.scale for p in pieces)
    gain = max(piece.scale for piece in pieces)
    exact = all(piece.is_whole for piece in pieces)
    if exact and gain > 1 and peak * gain > NARROW:  # 0.145000 is a count of 0.005
        steps = [int(np.gcd.reduce(p.values)) * round(gain / p.scale) for p in pieces]
        gain /= math.gcd(*steps)
    if not exact or peak * gain > LARGEST:
        found = _hidden_gain(pieces, peak)
        exact = found is not None
        gain = found or 2.0 ** math.floor(math.log2(ROUNDED_LEVELS / max(peak, 1e-30)))
    return Scale(gain, 16 if round(peak * gain) <= NARROW else 32, exact)


def counts(piece: Piece, gain: float) -> Floats:
    rounded: Floats = np.rint(piece.values * (gain / piece.scale))
    return rounded


def _hidden_gain(pieces: Sequence[Piece], peak: float) -> float | None:
    """The gain that counts were divided by, if that is how these values came about."""
    levels = np.unique(np.r_[0, pieces[0].values[:LEVELS_JUDGED] / pieces[0].scale])
    step = float(np.diff(levels).min(initial=math.inf))
    if not (peak / ROUNDED_LEVELS < step < math.inf):
        return None
    for level in np.sort(np.abs(levels))[1 :: max(len(levels) // 16, 1)]:
        step = level / max(round(level / step), 1)  # each larger level pins the step down further
    gain = float(f"{1 / step:.6g}")
    for candidate in (gain, 1 / step):
        slack = peak * candidate * 2e-7  # what single precision leaves
        scaled = (piece.values * (candidate / piece.scale) for piece in pieces)
        if slack < ON_A_COUNT * 2 and all(_whole(block, slack) is not None for block in scaled):
            return candidate
    return None


def _whole(values: Floats, slack: float) -> Integers | None:
    rounded = np.rint(values)
    fits = np.abs(rounded).max(initial=0) <= LARGEST + (rounded.min(initial=0) == -LARGEST - 1)
    return _narrowest(rounded) if fits and (np.abs(values - rounded) <= slack).all() else None


def _narrowest(values: Floats) -> Integers:
    narrow = values.min(initial=0) >= -NARROW - 1 and values.max(initial=0) <= NARROW
    return values.astype(np.int16 if narrow else np.int32)
