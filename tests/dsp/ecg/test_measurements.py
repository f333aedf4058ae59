from dataclasses import astuple, replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from leadwire.dsp import ecg, views
from leadwire.dsp.ecg import wavelet_features
from leadwire.dsp.findings import Beat, Episode, Findings, Measurements
from support.ecg import RATE_HZ, excerpt, made, steady

ORDER = ("p_on", "p_peak", "p_off", "qrs_on", "sample", "qrs_off", "t_on", "t_peak", "t_off")


@pytest.mark.parametrize("delineator", ["default", "cwt"])
@pytest.mark.parametrize("rate_hz", [125, 1000])
def test_waves_are_found_where_they_were_put(delineator, rate_hz):
    found = ecg.analyze(steady(10, rate_hz=rate_hz), rate_hz, delineator=delineator)
    for beat in found.beats[1:-1]:
        assert (beat.p_peak - beat.sample) / rate_hz == pytest.approx(-0.16, abs=0.017)
        assert (beat.t_peak - beat.sample) / rate_hz == pytest.approx(0.25, abs=0.017)
    m = found.measurements
    assert (m.pr_ms, m.qrs_ms, m.qt_ms) == pytest.approx((170, 90, 380), abs=25)
    assert m.qtc_ms == round(m.qt_ms / 0.8 ** (1 / 3))


def test_the_st_level_is_measured_from_the_pr_segment_and_only_in_millivolts():
    plateau = [(delay_s, 0.02, 0.08) for delay_s in np.arange(0.05, 0.22, 0.02)]  # 0.2 mV high
    signal = steady(10) + made(np.arange(0.4, 9.8, 0.8), 10, plateau) - 0.7
    assert ecg.analyze(signal, RATE_HZ).measurements.st_mv == pytest.approx(0.2, abs=0.03)
    uncalibrated = ecg.analyze(signal, RATE_HZ, in_mv=False)
    assert uncalibrated.measurements.st_mv is None
    assert "gain is unknown" in uncalibrated.notes[0]
    assert ecg.analyze(1100 * signal, RATE_HZ).measurements == uncalibrated.measurements


@pytest.mark.parametrize(
    ("signal", "rate_hz", "reason"),
    [
        (np.empty(0), 360, "too short"),
        (np.ones(1), 360, "too short"),
        (steady(2), 360, "too short"),
        (made([5], 10), 360, "beat"),
        (np.zeros(3600), 360, "flat"),
        (np.full(3600, 2048), 360, "flat"),
        (np.full(3600, np.nan), 360, "missing"),
        (np.full(3600, np.inf), 360, "missing"),
        (steady(60, rate_hz=10), 10, "too slow"),
    ],
)
def test_what_supports_no_figure_gives_nulls_and_a_reason(signal, rate_hz, reason):
    found = ecg.analyze(signal, rate_hz)
    assert found.measurements == Measurements()
    assert reason in found.notes[0]


@settings(max_examples=60)
@given(
    seconds=st.floats(0, 50),
    rate_hz=st.sampled_from([50, 125, 360, 977.3]),
    damage=st.lists(
        st.tuples(st.floats(0, 1), st.floats(0, 0.4), st.sampled_from([np.nan, 0, 5, -1e9, 1e300])),
        max_size=4,
    ),
    methods=st.sampled_from([{}, {}, {"detector": "swt", "delineator": "cwt"}]),
)
def test_any_damage_leaves_findings_in_order_and_inside_the_signal(
    seconds, rate_hz, damage, methods
):
    signal = steady(50, rate_hz=rate_hz)[: round(seconds * rate_hz)]
    for start, length, value in damage:
        signal[int(start * len(signal)) : int((start + length) * len(signal))] = value
    found = ecg.analyze(signal, rate_hz, **methods)
    for beat in found.beats:
        marks = [at for name in ORDER if (at := getattr(beat, name)) is not None]
        assert marks == sorted(marks)
        assert 0 <= marks[0] <= marks[-1] < len(signal)
    assert all(0 <= e.start_s < e.end_s <= len(signal) / rate_hz + 1e-3 for e in found.episodes)
    assert all(value is None or np.isfinite(value) for value in astuple(found.measurements))


def test_stored_beats_give_the_figures_of_the_analysis():
    found = ecg.analyze(excerpt("mitdb/119", 0, 60)[0], 360)
    assert ecg.measure(found.beats, 360) == replace(found.measurements, st_mv=None)


def test_a_rate_from_bare_positions_skips_holes_and_unreadable_stretches():
    assert ecg.measure(np.array([0, 80, 160, 1000, 1080]), 100).heart_rate_bpm == 75
    noise = [Episode("noise", 1.7, 3.0)]
    assert ecg.measure(np.array([0, 80, 160, 320, 400]), 100, noise).heart_rate_bpm == 75
    assert ecg.measure([], 100) == ecg.measure([Beat(5), Beat(90)], 100) == Measurements()


def breathing_heart():
    """Ten minutes of RR: 800 ms, ± 40 ms at 0.1 Hz and ± 20 ms at 0.25 Hz; times in ms."""
    times = [0]
    while (now_s := times[-1] / 1000) < 600:
        swing = 40 * np.sin(0.2 * np.pi * now_s) + 20 * np.sin(0.5 * np.pi * now_s)
        times.append(times[-1] + round(800 + swing))
    return [Beat(at) for at in times]


def test_variability_recovers_the_power_of_each_band():
    found = ecg.heart_rate_variability(Findings(tuple(breathing_heart())), 1000)
    assert (found.lf_ms2, found.hf_ms2, found.lf_hf) == pytest.approx((800, 200, 4), rel=0.05)
    assert found.sdnn_ms == pytest.approx(np.sqrt(1000), rel=0.02)


def test_variability_in_time_follows_its_definitions():
    beats = tuple(Beat(at) for at in np.cumsum([0, 800, 860, 800, 840, 800, 860, 800]).tolist())
    found = ecg.heart_rate_variability(Findings(beats), 1000)
    assert (found.nn_intervals, found.rmssd_ms, found.pnn50_percent) == (7, 54.16, 66.67)
    assert found.lf_ms2 is None


def test_variability_leaves_out_ectopy_and_gaps():
    beats = breathing_heart()
    clean = ecg.heart_rate_variability(Findings(tuple(beats)), 1000)
    for index in range(50, 700, 50):
        beats[index] = Beat(beats[index].sample - 300, "V")
    lost = beats.pop(333).sample
    found = ecg.heart_rate_variability(Findings(tuple(beats)), 1000, [(lost - 100, lost + 100)])
    assert found.nn_intervals == clean.nn_intervals - 28
    assert (found.sdnn_ms, found.rmssd_ms) == pytest.approx((clean.sdnn_ms, clean.rmssd_ms), 0.03)


def test_wavelet_features_put_a_rhythm_at_its_own_scale():
    deviations = wavelet_features.rr_deviations_ms(800 + 30 * np.sin(np.arange(1000) * np.pi / 9))
    assert max(deviations, key=deviations.get) == 4
    time = np.arange(20_000)
    ratios = wavelet_features.approximation_ratios(np.sin(time / 200) + np.sin(2.6 * time))
    assert list(ratios.values()) == pytest.approx([0.5**0.5] * 6, abs=0.01)
    assert wavelet_features.approximation_ratios(np.zeros(500)) == {}


def test_the_views_show_a_tone_at_its_frequency_and_size_across_a_gap():
    tone = 2 * np.sin(2 * np.pi * 10 * np.arange(5000) / 250)
    tone[100:150] = np.nan
    hz, density = views.spectrum(tone, 250)
    assert (hz[density.argmax()], density.sum() * hz[1]) == pytest.approx((10, 2), rel=0.01)
    _, hz, density = views.spectrogram(tone, 250)
    assert hz[density[:, -1].argmax()] == 10
    hz, amplitude = views.scalogram(tone, 250)
    middle = amplitude[:, 2500]
    assert (hz[middle.argmax()], middle.max()) == pytest.approx((10, 2), rel=0.04)
    assert np.isnan(amplitude[:, 100:150]).all()
