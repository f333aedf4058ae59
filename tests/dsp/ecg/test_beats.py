import numpy as np
import pytest
from scipy.signal import resample_poly

from leadwire.dsp import ecg
from leadwire.dsp.errors import SignalError
from support.ecg import NORMAL, RATE_HZ, WIDE, excerpt, f1, kinds, made, samples, steady

TIMES_S = np.arange(0.4, 19.8, 0.8)


@pytest.mark.parametrize("rate_hz", [100, 125, 128, 249.7, 500, 1000, 2000])
def test_peaks_are_found_to_a_few_ms_at_any_rate(rate_hz):
    found = ecg.detect_beats(made(TIMES_S, 20, rate_hz=rate_hz), rate_hz)
    assert found / rate_hz == pytest.approx(TIMES_S, abs=0.002 + 0.5 / rate_hz)


def hum(hz):
    return 3 * np.sin(2 * np.pi * hz * np.arange(20 * RATE_HZ) / RATE_HZ + 1)


DISTORTIONS = {
    "inverted": lambda x: -x,
    "in counts": lambda x: np.round(2048 + 700 * x),
    "24 bits": lambda x: np.round(8e6 + 3000 * x),
    "in volts": lambda x: x / 1000,
    "clipped": lambda x: x.clip(-0.15, 0.45),
    "50 Hz": lambda x: x + hum(50.2),
    "60 Hz": lambda x: x + hum(59.8),
    "wander": lambda x: x + hum(0.3),
    "white noise": lambda x: x + np.random.default_rng(1).normal(0, 0.12, len(x)),
    "tall T": lambda x: x + made(TIMES_S, 20, [(0.25, 0.04, 1.2)]),
    "paced atrium": lambda x: x + made(TIMES_S, 20, [(-0.2, 0.002, 2)]),
    "lost samples": lambda x: np.where(np.arange(len(x)) % 97 == 0, np.nan, x),
}


@pytest.mark.parametrize("name", DISTORTIONS)
def test_a_distorted_ecg_keeps_its_beats_and_raises_nothing(name):
    found = ecg.analyze(DISTORTIONS[name](made(TIMES_S, 20)), RATE_HZ, in_mv=False)
    assert samples(found) / RATE_HZ == pytest.approx(TIMES_S, abs=0.02)
    assert kinds(found) == []
    assert found.measurements.heart_rate_bpm == pytest.approx(75, abs=0.2)


def test_a_real_ecg_gives_the_same_beats_at_the_lowest_and_highest_rate():
    signal, truth, _ = excerpt("mitdb/119", 100, 160)
    for rate_hz in (125, 2000):
        found = ecg.detect_beats(resample_poly(signal, rate_hz, 360, padtype="line"), rate_hz)
        assert f1(truth / 360, found / rate_hz, 0.1) == 100


@pytest.mark.parametrize("name", ["white", "brown", "uniform", "last bit", "spikes"])
def test_noise_alone_gives_no_rate_and_no_alarm(name):
    rng, length = np.random.default_rng(2), 60 * RATE_HZ
    noise = {
        "white": rng.normal(size=length),
        "brown": rng.normal(size=length).cumsum(),
        "uniform": rng.integers(4096, size=length),
        "last bit": np.round(rng.normal(2048, 0.3, length)),
        "spikes": rng.normal(size=length) * (rng.random(length) < 0.05),
    }[name]
    found = ecg.analyze(noise, RATE_HZ, in_mv=False)
    assert len(found.beats) <= 2
    assert set(kinds(found)) == {"noise"}
    assert found.measurements.heart_rate_bpm is None
    assert "noise" in found.notes[0]


def test_early_beats_are_classed_by_their_shape():
    times_s = np.arange(0.4, 39.5, 0.85)
    times_s[[12, 30]] -= 0.32
    times_s[13:] -= 0.25  # an early atrial beat resets the sinus node
    signal = made(np.delete(times_s, 30), 40, NORMAL) + made(times_s[[30]], 40, WIDE)
    labels = [beat.label for beat in ecg.analyze(signal, RATE_HZ).beats]
    assert {i: label for i, label in enumerate(labels) if label != "N"} == {12: "S", 30: "V"}


def test_the_wavelet_detector_finds_the_beats_of_a_clean_record():
    signal, truth, _ = excerpt("mitdb/101", 0, 700)  # longer than one of its blocks
    assert f1(truth, ecg.detect_beats(signal, 360, detector="swt"), 54) > 99


def test_the_signal_is_left_as_it_was():
    signal = steady(10).astype(np.float32)
    signal[900:1000] = np.nan
    before = signal.copy()
    ecg.analyze(signal, RATE_HZ, leads_off=np.arange(len(signal)) < 300)
    np.testing.assert_array_equal(signal, before)


@pytest.mark.parametrize(
    ("signal", "rate_hz", "options", "message"),
    [
        (np.zeros((2, 500)), 360, {}, "one lead at a time"),
        (np.zeros(500), 0, {}, "above 0 Hz"),
        (np.zeros(500), float("nan"), {}, "above 0 Hz"),
        (np.zeros(500), 360, {"leads_off": np.zeros(3, bool)}, "each sample"),
        (np.zeros(500), 360, {"detector": "x"}, "default or swt"),
        (np.zeros(500), 360, {"delineator": "x"}, "default or cwt"),
    ],
)
def test_a_wrong_call_is_explained(signal, rate_hz, options, message):
    with pytest.raises(SignalError, match=message):
        ecg.analyze(signal, rate_hz, **options)


@pytest.mark.parametrize(
    ("names", "index"),
    [
        (["I", "II", "III"], 1),
        (["iii", "ii"], 1),
        (["V5", "MLII"], 1),
        (["Lead I", "Lead III", "ECG_II"], 2),
        (["V1", "III"], 0),
    ],
)
def test_lead_two_is_preferred(names, index):
    assert ecg.best_lead(names) == index
