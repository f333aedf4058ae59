"""Muscle noise and electrode motion go, and are counted; what only looks like them stays."""

import numpy as np
import pytest
from scipy import signal

from leadwire.codecs import files
from leadwire.dsp import denoise, measures, noise, signals
from leadwire.dsp.filters import FilterChoice, choose_filter, filtered_view
from support import data
from support.ecgs import recorded

TIMES_S = np.cumsum(np.random.default_rng(0).uniform(0.78, 0.84, 36))


def heard(clean, rate_hz, kind, snr_db):
    """With noise from minute 2, which training leaves out."""
    minute = files.read(data(f"noise/{kind}.hea")).cut(43_200, 64_800).signal(0)
    drawn = signal.resample_poly(minute, rate_hz, 360, padtype="line")[: len(clean)]
    return noise.add(clean, drawn - drawn.mean(), snr_db)


def share(wave, samples):
    wave = wave - wave.mean()
    return (samples @ wave) / (wave @ wave)


@pytest.mark.parametrize("kind", ["ma", "em"])
@pytest.mark.parametrize("rate_hz", [128, 360, 1000])
def test_beats_a_fixed_filter_and_knows_what_is_left(kind, rate_hz):
    clean = recorded("mitdb/101", start_s=60, seconds=40, rate_hz=rate_hz)
    noisy = heard(clean, rate_hz, kind, 0)
    band = signal.butter(4, (0.67, 40), "bandpass", fs=rate_hz, output="sos")
    done = denoise(noisy, rate_hz)
    true_db = measures.snr_db(clean, done.samples)
    assert true_db > measures.snr_db(clean, signal.sosfiltfilt(band, noisy)) + 2
    assert done.snr_out_db == pytest.approx(true_db, abs=4)


def test_the_receiver_removes_what_the_edge_did():
    noisy = heard(recorded("mitdb/101", start_s=60), 360, "em", 0)
    choice = FilterChoice.decode(choose_filter(noisy, 360).encode())
    expected = denoise(noisy, 360, pool=False).samples
    assert measures.snr_db(expected, filtered_view(noisy, 360, [(0, choice)])) > 40


@pytest.mark.parametrize("kind", ["ma", "em"])
@pytest.mark.parametrize(("name", "start_s"), [("cudb/cu01", 230), ("cudb/cu07", 200)])
def test_fibrillation_is_not_taken_for_noise(name, start_s, kind):
    clean = recorded(name, start_s=start_s, seconds=20)
    assert share(clean, denoise(heard(clean, 250, kind, 6), 250, pool=False).samples) > 0.9


@pytest.mark.parametrize("kind", ["ma", "em"])
def test_a_pause_stays_empty(kind):
    missing = signals.beats(10_800, 360, TIMES_S[16:20])
    clean = signals.beats(10_800, 360, TIMES_S) - missing
    noisy, pause = heard(clean, 360, kind, 3), slice(*np.round(360 * TIMES_S[[16, 19]]).astype(int))
    after = denoise(noisy, 360, pool=False).samples
    by_chance = abs(share(missing[pause], noisy[pause]))
    assert share(missing[pause], after[pause]) < by_chance + 0.03
    assert np.ptp(after[pause]) < np.ptp(noisy[pause])


def test_a_view_keeps_coarse_fibrillatory_waves():
    rng = np.random.default_rng(0)
    times_s = np.cumsum(rng.uniform(0.5, 1.1, 36))
    beats = signals.beats(10_800, 360, times_s, signals.NORMAL_BEAT[1:])
    waves = 0.05 * np.sin(np.cumsum(rng.uniform(0, 2, 10_800)) * 2 * np.pi * 6 / 360)
    shown = filtered_view(beats + waves, 360, [(0, FilterChoice("wavelet"))])
    assert share(waves, shown - beats) > 0.9
