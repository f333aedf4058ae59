import numpy as np
import pytest

from leadwire.dsp import ecg
from leadwire.dsp.errors import SignalError
from support.ecg import NORMAL, P_WAVE, RATE_HZ, WIDE, excerpt, kinds, made, public, samples, steady


def ending_in(tail, start_s=23.5):
    """A watch window of real ECG whose end is replaced by `tail(baseline, time_s)`."""
    signal = excerpt("mitdb/101", 60, 60 + ecg.WATCH_S)[0]
    first = round(start_s * 360)
    signal[first:] = tail(np.median(signal), np.arange(len(signal) - first) / 360)
    return signal


def hiss(time_s, size):
    return np.random.default_rng(0).normal(0, size, len(time_s))


TAILS = {
    "flat": ("asystole", lambda level, t: level),
    "zero": ("asystole", lambda level, t: 0),
    "hiss": ("asystole", lambda level, t: level + hiss(t, 0.02)),
    "wander": ("asystole", lambda level, t: level + 0.15 * np.sin(2 * t) + hiss(t, 0.005)),
    "P waves": ("asystole", lambda level, t: level + made(np.arange(7), 30, [P_WAVE])[: len(t)]),
    "top rail": ("leads_off", lambda level, t: 5.1),
    "low rail": ("leads_off", lambda level, t: -5.1 + hiss(t, 0.005)),
    "rail to rail": ("leads_off", lambda level, t: (9 * np.sin(100 * np.pi * t)).clip(-5, 5)),
    "overload": ("noise", lambda level, t: level + 4 * np.exp(-t / 1.5)),
    "loud noise": ("noise", lambda level, t: level + hiss(t, 2)),
}


@pytest.mark.parametrize("in_mv", [True, False])
@pytest.mark.parametrize("name", TAILS)
def test_the_end_of_the_beats_is_named_by_its_cause_within_seconds(name, in_mv):
    kind, tail = TAILS[name]
    signal = ending_in(tail) if in_mv else 1024 + 200 * ending_in(tail)
    found = ecg.analyze(signal, 360, in_mv=in_mv, waves=False)
    assert kinds(found) == [kind]
    assert found.episodes[0].start_s == pytest.approx(23.5, abs=1.2)


def test_asystole_lasts_until_the_next_beat_however_long():
    times_s = np.r_[0.4:20:0.8, 420:440:0.8]
    found = ecg.analyze(made(times_s, 440), RATE_HZ)
    assert len(found.beats) == len(times_s)
    (episode,) = found.episodes
    assert (episode.kind, round(episode.start_s, 1), round(episode.end_s)) == (
        "asystole",
        19.6,
        420,
    )


def test_a_lead_reported_off_is_not_asystole():
    signal = steady(30)
    off = np.zeros(len(signal), bool)
    off[10 * RATE_HZ : 18 * RATE_HZ] = True
    found = ecg.analyze(np.where(off, 0, signal), RATE_HZ, leads_off=off)
    assert [(e.kind, e.start_s, e.end_s) for e in found.episodes] == [("leads_off", 10, 18)]
    assert found.measurements.heart_rate_bpm == pytest.approx(75, abs=0.1)


@pytest.mark.parametrize("gap_s", [0.3, 1, 3, 12])
def test_a_gap_is_no_pause_and_holds_no_marks(gap_s):
    signal = steady(30)
    signal[round(9.9 * RATE_HZ) : round((9.9 + gap_s) * RATE_HZ)] = np.nan
    found = ecg.analyze(signal, RATE_HZ)
    assert kinds(found) == []
    assert found.measurements.heart_rate_bpm == pytest.approx(75, abs=0.1)
    marks = [at for b in found.beats for at in (b.sample, b.p_on, b.t_off) if at is not None]
    assert not np.isnan(signal[marks]).any()


def test_the_limits_decide_between_nothing_pause_and_asystole():
    signal = made(np.r_[0.4:10.1:0.8, 13:20:0.8], 20)
    (pause,) = ecg.analyze(signal, RATE_HZ).episodes
    assert (pause.kind, round(pause.start_s, 1), round(pause.end_s, 1)) == ("pause", 10, 13)
    assert kinds(ecg.analyze(signal, RATE_HZ, limits=ecg.Limits(pause_s=3.5))) == []
    assert kinds(ecg.analyze(signal, RATE_HZ, limits=ecg.Limits(asystole_s=2.5))) == ["asystole"]


@pytest.mark.parametrize(
    ("bpm", "limits", "expected"),
    [
        (42, {}, ["bradycardia"]),
        (55, {}, []),
        (55, {"bradycardia_bpm": 60}, ["bradycardia"]),
        (110, {}, []),
        (110, {"tachycardia_bpm": 100}, ["tachycardia"]),
        (140, {}, ["tachycardia"]),
    ],
)
def test_a_sustained_rate_beyond_its_limit_is_an_episode(bpm, limits, expected):
    assert kinds(ecg.analyze(steady(10, bpm), RATE_HZ, limits=ecg.Limits(**limits))) == expected


@pytest.mark.parametrize(
    "shape", [WIDE, ((0, 0.032, 1.35), (0.075, 0.03, -0.35), (0.22, 0.055, -0.5))]
)
@pytest.mark.parametrize("beats", [6, 12, 120])
def test_a_fast_run_of_wide_beats_is_ventricular_tachycardia(beats, shape):
    run_s = 20.1 + 0.38 * np.arange(beats)
    end_s = run_s[-1] + 15
    signal = made(np.r_[0.4:20:0.8, run_s[-1] + 1 : end_s - 0.5 : 0.8], end_s, NORMAL)
    signal += made(run_s, end_s, shape)
    first = ecg.analyze(signal, RATE_HZ).episodes[0]
    assert first.kind == "vt"
    assert first.start_s == pytest.approx(20.1, abs=0.1)
    assert first.end_s >= run_s[5] - 0.1
    assert "vt" not in kinds(ecg.analyze(signal, RATE_HZ, limits=ecg.Limits(vt_bpm=170)))


@pytest.mark.parametrize("name", ["cudb/cu01", "cudb/cu07", "cudb/cu11"])
def test_fibrillation_is_reported_within_seven_seconds_and_holds_no_beats(name):
    recording = public(name)
    onset = next(note.sample for note in recording.annotations if note.symbol == "[")
    now = onset + 7 * 250
    found = ecg.analyze(recording.signal(0)[now - round(ecg.WATCH_S * 250) : now], 250, waves=False)
    episode = next(episode for episode in found.episodes if episode.kind == "vf")
    assert episode.end_s == ecg.WATCH_S
    assert (samples(found) < episode.start_s * 250).all()


def test_atrial_fibrillation_has_no_p_waves_and_no_variability():
    signal = excerpt("cpsc2021/data_8_2", 0, 120, lead=1)[0]
    found = ecg.analyze(signal, 200)
    assert sum(e.end_s - e.start_s for e in found.episodes if e.kind == "af") > 110
    assert found.measurements.pr_ms is None
    assert ecg.heart_rate_variability(found, 200).sdnn_ms is None


def test_an_uneven_rhythm_with_p_waves_is_not_fibrillation():
    rr_s = np.random.default_rng(4).uniform(0.7, 1.1, 60)
    assert "af" not in kinds(ecg.analyze(made(rr_s.cumsum(), rr_s.sum() + 0.6), RATE_HZ))


@pytest.mark.parametrize(
    "limits", [{"pause_s": 5}, {"bradycardia_bpm": 130}, {"vt_beats": 2}, {"vt_bpm": float("nan")}]
)
def test_senseless_limits_are_refused(limits):
    with pytest.raises(SignalError, match="limit"):
        ecg.Limits(**limits)
