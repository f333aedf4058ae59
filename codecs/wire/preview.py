"""A few seconds of one lead in a few dozen bytes: wavelets, a dead zone, and Elias gamma codes.

The first and last values travel as they are, so that blocks which are packed apart meet.
"""

import struct
from collections.abc import Iterator

import numpy as np
import pywt

from leadwire.dsp.arrays import Floats, Integers
from leadwire.dsp.errors import FormatError

RATE_HZ = 128
GRAIN = 32  # values; a block holds a whole number of grains, and five levels halve one
LEVELS = 5
MAX_GRAINS = 64
WAVELET = "bior4.4"
HEADER = struct.Struct(">BB")  # grains, and the quantiser's step as a power of STEP_RATIO
STEP_RATIO, FINEST_STEP = 2 ** (1 / 6), 2**-14
ROUNDING = 0.36  # under a half, which widens the bin of zero
RESTORED_AT = 0.04  # past the integer, where the values of a bin lie on average
GRAIN_ENOUGH = 150  # a step below this fraction of the block's range would not show


def pack_preview(values: Floats, max_bytes: int) -> bytes:
    """The finest block that fits, or else the coarsest there is. NaN marks what is missing."""
    grains = len(values) // GRAIN
    missing = np.isnan(values)
    known = np.flatnonzero(~missing)
    filled = (
        np.interp(np.arange(len(values)), known, values[known]) if len(known) else missing * 0.0
    )
    edges = np.flatnonzero(np.diff(missing, prepend=False, append=False))[:16]
    ends = filled[[0, -1]]
    line = np.linspace(ends[0], ends[1], len(filled))
    details = _transform(filled - line)

    def numbers(exponent: int) -> Integers:
        step = FINEST_STEP * STEP_RATIO**exponent
        levels = (np.sign(details) * np.floor(np.abs(details) / step + ROUNDING)).astype(np.int64)
        at = np.flatnonzero(levels)
        pairs = np.column_stack([np.diff(at, prepend=-1), _folded(levels[at]) - 1])
        first, last = np.rint(4 * ends / step).astype(np.int64)
        head = [
            len(edges) + 1,
            *np.diff(edges, prepend=-1),
            *_folded(np.array([first, last - first])),
        ]
        return np.concatenate([head, pairs.ravel()]).astype(np.int64)

    finest = max(np.ptp(filled) / GRAIN_ENOUGH, np.abs(ends).max() / 2**20, FINEST_STEP)
    low, high = min(int(np.log(finest / FINEST_STEP) / np.log(STEP_RATIO)), 255), 255
    while low < high:
        middle = (low + high) // 2
        bits = (2 * np.floor(np.log2(numbers(middle))) + 1).sum()
        low, high = (low, middle) if bits <= 8 * (max_bytes - HEADER.size) else (middle + 1, high)
    text = "".join(f"{number:0{2 * number.bit_length() - 1}b}" for number in numbers(low).tolist())
    size = -(-len(text) // 8)
    return HEADER.pack(grains, low) + int(text.ljust(8 * size, "0"), 2).to_bytes(size)


def preview_length(packed: bytes) -> int:
    if len(packed) <= HEADER.size or not 0 < packed[0] <= MAX_GRAINS:
        raise FormatError("the preview is malformed")
    return packed[0] * GRAIN


def unpack_preview(packed: bytes) -> Floats:
    length, step = preview_length(packed), FINEST_STEP * STEP_RATIO ** packed[1]
    numbers = list(_gamma_codes(packed[HEADER.size :]))
    count = numbers[0] if numbers else 0
    pairs = np.array(numbers[count + 2 :], np.int64)
    if len(numbers) < count + 2 or len(pairs) % 2 or pairs[::2].sum() > length:
        raise FormatError("the preview is malformed")
    details, levels = np.zeros(length), _unfolded(pairs[1::2] + 1)
    details[np.cumsum(pairs[::2]) - 1] = (levels + RESTORED_AT * np.sign(levels)) * step
    first, rise = _unfolded(np.array(numbers[count : count + 2])) * step / 4
    values = _restore(details) + np.linspace(first, first + rise, length)
    edges = np.cumsum(numbers[1:count], dtype=np.int64) - 1
    for start, stop in zip(edges[::2], edges[1::2], strict=False):
        values[start:stop] = np.nan
    return values


def _transform(values: Floats) -> Floats:
    bands: list[Floats] = []
    for _ in range(LEVELS):
        values, detail = pywt.dwt(values, WAVELET, "periodization")
        bands.insert(0, detail)
    return np.concatenate([values, *bands])


def _restore(bands: Floats) -> Floats:
    values = bands[: len(bands) >> LEVELS]
    while len(values) < len(bands):
        values = pywt.idwt(values, bands[len(values) : 2 * len(values)], WAVELET, "periodization")
    return values


def _folded(signed: Integers) -> Integers:
    """0, -1, 1, -2 … as 1, 2, 3, 4 …"""
    return np.where(signed < 0, -2 * signed, 2 * signed + 1)


def _unfolded(folded: Integers) -> Integers:
    return np.where(folded % 2, folded // 2, -(folded // 2))


def _gamma_codes(data: bytes) -> Iterator[int]:
    """Each number is as many zeros as it has binary digits after the first, then its digits."""
    text, at = f"{int.from_bytes(data):0{8 * len(data)}b}", 0
    while (one := text.find("1", at)) >= 0:
        digits, at = one - at + 1, 2 * one - at + 1
        if digits > 48 or at > len(text):
            raise FormatError("the preview is malformed")
        yield int(text[one:at], 2)
