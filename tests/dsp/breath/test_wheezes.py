import json
from dataclasses import replace

import numpy as np
import pytest
import soundfile

from leadwire.dsp.breath import METHODS, analyze
from leadwire.dsp.breath.simulation import PRESETS, simulate
from leadwire.dsp.errors import SignalError
from leadwire.node.lab.breath import Setting, trial
from support import data

RATE_HZ = 8000
TIMES_S = np.arange(5 * RATE_HZ) / RATE_HZ


def breaths(seconds=10, rate_hz=RATE_HZ, **changes):
    breathing = replace(PRESETS["wheezing"], **changes)
    return simulate(breathing, seconds, rate_hz, np.random.default_rng(0))


def noise(level=1.0):
    return np.random.default_rng(1).normal(0, level, len(TIMES_S))


@pytest.mark.parametrize(
    ("rate_hz", "pitch_hz", "wheeze_db"),
    [(4000, 130, 0), (8000, 400, 0), (11025, 300, 40), (44100, 900, 0), (48000, 1500, 0)],
)
def test_each_wheeze_is_found_with_its_time_and_pitch(rate_hz, pitch_hz, wheeze_db):
    sound = breaths(9, rate_hz, wheeze_db=wheeze_db, pitch_hz=pitch_hz)
    found = analyze(sound.sound, rate_hz).episodes
    assert np.array([(e.start_s, e.end_s) for e in found]) == pytest.approx(sound.out_s, abs=0.3)
    assert [episode.pitch_hz for episode in found] == pytest.approx([pitch_hz] * 3, abs=8)


def test_wheezes_are_neither_split_nor_doubled_in_a_long_recording():
    sound = breaths(44, 4000)
    assert len(analyze(sound.sound, 4000).episodes) == len(sound.out_s)


def test_hits_and_false_alarms_at_0_db():
    (point,) = trial(Setting(PRESETS["normal"], seconds=5), "default", [0], draws=20, seed=0)
    assert (point.hit_rate, point.false_alarm_rate) == (1, 0)


def test_the_published_rule_turns_on_its_threshold():
    weak, strong = trial(Setting(PRESETS["wheezing"], 5, 4000), "autocorrelation", [-8, 3], 10, 0)
    assert (weak.hit_rate, strong.hit_rate, strong.false_alarm_rate) == (0, 1, 0)


def test_a_short_gliding_wheeze():
    since_s = TIMES_S - 2
    glide = np.sin(2 * np.pi * (600 * since_s - 700 * since_s**2)) * (np.abs(since_s) < 0.08)
    (episode,) = analyze(noise() + 1.5 * glide, RATE_HZ).episodes
    assert (episode.start_s, episode.end_s) == pytest.approx((1.92, 2.08), abs=0.04)
    assert episode.pitch_hz == pytest.approx(600, abs=40)


def test_even_pulses_are_a_wheeze_and_crackles_are_not():
    ring = np.sin(2 * np.pi * 500 * TIMES_S[:60]) * np.hanning(60)
    rng = np.random.default_rng(2)
    buzz, crackles = np.zeros((2, len(TIMES_S)))
    buzz[16000:19200:200] = 10
    crackles[rng.integers(16000, 19200, 16)] = rng.choice([-10, 10], 16)
    (episode,) = analyze(noise() + np.convolve(buzz, ring, "same"), RATE_HZ).episodes
    assert episode.pitch_hz == pytest.approx(40, abs=1)
    assert analyze(noise() + np.convolve(crackles, ring, "same"), RATE_HZ).episodes == ()


@pytest.mark.parametrize("hiss", [0, 0.05])
@pytest.mark.parametrize("mains_hz", [50, 59.9])
@pytest.mark.parametrize(("overtones", "fall"), [(1, 0), (7, 1), (30, 0)])
def test_mains_hum_is_no_wheeze(overtones, fall, mains_hz, hiss):
    orders = np.arange(1.0, overtones + 1)
    hum = orders**-fall @ np.cos(2 * np.pi * mains_hz * np.outer(orders, TIMES_S))
    findings = analyze(hum + noise(hiss), RATE_HZ)
    assert findings.episodes == ()
    assert findings.measurements.breathing_rate_per_min is None


def test_hum_does_not_hide_a_wheeze():
    sound = breaths(5, pitch_hz=430).sound + np.sin(2 * np.pi * 150 * TIMES_S)
    pitches_hz = [episode.pitch_hz for episode in analyze(sound, RATE_HZ).episodes]
    assert pitches_hz == pytest.approx([430, 430], abs=8)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    "sound",
    [
        np.zeros(0),
        np.zeros(40000),
        np.full(40000, 7.0),
        np.full(40000, np.nan),
        np.eye(1, 40000, 123)[0],
        noise(),
        noise()[:10],
        noise(1e-30)[:2100],
        np.where(TIMES_S % 1 < 0.5, noise(), np.nan),
    ],
    ids=["empty", "silent", "flat", "missing", "click", "white", "tiny", "short", "gappy"],
)
def test_nothing_is_found_in_nothing(sound, method):
    findings = analyze(sound, RATE_HZ, method=method)
    assert findings.episodes == ()
    assert findings.measurements.breathing_rate_per_min is None
    assert findings.notes


def test_bad_calls_are_refused():
    with pytest.raises(SignalError, match="default or autocorrelation"):
        analyze(noise(), RATE_HZ, method="magic")
    with pytest.raises(SignalError, match="stethoscope"):
        analyze(noise(), 360)


def test_children():
    verdicts = {True: [], False: []}
    for path in sorted(data("sprsound").glob("*.wav")):
        episodes = analyze(*soundfile.read(path)).episodes
        spans_ms = 1000 * np.reshape([(each.start_s, each.end_s) for each in episodes], (-1, 2))
        for breath in json.loads(path.with_suffix(".json").read_text())["event_annotation"]:
            covered_ms = np.diff(spans_ms.clip(int(breath["start"]), int(breath["end"]))).sum()
            verdicts["Wheeze" in breath["type"]].append(covered_ms >= 50)
    assert np.mean(verdicts[True]) >= 0.85
    assert np.mean(verdicts[False]) <= 0.12
