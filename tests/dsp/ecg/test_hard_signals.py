"""Intensive-care, hand-held and paced signals of the kinds that the first release got wrong."""

from dataclasses import replace

import numpy as np
import pytest

from leadwire.dsp import ecg
from leadwire.dsp.ecg import rhythm
from leadwire.dsp.ecg.analysis import see
from leadwire.dsp.ecg.beats import classes
from leadwire.dsp.ecg.rhythm import atrial
from support.ecg import NORMAL, RATE_HZ, excerpt, kinds, made, public, samples, steady

LETHAL = {"vt", "vf", "asystole"}


def analysed(name):
    recording = public(name)
    leads = [ecg.Channel(recording.signal(at)) for at in range(len(recording.leads))]
    return ecg.analyze_leads(leads, recording.rate_hz)


@pytest.mark.parametrize(
    ("name", "kind"),
    [
        ("a142s", "asystole"),
        ("a604s", "asystole"),  # P waves go on
        ("a670s", "asystole"),  # so does a pacemaker, without capture
        ("a385l", "asystole"),  # the hiss looks loud once the beats are forgotten
        ("v132s", "vt"),
    ],
)
def test_true_intensive_care_alarms_are_raised(name, kind):
    found = analysed(f"cinc2015/{name}")
    assert kind in {each.kind for each in found.episodes if each.end_s > 104}


def test_a_standstill_full_of_artefacts_does_not_pass_for_noise():
    onset_s = 25 * 60 + 33
    found = ecg.analyze(excerpt("vfdb/427", onset_s - 60, onset_s + 20)[0], 250)
    assert {each.kind for each in found.episodes if each.end_s > 70} & {"asystole", "vf"}


@pytest.mark.parametrize("name", ["A00068", "A00214"])
def test_movement_of_a_hand_held_lead_raises_no_lethal_alarm(name):
    assert not LETHAL & set(kinds(analysed(f"cinc2017/{name}")))


def test_swings_that_no_heart_gives_are_noise():
    signal = excerpt("mitdb/101", 60, 100)[0]
    time_s = np.arange(10 * 360) / 360
    signal[-len(time_s) :] += 25 * np.sin(2 * np.pi * (4.5 * time_s + 0.3 * np.sin(2 * time_s)))
    assert kinds(ecg.analyze(signal, 360)) == ["noise"]


def test_wide_and_slow_beats_are_not_noise():
    found = analysed("ptbxl/00477_lr")
    assert "noise" not in kinds(found)
    assert found.measurements.heart_rate_bpm is not None


def test_a_record_of_movement_alone_gets_a_warning_and_no_rate():
    found = ecg.analyze(public("noise/em").signal(0)[300 * 360 : 330 * 360], 360)
    assert kinds(found) == ["noise"]
    assert found.measurements.heart_rate_bpm is None


def test_frequent_atrial_ectopy_is_not_fibrillation():
    rng = np.random.default_rng(1)
    early = rng.random(150) < 0.3
    times_s = np.where(early, rng.uniform(0.5, 0.62, 150), rng.normal(0.9, 0.02, 150)).cumsum()
    seconds, ectopic = times_s[-1] + 0.6, ((-0.13, 0.02, -0.1), *NORMAL[1:])
    signal = made(times_s[~early], seconds) + made(times_s[early], seconds, ectopic)
    found = ecg.analyze(signal, RATE_HZ)
    assert "af" not in kinds(found)
    assert len(samples(found, "S")) > 0.8 * early.sum()


def test_fibrillation_is_not_a_row_of_early_beats():
    found = analysed("cpsc2021/data_8_2")
    assert "af" in kinds(found)
    assert len(samples(found, "S")) < 0.01 * len(found.beats)


def test_paced_beats_are_called_paced():
    signal, _, symbols = excerpt("mitdb/104", 0, 600)
    found = ecg.analyze(signal, 360)
    assert sum(beat.paced for beat in found.beats) > 0.9 * (symbols == "/").sum()
    assert len(samples(found, "V")) < 0.02 * len(found.beats)


def stretches(seen, kind):
    return rhythm.interpret(seen, ecg.Limits()).stretches[kind] / seen.rate_hz


@pytest.mark.parametrize(
    ("size", "vf", "paced", "alarms"),
    [(2, 0, False, 0), (0.4, 0, False, 1), (2, 0.3, False, 1), (2, 0, True, 1)],
    ids=["tall", "may be P waves", "may be fibrillation", "may be spikes"],
)
def test_tall_beats_that_were_only_half_seen_are_no_asystole(size, vf, paced, alarms):
    seen = see([ecg.Channel(size * steady(30, 40))], RATE_HZ)
    late = seen.edges[:-1] > 23 * RATE_HZ
    seen.grains["beat"][late] *= 0.35
    seen.grains["vf"][late] = vf
    seen.beats["verdict"][:, classes.PACED] = 2 * paced
    seen = replace(seen, beats=seen.beats[seen.beats["sample"] < 23 * RATE_HZ])
    assert len(stretches(seen, "asystole")) == alarms


def test_a_faint_beat_does_not_turn_an_overload_into_asystole():
    signal = steady(30)
    time_s = np.arange(round(6.2 * RATE_HZ)) / RATE_HZ
    deaf = slice(20 * RATE_HZ, 20 * RATE_HZ + len(time_s))
    signal[deaf] = 0.05 * signal[deaf] - 2 * np.exp(-time_s / 1.2)
    seen = see([ecg.Channel(signal)], RATE_HZ)
    beats = see([ecg.Channel(steady(30))], RATE_HZ).beats
    at_s = beats["sample"] / RATE_HZ
    seen.grains["beat"] = seen.grains["noise"] = 0
    seen = replace(seen, beats=beats[(at_s < 20) | (np.abs(at_s - 21.2) < 0.1) | (at_s > 25.5)])
    assert not len(stretches(seen, "asystole"))


@pytest.mark.parametrize(("unreadable", "alarms"), [(0, 1), (1, 0)])
def test_only_readable_beats_shorten_the_wait_for_fibrillation(unreadable, alarms):
    seen = see([ecg.Channel(steady(20))], RATE_HZ)
    seen.beats["verdict"][:, classes.UNREADABLE] = unreadable
    seen.grains["vf"][-10:] = 0.95
    assert len(stretches(seen, "vf")) == alarms
    seen.grains["vf"][-15:] = 0.95
    assert len(stretches(seen, "vf")) == 1


@pytest.mark.parametrize(("p_chance", "episodes"), [(0, 1), (0.2, 0)])
def test_a_brief_paroxysm_without_p_waves_is_atrial_fibrillation(p_chance, episodes):
    rr_s, chance, p_chances = np.full(90, 0.8), np.zeros(90), np.ones(90)
    rr_s[30:60], p_chances[30:60] = np.random.default_rng(0).uniform(0.3, 0.55, 30), p_chance
    chance[30:60], chance[41:50] = 0.1, 0.85
    at = (rr_s.cumsum() * RATE_HZ).astype(int)
    assert len(atrial.fibrillation(at, np.ones(89, bool), chance, p_chances, RATE_HZ)) == episodes
