from contextlib import suppress

import numpy as np
import pytest
import zstandard
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from leadwire.codecs.packing import HEADER, pack_samples, unpack_samples
from leadwire.dsp.errors import FormatError

SHAPES = st.tuples(st.integers(1, 4), st.integers(0, 200))


@given(arrays(st.sampled_from(["i1", "<i2", ">i2", "<i4", "<i8"]), SHAPES))
def test_any_integers_come_back(samples):
    back = unpack_samples(pack_samples(samples))
    assert back.shape == samples.shape
    assert back.itemsize == samples.itemsize
    assert (back == samples).all()


def test_a_smooth_signal_packs_to_a_few_bits_a_sample():
    samples = (8000 * np.sin(np.arange(5000) / 100)).astype(np.int16)[None]
    assert len(pack_samples(samples)) * 8 / samples.size < 3


def test_a_bomb_is_refused_whatever_its_header_claims():
    zeros = zstandard.compress(bytes(50_000_000))
    with pytest.raises(FormatError, match="more than 20 bytes"):
        unpack_samples(HEADER.pack(1, 0x20, 1, 10) + zeros)
    with pytest.raises(FormatError, match="limit"):
        unpack_samples(HEADER.pack(1, 0x20, 1, 25_000_000) + zeros, limit_bytes=1000)


@given(st.integers(0, 60), st.binary(max_size=4))
def test_damage_raises_nothing_but_a_format_error(at, junk):
    packed = pack_samples(np.arange(100, dtype=np.int16)[None] ** 2)
    with suppress(FormatError):
        assert unpack_samples(packed[:at] + junk + packed[at + 1 :], 10_000).ndim == 2
