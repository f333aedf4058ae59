"""`denoise` finds what noise there is, removes it, and knows how well it did."""

import numpy as np
import pytest

from leadwire.codecs import files
from leadwire.dsp import denoise, measures, noise, signals
from leadwire.dsp.errors import SignalError
from support import data
from support.ecgs import noisy, recorded, synthetic


@pytest.fixture(scope="module")
def lead_ii():
    names = sorted(path.stem for path in data("ludb").glob("*.hea"))[:20]
    return [recorded(f"ludb/{name}", 1, rate_hz=1000) for name in names]


@pytest.mark.parametrize(
    ("kinds", "snr_db", "least_gain_db"),
    [
        ("white", 20, 8.0),
        ("white", 10, 12.0),
        ("white", 5, 13.0),
        ("white", -5, 16.0),
        ("impulsive", 5, 21.0),
        ("white mains50", 2, 16.0),
    ],
)
def test_gain_and_its_estimate_on_recorded_ecgs(lead_ii, kinds, snr_db, least_gain_db):
    rows = []
    for seed, clean in enumerate(lead_ii):
        done = denoise(noisy(clean, 1000, kinds, snr_db, seed), 1000)
        rows.append((measures.snr_db(clean, done.samples), done.snr_out_db, done.snr_in_db))
    true_db, out_db, in_db = np.transpose(rows)
    assert true_db.mean() - snr_db >= least_gain_db
    if kinds == "impulsive":  # where the estimate is rough, it errs on the low side
        assert -8 < np.mean(out_db - true_db) < 2
    else:
        assert np.abs(out_db - true_db).mean() < 2
    assert np.abs(in_db - snr_db).max() < 1


@pytest.mark.parametrize(
    "kinds", ["white", "impulsive", "mains50", "mains60", "wander", "impulsive mains60 wander"]
)
@pytest.mark.parametrize("rate_hz", [128, 360, 1000])
def test_names_the_noise_that_is_there_and_no_other(kinds, rate_hz):
    clean = synthetic(10, rate_hz)
    done = denoise(noisy(clean, rate_hz, kinds, 0), rate_hz)
    grid_hz = 50 if "mains50" in kinds else 60 if "mains60" in kinds else None
    assert done.choice.notch_hz == pytest.approx(grid_hz, abs=0.1)
    assert done.choice.impulses == ("impulsive" in kinds)
    assert (done.choice.low_hz is not None) == ("wander" in kinds)
    assert measures.snr_db(clean, done.samples) > 8


@pytest.mark.parametrize(
    ("rate_hz", "grid_hz", "harmonics"),
    [
        (100, 60.1, (1,)),
        (100, 49.8, (1,)),
        (250, 59.9, (1, 0.2, 0.3, 0, 0.1)),
        (500, 50, (0, 0, 1)),
    ],
)
def test_hum_goes_though_it_drifts_and_aliases(rate_hz, grid_hz, harmonics):
    clean = synthetic(30, rate_hz)
    rng = np.random.default_rng(0)
    hum = noise.mains(len(clean), rate_hz, rng, grid_hz, drift_hz=0.05, harmonics=harmonics)
    done = denoise(noise.add(clean, hum, -10), rate_hz)
    assert measures.snr_db(clean, done.samples) > 15
    assert {k + 1 for k in np.flatnonzero(harmonics)} <= set(done.choice.harmonics)


def test_impulses_are_found_among_white_noise():
    clean, rng = synthetic(), np.random.default_rng(0)
    mix = noise.gaussian(len(clean), rng) + 10 * noise.impulsive(len(clean), rng, 0.02)
    done = denoise(noise.add(clean, mix, 5), 360)
    assert done.choice.impulses
    assert measures.snr_db(clean, done.samples) > 19


def test_recorded_wander_goes():
    clean, wander = recorded("mitdb/101", seconds=30), files.read(data("noise/bw.hea")).signal(0)
    drawn = noise.excerpt(wander, 360, len(clean), 360, np.random.default_rng(0))
    assert measures.snr_db(clean, denoise(noise.add(clean, drawn, 0), 360).samples) > 15


def test_follows_noise_that_comes_and_goes():
    clean = synthetic(150)
    heard = clean.copy()
    heard[20_000:30_000] = noisy(clean[20_000:30_000], 360, "white", 0)
    heard[40_000:] = noisy(clean[40_000:], 360, "mains50", 0)
    done = denoise(heard, 360)
    assert measures.snr_db(clean[:19_000], done.samples[:19_000]) > 40
    assert measures.snr_db(clean[20_000:30_000], done.samples[20_000:30_000]) > 10
    assert measures.snr_db(clean[41_000:], done.samples[41_000:]) > 25


@pytest.mark.parametrize(
    "shape", [signals.sine, signals.triangle, signals.square, signals.sawtooth]
)
@pytest.mark.parametrize(
    ("frequency_hz", "rate_hz", "seconds"), [(0.3, 100, 20), (10, 1000, 3), (50, 4000, 1)]
)
def test_a_plain_waveform_is_not_taken_for_wander_or_hum(shape, frequency_hz, rate_hz, seconds):
    clean = shape(seconds, rate_hz, frequency_hz)
    assert measures.mae(clean, denoise(clean, rate_hz).samples) < 0.01
    assert measures.snr_db(clean, denoise(noisy(clean, rate_hz), rate_hz).samples) > 13


def test_four_harmonics_beat_the_published_figure():
    clean = signals.four_harmonics(0.5, 40_000)
    done = denoise(noisy(clean, 40_000), 40_000)
    assert measures.snr_db(clean, done.samples) > 28
    assert done.choice.pooled


def test_eeg_at_its_own_rate():
    clean = files.read(data("edf/S001R01.edf")).signal(8)[:1600]
    done = denoise(noisy(clean, 160, snr_db=0), 160)
    assert measures.correlation(clean, done.samples) > 0.85
    assert not done.choice.pooled


def test_says_when_it_pooled_and_can_be_told_not_to():
    clean = synthetic(20)
    pooled, alone = (denoise(noisy(clean, 360), 360, pool=pool) for pool in (True, False))
    assert (pooled.choice.pooled, alone.choice.pooled) == (True, False)
    assert "pooling" in pooled.choice.describe()
    assert measures.mse(clean, pooled.samples) < 0.9 * measures.mse(clean, alone.samples)


@pytest.mark.parametrize(("scale", "offset"), [(1e-6, 0), (-500, 2048), (1e30, 0)])
def test_the_unit_does_not_matter(scale, offset):
    heard = noisy(synthetic(), 360, "white mains50")
    plain, scaled = denoise(heard, 360), denoise(heard * scale + offset, 360)
    assert scaled.choice == plain.choice
    assert np.allclose((scaled.samples - offset) / scale, plain.samples, atol=1e-4)


@pytest.mark.parametrize("kinds", ["white", "impulsive", "white mains50 wander"])
def test_a_gap_is_marked_bridged_by_a_line_and_spoils_nothing(kinds):
    clean = synthetic(20)
    heard = noisy(clean, 360, kinds)
    whole = denoise(heard, 360)
    heard[:100] = heard[2000:4000] = heard[5000::50] = np.nan
    done = denoise(heard, 360)
    assert np.array_equal(done.missing, np.isnan(heard)) and np.isfinite(done.samples).all()
    assert np.allclose(np.diff(done.samples[2000:4000], 2), 0)
    measured = ~done.missing
    before, after = (
        measures.snr_db(clean[measured], each.samples[measured]) for each in (whole, done)
    )
    assert after > before - 2
    assert done.snr_in_db == pytest.approx(5, abs=1.5)


def test_a_clipped_signal_is_still_improved():
    clean = synthetic()
    heard = noisy(clean, 360, snr_db=10).clip(-0.3, 0.5)
    assert measures.gain_db(clean.clip(-0.3, 0.5), heard, denoise(heard, 360).samples) > 5


@pytest.mark.parametrize("samples", [[3], [1, 2, 4], [7] * 1000, [0.0] * 20])
def test_too_little_to_go_on_comes_back_as_it_is(samples):
    done = denoise(samples, 360)
    assert np.allclose(done.samples, samples)
    assert (done.choice.describe(), done.snr_in_db, done.snr_out_db) == ("no filter", None, None)


@pytest.mark.parametrize("rate_hz", [1, 100, 40_000])
@pytest.mark.parametrize("length", [16, 33, 70, 400])
def test_short_signals_stay_within_bounds(rate_hz, length):
    heard = noise.impulsive(length, np.random.default_rng(length)) + np.linspace(0, 1, length)
    assert np.ptp(denoise(heard, rate_hz).samples) < 1.2 * np.ptp(heard)


@pytest.mark.parametrize(
    ("samples", "rate_hz", "cause"),
    [
        ([], 360, "no measured samples"),
        ([np.nan] * 50, 360, "no measured samples"),
        (np.zeros((2, 50)), 360, "one lead at a time"),
        (["a"], 360, "numbers"),
        ([1j], 360, "real"),
        ([1, 2], 0, "above 0 Hz"),
        ([1, 2], np.nan, "above 0 Hz"),
    ],
)
def test_bad_input_is_named(samples, rate_hz, cause):
    with pytest.raises(SignalError, match=cause):
        denoise(samples, rate_hz)
