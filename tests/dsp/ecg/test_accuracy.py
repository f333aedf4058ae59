"""Floors on public records. The models were trained on these, so this guards against regression;
the figures for new patients come from `benchmarks/ecg_accuracy.py --folds`."""

import numpy as np
import pytest
import wfdb

from leadwire.dsp import ecg
from support import data
from support.ecg import excerpt, f1, kinds, public, samples


@pytest.mark.parametrize(
    ("name", "qrs_floor", "v_floor"),
    [
        ("mitdb/104", 99.5, None),  # paced
        ("mitdb/106", 99.8, 95),
        ("mitdb/108", 99.3, None),  # P waves as tall as the QRS
        ("mitdb/203", 99.0, 85),  # AF, multiform ectopy and noise
        ("mitdb/208", 99.5, 95),
        ("svdb/804", 99.8, 90),
        ("nstdb/118e06", 97, None),
    ],
)
def test_beats_are_found_and_classed_without_a_false_alarm(name, qrs_floor, v_floor):
    signal, truth, symbols = excerpt(name, 0, 1800)
    rate_hz = public(name).rate_hz
    found, window = ecg.analyze(signal, rate_hz, waves=False), 0.1 * rate_hz
    assert f1(truth, samples(found), window) >= qrs_floor
    assert not {"vf", "asystole"} & set(kinds(found))
    if v_floor:
        fused = np.append(truth[symbols == "F"], -1e9)
        called = [at for at in samples(found, "V") if np.abs(fused - at).min() > window]
        assert f1(truth[symbols == "V"], called, window) >= v_floor


def test_wave_boundaries_lie_near_the_cardiologists():
    limits_ms = {"p_on": 15, "p_off": 15, "qrs_on": 10, "qrs_off": 13, "t_off": 22}
    errors_ms = {point: [] for point in limits_ms}
    for header in sorted(data("ludb").glob("*.hea"))[:25]:
        beats = ecg.analyze(public(f"ludb/{header.stem}").signal(1), 500).beats
        notes = wfdb.rdann(str(header.with_suffix("")), "ii")
        for index, symbol in enumerate(notes.symbol[:-1]):
            wave = {"p": "p", "N": "qrs", "t": "t"}.get(symbol)
            for point, side, bracket in ((f"{wave}_on", -1, "("), (f"{wave}_off", 1, ")")):
                if point in errors_ms and notes.symbol[index + side] == bracket:
                    marks = np.array([getattr(beat, point) or 1e9 for beat in beats])
                    errors_ms[point].append(2 * min(marks - notes.sample[index + side], key=abs))
    for point, errors in errors_ms.items():
        near = [error for error in errors if abs(error) <= 150]
        assert len(near) >= 0.97 * len(errors) > 100, point
        assert abs(np.mean(near)) <= 10, point
        assert np.std(near) <= limits_ms[point], point


def test_atrial_fibrillation_is_timed():
    recording = public("mitdb/201")
    truth, found = np.zeros((2, recording.length), bool)
    for note in recording.annotations:
        if note.text.startswith("("):
            truth[note.sample :] = note.text.startswith("(AFIB")
    for episode in ecg.analyze(recording.signal(0), 360).episodes:
        found[int(episode.start_s * 360) : int(episode.end_s * 360)] |= episode.kind == "af"
    assert found[truth].mean() >= 0.95
    assert (found == truth).mean() >= 0.85  # its nodal rhythm with ectopy has no P waves either


def test_the_watch_window_raises_no_lethal_alarm_in_heavy_noise():
    signal, width = public("nstdb/118e00").signal(0), round(ecg.WATCH_S * 360)
    for now in range(295 * 360, 425 * 360, 360):
        found = ecg.analyze(signal[now - width : now], 360, waves=False)
        assert set(kinds(found)) <= {"noise"}
