"""A quasi-cyclic LDPC code of rate 1/2, made to measure for each block.

A codeword is 32 columns of `size` bits: 16 of data, then 16 of parity. Each of the 16 rows of the
base graph stands for `size` checks, which take their bits from its columns at cyclic shifts.
"""

from functools import lru_cache

import numpy as np

from leadwire.codecs.modem.sequences import Bits, stream
from leadwire.dsp.arrays import Floats, Integers

# The data columns of each row. Six columns sit in eight rows: they are known first and pull the
# others along, which a code with equal columns cannot do.
DATA_COLUMNS = (
    (0, 3, 5, 7, 13),
    (1, 3, 4, 7, 11),
    (0, 2, 4, 6, 13),
    (0, 2, 5, 7, 15),
    (1, 3, 5, 9, 12),
    (0, 2, 5, 6, 14),
    (0, 3, 4, 9, 11),
    (1, 3, 4, 6, 10),
    (0, 2, 5, 8, 11),
    (0, 2, 4, 9, 14),
    (1, 3, 4, 10, 12),
    (1, 2, 4, 8, 15),
    (0, 2, 5, 7, 12),
    (1, 3, 5, 8, 13),
    (1, 2, 4, 6, 14),
    (1, 3, 5, 10, 15),
)
ROWS = len(DATA_COLUMNS)
COLUMNS = 2 * ROWS
MIDDLE_ROW = ROWS // 2

MOST_ITERATIONS = 100
PATIENCE = 20  # iterations without a new low in failed checks; by then the decoder is stuck
SUREST = np.float32(1 - 1e-7)  # tanh of the firmest belief that float32 can tell from certainty
FAINTEST = np.float32(1e-5)  # keeps a product of eight beliefs from vanishing


def encode(data: Bits) -> Bits:
    """The codeword that begins with `data`, whose length is a multiple of 16."""
    size = len(data) // ROWS
    word = np.concatenate([data, np.zeros_like(data)])
    sums = np.array([np.bitwise_xor.reduce(word[row]) for row in _checks(size)])
    # All parity columns but the first cancel in the sum of the rows; the rest follow in turn.
    first = np.bitwise_xor.reduce(sums)
    sums[0] ^= np.roll(first, -1)
    sums[MIDDLE_ROW] ^= first
    return np.concatenate([data, first, np.bitwise_xor.accumulate(sums)[:-1].ravel()])


def decode(soft: Floats) -> Bits:
    """The likeliest data. A checksum must say if it is right."""
    return (beliefs(soft)[: len(soft) // 2] < 0).astype(np.uint8)


def beliefs(soft: Floats, patience: int = PATIENCE) -> Floats:
    """The soft bits of the whole codeword, after layered belief propagation."""
    rows = _checks(len(soft) // COLUMNS)
    belief = soft.astype(np.float32) / 2  # halved, as tanh and arctanh want it
    told = [np.zeros(row.shape, np.float32) for row in rows]
    fewest, improved = len(soft), 0
    for iteration in range(MOST_ITERATIONS):
        ones = belief < 0
        failed = sum(int(np.count_nonzero(np.logical_xor.reduce(ones[row]))) for row in rows)
        if failed < fewest:
            fewest, improved = failed, iteration
        if failed == 0 or iteration - improved >= patience:
            break
        for number, row in enumerate(rows):
            others = belief[row] - told[number]
            leaning = np.tanh(others)
            leaning = np.copysign(np.maximum(np.abs(leaning), FAINTEST), leaning)
            told[number] = np.arctanh(np.clip(leaning.prod(axis=0) / leaning, -SUREST, SUREST))
            belief[row] = others + told[number]
    return 2 * belief


@lru_cache(maxsize=8)
def _checks(size: int) -> list[Integers]:
    """For each row, the bits of its checks: one check a column of the array."""
    offsets = np.arange(size)
    return [
        np.array([column * size + (offsets + shift) % size for column, shift in row.items()])
        for row in _shifts(size)
    ]


def _shifts(size: int) -> list[dict[int, int]]:
    """For each row, the shift of each of its columns. No two checks share two bits."""
    rows = [{ROWS + number: 0, ROWS + number + 1: 0} for number in range(ROWS)]
    del rows[-1][COLUMNS]
    rows[0][ROWS], rows[MIDDLE_ROW][ROWS], rows[-1][ROWS] = 1, 0, 1
    draws = iter(np.frombuffer(stream("shifts", 2 * sum(map(len, DATA_COLUMNS))), ">u2").tolist())
    for row, columns in zip(rows, DATA_COLUMNS, strict=True):
        for column in columns:
            taken = {
                (other[column] + row[shared] - other[shared]) % size
                for other in rows
                if column in other
                for shared in row.keys() & other.keys()
            }
            shift = next(draws) % size
            while shift in taken:
                shift = (shift + 1) % size
            row[column] = shift
    return rows
