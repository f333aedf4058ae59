import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from leadwire.dsp.resample import REACH, Decimator, decimate


@given(st.integers(2, 20), st.integers(0, 99), st.lists(st.integers(0, 300), min_size=1))
def test_the_output_does_not_depend_on_how_the_input_is_cut(factor, first, sizes):
    samples = np.random.default_rng(0).normal(size=sum(sizes))
    decimator = Decimator(factor, first)
    parts = [decimator.push(part) for part in np.split(samples, np.cumsum(sizes))]
    whole = decimate(samples, factor, first)
    assert len(whole) == np.count_nonzero((first + np.arange(len(samples))) % factor == 0)
    assert np.allclose(np.concatenate([*parts, decimator.finish()]), whole)


@pytest.mark.parametrize("factor", [2, 4, 20])
@pytest.mark.parametrize(("tone_hz", "kept"), [(10, 1), (450, 1), (565, 0), (990, 0)])
def test_the_band_is_kept_on_time_and_nothing_aliases_into_it(factor, tone_hz, kept):
    tone = np.sin(2 * np.pi * tone_hz * np.arange(3, 1000 * factor) / (1000 * factor))
    error = decimate(tone, factor, first=3) - kept * tone[-3 % factor :: factor]
    assert np.abs(error[REACH:-REACH]).max() < 1e-3


def test_white_noise_stays_white():
    noise = decimate(np.random.default_rng(0).normal(size=400_000), 4)
    assert np.var(np.diff(noise, 4)) / 70 == pytest.approx(1 / 4, rel=0.02)
