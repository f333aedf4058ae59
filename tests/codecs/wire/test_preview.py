from contextlib import suppress

import numpy as np
import pytest
import pywt
from hypothesis import given
from hypothesis import strategies as st

from leadwire.codecs.wire.preview import RATE_HZ, pack_preview, preview_length, unpack_preview
from leadwire.dsp import signals
from leadwire.dsp.errors import FormatError

ECG = signals.ecg(2, RATE_HZ, np.random.default_rng(0))


@pytest.mark.parametrize("gain", [1, 1e-2, 3e4])
def test_more_bytes_give_a_closer_trace_in_any_unit(gain):
    values = gain * (ECG + 5)
    blocks = {size: pack_preview(values, size) for size in (30, 60, 120)}
    assert all(len(packed) <= size for size, packed in blocks.items())
    coarse, fair, fine = (np.std(unpack_preview(each) - values) for each in blocks.values())
    assert coarse > fair > fine
    assert fine < 0.05 * np.std(values)


def test_a_flat_line_stays_flat_and_a_gap_stays_a_gap():
    assert np.ptp(unpack_preview(pack_preview(np.full(64, 0.3), 60))) < 1e-3
    for gap in (slice(0, 9), slice(40, 100), slice(250, None), slice(None)):
        values = ECG.copy()
        values[gap] = np.nan
        assert np.array_equal(np.isnan(unpack_preview(pack_preview(values, 80))), np.isnan(values))


def test_a_block_written_from_the_protocol_page_unpacks():
    # No edges; from 1 step to 3; level -3 at index 1.
    codes = "1" + "0001001" + "000010001" + "010" + "00101"
    packed = bytes([1, 84]) + int(codes.ljust(32, "0"), 2).to_bytes(4)
    bands = [[0], [-3.04], *(np.zeros(size) for size in (2, 4, 8, 16))]
    expected = pywt.waverec(list(map(np.array, bands)), "bior4.4", "periodization")
    assert np.allclose(unpack_preview(packed), expected + np.linspace(1, 3, 32))


@given(st.integers(0, 70), st.binary(max_size=40))
def test_any_bytes_unpack_to_their_length_or_are_refused(grains, rest):
    packed = bytes([grains]) + rest
    with suppress(FormatError):
        assert len(unpack_preview(packed)) == preview_length(packed)
