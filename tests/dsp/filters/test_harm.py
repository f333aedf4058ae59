"""The default `denoise`, pooling and all, neither hides an event nor invents one."""

import numpy as np
import pytest
from scipy import stats

from leadwire.dsp import denoise, ecg, measures, signals
from support.ecgs import noisy, recorded

P_WAVE, NO_P = signals.NORMAL_BEAT[:1], signals.NORMAL_BEAT[1:]
TIMES_S = np.cumsum(np.random.default_rng(0).uniform(0.78, 0.84, 24))
ODD_S, OTHERS_S = TIMES_S[12:13], np.delete(TIMES_S, 12)


@pytest.fixture(params=[360, 1000])
def rate_hz(request):
    return request.param


@pytest.fixture
def beats(rate_hz):
    return lambda at, waves=signals.NORMAL_BEAT: signals.beats(20 * rate_hz, rate_hz, at, waves)


def added_share(clean, wave, rate_hz):
    """How much of `wave` the filter puts in (or, below 0, takes out) at 5 dB, over six draws."""
    results = [denoise(noisy(clean, rate_hz, seed=seed), rate_hz) for seed in range(6)]
    assert all(result.choice.pooled for result in results)
    return np.mean([(result.samples - clean) @ wave for result in results]) / (wave @ wave)


def test_a_blocked_p_wave_stays(beats, rate_hz):
    blocked = beats(ODD_S, P_WAVE)
    assert added_share(beats(OTHERS_S) + blocked, blocked, rate_hz) > -0.3


def test_a_passing_st_depression_stays(beats, rate_hz):
    shift = beats(TIMES_S[10:15], [(0.12, 0.04, -0.1)])
    assert abs(added_share(beats(TIMES_S) + shift, shift, rate_hz)) < 0.15


def test_a_pause_stays_empty(beats, rate_hz):
    assert abs(added_share(beats(OTHERS_S), beats(ODD_S), rate_hz)) < 0.05


def test_fibrillation_borrows_no_p_wave_from_the_sinus_rhythm_before_it(beats, rate_hz):
    irregular = TIMES_S[14] + np.cumsum(np.random.default_rng(1).uniform(0.5, 1.0, 9))
    clean = beats(TIMES_S[:15]) + beats(irregular, NO_P)
    assert abs(added_share(clean, beats(irregular, P_WAVE), rate_hz)) < 0.08


def test_a_lone_small_qrs_is_not_made_like_the_rest(beats, rate_hz):
    half = beats(ODD_S, signals.NORMAL_BEAT[1:4]) / 2
    assert abs(added_share(beats(TIMES_S) - half, half, rate_hz)) < 0.15


@pytest.mark.parametrize(
    ("name", "at_s"), [("mitdb/205", 247.18), ("mitdb/116", 207.71), ("mitdb/109", 38.68)]
)
def test_a_recorded_ventricular_beat_keeps_its_shape(name, at_s):
    clean = recorded(name, start_s=at_s - 10, seconds=20)
    near = slice(round(9.8 * 360), round(10.4 * 360))
    assert measures.correlation(clean[near], denoise(noisy(clean, 360), 360).samples[near]) > 0.95


@pytest.mark.parametrize("name", ["mitdb/101", "mitdb/104", "mitdb/122", "svdb/800"])
def test_a_clean_record_keeps_its_qrs_height_and_st_level(name):
    clean = recorded(name, seconds=30, rate_hz=360)
    beats = ecg.detect_beats(clean, 360)[1:-1, None]
    after = denoise(clean, 360).samples
    heights = [np.ptp(values[beats + np.arange(-20, 21)], axis=1) for values in (clean, after)]
    assert np.abs(heights[1] / heights[0] - 1).mean() < 0.02
    assert np.abs((after - clean)[beats + np.arange(36, 43)].mean(axis=1)).max() < 0.025


def test_pacing_spikes_are_not_taken_for_impulses():
    clean = signals.beats(10_000, 500, TIMES_S)
    spikes = np.round(500 * np.concatenate([TIMES_S - 0.21, TIMES_S - 0.04])).astype(int)
    clean[spikes] += 2
    done = denoise(noisy(clean, 500, snr_db=20), 500)
    assert not done.choice.impulses
    assert done.samples[spikes].min() > 1.5


@pytest.mark.parametrize("seed", range(4))
def test_pure_noise_does_not_become_an_ecg(rate_hz, seed):
    done = denoise(np.random.default_rng(seed).normal(size=20 * rate_hz), rate_hz)
    assert not done.choice.pooled
    assert done.snr_out_db < 3
    assert np.abs(done.samples).max() < 1  # deviations of the noise
    assert stats.kurtosis(done.samples) < 2  # an ECG has 5 or more
