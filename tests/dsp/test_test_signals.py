"""Signal generators, noise models, measures, and the package's public names."""

import math
import subprocess
import sys

import numpy as np
import pytest
from scipy import signal

from leadwire import dsp
from leadwire.dsp import measures, noise, signals
from leadwire.dsp.errors import SignalError


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def test_public_names_resolve_but_load_only_when_used():
    assert all(getattr(dsp, name) for name in dsp.__all__)
    assert not hasattr(dsp, "nothing")
    code = "import sys, leadwire.dsp.errors; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_waveforms_agree_with_scipy():
    phase = 2 * np.pi * 3.0007 * np.arange(1000) / 1000
    assert np.allclose(signals.sine(1, 1000, 3.0007), np.sin(phase))
    assert np.allclose(signals.square(1, 1000, 3.0007), signal.square(phase))
    assert np.allclose(signals.sawtooth(1, 1000, 3.0007), signal.sawtooth(phase))
    assert np.allclose(signals.triangle(1, 1000, 3.0007), signal.sawtooth(phase + np.pi / 2, 0.5))


def test_four_harmonics_have_their_amplitudes():
    spectrum = np.fft.rfft(signals.four_harmonics(1, 4000)) / 2000
    assert np.allclose(spectrum[[25, 75, 125, 175]], [-0.2j, -1j, 0.5, 1.5])


def test_the_ecg_beats_at_the_rate_asked_for(rng):
    peaks, _ = signal.find_peaks(signals.ecg(60, 250, rng, 90), height=0.7)
    assert len(peaks) == pytest.approx(90, abs=2)


def test_noise_is_added_at_exactly_the_snr_whatever_the_offset(rng):
    clean = signals.sine(1, 1000, 5) + 2048
    clean[100:200] = np.nan
    noisy = noise.add(clean, noise.impulsive(1000, rng), -3)
    assert measures.snr_db(clean, noisy) == pytest.approx(-3)


def test_impulses_strike_at_their_probability(rng):
    assert np.mean(noise.impulsive(20_000, rng, 0.25) != 0) == pytest.approx(0.25, abs=0.01)


def test_hum_drifts_by_as_much_as_asked_and_aliases(rng):
    phase = np.unwrap(np.angle(signal.hilbert(noise.mains(60_000, 500, rng, 60, drift_hz=0.2))))
    per_second_hz = np.diff(phase[::500])[2:-2] / (2 * np.pi)
    assert (per_second_hz.min(), per_second_hz.max()) == pytest.approx((59.8, 60.2), abs=0.01)
    third = noise.mains(250, 250, rng, 60, harmonics=(0, 0, 1))
    assert np.abs(np.fft.rfft(third)).argmax() == 70


def test_an_excerpt_keeps_its_frequencies_at_another_rate(rng):
    drawn = noise.excerpt(signals.sine(60, 360, 7) + 5, 360, 10_000, 1000, rng)
    assert np.abs(np.fft.rfft(drawn)).argmax() == 70


def test_measures_leave_out_what_is_missing():
    clean, other = [1, -1, 1, -1, 9], [2, -1, 1, 2, np.nan]
    assert (measures.mse(clean, other), measures.mae(clean, other)) == (2.5, 1)
    assert measures.distance(clean, other) == pytest.approx(math.sqrt(10))
    assert measures.snr_db(clean, other) == pytest.approx(-10 * math.log10(2.5))
    assert measures.gain_db([0, 1], [1, 2], [0.1, 1.1]) == pytest.approx(20)
    assert measures.correlation([1, 2, 3], [6, 4, 2]) == pytest.approx(-1)
    assert measures.correlation([1, 2], [5, 5]) == 0
    assert measures.snr_db([1, 2], [1, 2]) == math.inf


@pytest.mark.parametrize(
    "call",
    [
        lambda: measures.mse([1], [1, 2]),
        lambda: measures.mae([], []),
        lambda: signals.sine(1, 0, 5),
        lambda: noise.add(np.ones(4), np.ones(4), 5),
        lambda: noise.add(np.arange(4.0), np.zeros(4), 5),
        lambda: noise.excerpt(np.ones(10), 100, 100, 100, np.random.default_rng(0)),
    ],
)
def test_impossible_requests_are_refused(call):
    with pytest.raises(SignalError):
        call()
