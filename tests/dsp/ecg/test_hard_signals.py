"""Intensive-care, hand-held and paced signals of the kinds that the first release got wrong."""

import numpy as np
import pytest

from leadwire.dsp import ecg
from support.ecg import NORMAL, RATE_HZ, excerpt, kinds, made, public, samples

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
