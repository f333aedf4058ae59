"""The Holter summary, on beats and episodes whose sums are known."""

from datetime import UTC, datetime

import numpy as np
import pytest

from leadwire.codecs.recording import SYMPTOM, Annotation, Gap, Lead, Recording
from leadwire.dsp.findings import Beat, Episode, Findings, Measurements
from leadwire.node.report.holter import Run, Stretch
from leadwire.node.report.reading import interpret

RATE_HZ = 100


def read(times_s, labels, episodes=(), seconds=3600, **more):
    beats = (Beat(round(at * RATE_HZ), labels.get(at, "N")) for at in sorted({*times_s, *labels}))
    samples = np.zeros((1, seconds * RATE_HZ), np.int16)
    recording = Recording(samples, RATE_HZ, (Lead("II", 200),), **more)
    return interpret(recording, Findings(tuple(beats), episodes, Measurements(60)))


def test_ectopic_beats_are_grouped():
    singles, couplet, runs = [10, 20, 22, 24], [30, 31], [40, 41, 42, 43, 50, 50.5, 51]
    labels = dict.fromkeys(singles + couplet + runs, "V") | dict.fromkeys([60, 61], "S")
    holter = read(range(3600), labels).holter
    v, s = holter.ventricular, holter.supraventricular
    assert (v.beats, v.singles, v.couplets, v.runs, v.bigeminy) == (13, 4, 1, 2, 1)
    assert (v.longest_run, v.fastest_run) == (Run(40, 4, 60), Run(50, 3, 120))
    assert (s.beats, s.couplets, s.runs, v.percent) == (2, 1, 0, 0.36)


def test_a_gap_or_noise_is_no_pause_and_no_part_of_the_burden():
    times_s = [*range(100), *range(700, 1000), *range(1300, 2000), *np.arange(2003.5, 3600)]
    episodes = (
        Episode("noise", 1000, 1300),
        Episode("pause", 1999, 2003.5),
        Episode("af", 2100, 2370),
    )
    gaps = (Gap(100 * RATE_HZ, 700 * RATE_HZ),)
    reading = read(times_s, {99: "V", 700: "V"}, episodes, gaps=gaps)
    holter = reading.holter
    assert (holter.analysed_s, holter.af_percent) == (2700, 10)
    assert (holter.longest_rr, holter.pauses) == (Stretch(1999, 4.5), 1)
    assert (holter.ventricular.singles, holter.mean_bpm) == (2, 60)
    assert [each.why for each in reading.not_assessed][1:] == ["severe noise", "no signal"]


def test_a_standstill_at_the_end_is_the_longest_pause():
    holter = read(range(3500), {}, (Episode("asystole", 3499, 3600),)).holter
    assert holter.longest_rr == Stretch(3499, 101)


def test_hours_follow_the_clock_and_symptoms_are_described():
    times_s = [*np.arange(0, 900, 1.5), *range(900, 3000), *np.arange(3000, 3600, 0.5)]
    reading = read(
        times_s,
        {3290: "V"},
        (Episode("tachycardia", 3000, 3600),),
        start=datetime(2026, 1, 1, 9, 45, tzinfo=UTC),
        annotations=(Annotation(3300 * RATE_HZ, SYMPTOM, "Dizzy"), Annotation(5, "N")),
    )
    first, second = reading.holter.hours
    assert (first.beats, first.mean_bpm, second.start_s, second.beats) == (600, 40, 900, 3300)
    assert (second.lowest_bpm, second.highest_bpm, second.symptoms) == (60, 120, 1)
    assert (reading.holter.lowest.bpm, reading.holter.highest.at_s) == (40, pytest.approx(3000))
    (symptom,) = reading.symptoms
    assert symptom.described() == "120 bpm, tachycardia, 1 ventricular beat"


def test_a_recording_without_beats_has_no_rates():
    holter = read([], {}, (Episode("leads_off", 0, 3600),)).holter
    assert (holter.analysed_s, holter.lowest, holter.mean_bpm, holter.af_percent) == (
        0,
        None,
        None,
        0,
    )
