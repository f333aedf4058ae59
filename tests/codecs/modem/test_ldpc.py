import itertools

import numpy as np
import pytest

from leadwire.codecs.modem import blocks, ldpc

SIZES = range(blocks.FEWEST_BYTES // 2, blocks.MOST_BYTES // 2 + 1)


@pytest.mark.parametrize("size", [SIZES[0], 33, 509, SIZES[-1]])
def test_a_codeword_begins_with_its_data_and_meets_every_check(size):
    data = np.random.default_rng(size).integers(2, size=16 * size, dtype=np.uint8)
    word = ldpc.encode(data)
    assert len(word) == 2 * len(data)
    assert (word[: len(data)] == data).all()
    assert not any(np.bitwise_xor.reduce(word[row]).any() for row in ldpc._checks(size))


def test_no_size_has_two_checks_that_share_two_bits():
    for size in SIZES:
        for one, other in itertools.combinations(ldpc._shifts(size), 2):
            steps = [(one[column] - other[column]) % size for column in one.keys() & other.keys()]
            assert len(set(steps)) == len(steps), size


def test_one_bit_in_eight_is_repaired():
    rng = np.random.default_rng(0)
    data = rng.integers(2, size=16 * 1000, dtype=np.uint8)
    word = ldpc.encode(data)
    variance = 10 ** (-1.2 / 10)
    received = 1 - 2.0 * word + rng.normal(0, variance**0.5, len(word))
    assert np.mean((received < 0) != word) > 0.12
    assert (ldpc.decode(2 * received / variance) == data).all()


def test_four_bits_in_ten_may_be_missing():
    rng = np.random.default_rng(1)
    data = rng.integers(2, size=16 * 500, dtype=np.uint8)
    soft = (1 - 2.0 * ldpc.encode(data)) * 1e4 * (rng.random(32 * 500) > 0.4)
    assert (ldpc.decode(soft) == data).all()


@pytest.mark.parametrize("draw", [260, 346, 910])
def test_rounding_does_not_harden_a_wrong_belief(draw):
    """These draws keep a few wrong bits if a leaning is ever nudged towards certainty."""
    rng = np.random.default_rng(0)
    for _ in range(draw + 1):
        noise = rng.standard_normal(32 * 509, np.float32)
    variance = 10 ** (-1.5 / 10)
    assert not ldpc.decode(2 * (1 + noise * variance**0.5) / variance).any()
