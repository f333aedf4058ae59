"""The reading of twelve leads: what it measures, what it says, and what it declines to say."""

import csv
import json
from dataclasses import replace
from datetime import UTC, date, datetime

import numpy as np
import pytest
from scipy import signal

from leadwire.codecs.recording import Gap, Lead, Patient
from leadwire.dsp.ecg.twelve import LEADS
from leadwire.dsp.ecg.twelve.median import INDEPENDENT
from leadwire.dsp.findings import Episode
from leadwire.node.clinical.analysis import analyze_recording
from leadwire.node.clinical.statements import Statement
from leadwire.node.report.reading import interpret, reconciled
from support import data
from support.ecg import public
from support.twelve import QRS, P, T, recording_of, resting, waves_at

INFERIOR_INJURY = (0.1, 0.07, (-0.12, 0.3, 0, 0, 0, 0, 0, 0))
ANTERIOR_INJURY = (0.1, 0.07, (0, 0, 0.25, 0.5, 0.5, 0.3, 0, 0))


def kinds(reading):
    return [each.kind for each in reading.statements]


def left_out(reading):
    return " ".join(map(str, reading.not_assessed))


def eight_of(recording):
    return np.array([recording.signal(lead) for lead in INDEPENDENT])


def with_rows(recording, rows):
    return replace(
        recording, samples=recording.samples[rows], leads=tuple(recording.leads[n] for n in rows)
    )


@pytest.mark.parametrize("rate_hz", [100, 257, 500, 1000])
def test_a_normal_ecg_measures_true_at_any_rate(rate_hz):
    reading = interpret(resting(rate_hz=rate_hz))
    m, ii = reading.measurements, reading.resting.leads["II"]
    assert kinds(reading) == ["normal", "sinus_rhythm"]
    assert (m["pr_ms"], m["qrs_ms"], m["qt_ms"]) == pytest.approx((158, 90, 385), abs=14)
    assert (m["p_axis_deg"], m["qrs_axis_deg"], m["t_axis_deg"]) == pytest.approx(
        (58, 50, 42), abs=4
    )
    assert (ii.r_mv, ii.t_mv, ii.st_mv) == pytest.approx((1.08, 0.33, 0.01), abs=0.04)
    json.dumps(reading.as_dict(), allow_nan=False)


def test_hum_wander_and_ectopic_beats_do_not_move_the_median():
    times_s, time = np.arange(0.5, 10, 60 / 70), np.arange(5000) / 500
    eight = waves_at(np.delete(times_s, [3, 7]), P + QRS + T)
    eight += waves_at(times_s[[3, 7]] - 0.3, [(0, 0.035, [-1.5] * 8), (0.24, 0.06, [0.6] * 8)])
    eight += 0.2 * np.sin(2 * np.pi * 50 * time) + 0.5 * np.sin(2 * np.pi * 0.15 * time)
    reading, clean = interpret(recording_of(eight)), interpret(resting())
    assert kinds(reading) == ["ventricular_ectopy", "sinus_rhythm"]
    for name in LEADS:
        ours, true = reading.resting.leads[name], clean.resting.leads[name]
        assert (ours.r_mv, ours.st_mv) == pytest.approx((true.r_mv, true.st_mv), abs=0.04)


@pytest.mark.parametrize(
    ("waves", "kind", "evidence"),
    [
        ([*P, *QRS, *T, INFERIOR_INJURY], "st_elevation", "mV in aVF"),
        ([*P, *QRS, *T, ANTERIOR_INJURY], "st_elevation", "mV in V3"),
        ([*P, *QRS, *T, (0.09, 0.06, (0, 0, 0, 0, 0, -0.2, -0.2, -0.2))], "st_depression", "V5"),
        ([*P, *QRS, (0.26, 0.04, (-0.2, 0.1, 0, 0, -0.3, -0.4, -0.4, -0.3))], "t_inversion", "V4"),
        ([(-0.26, *P[0][1:]), *QRS, *T], "av_block_1", "PR 2"),
        ([*P, *QRS, *((at + 0.13, *rest) for at, *rest in T)], "long_qt", "QTc 5"),
        ([(at, s, 0.3 * np.array(mv)) for at, s, mv in P + QRS + T], "low_voltage", "limb"),
        ([*P, *QRS, *T, (0.01, 0.014, (0, -1.5, 0, 0, 0, 0, 0, 0))], "left_axis", "axis -"),
        ([*P, *QRS, *T, (0.01, 0.014, (-0.8, 0, 0, 0, 0, 0, 0, 0))], "right_axis", "axis 1"),
    ],
)
def test_a_rule_states_its_finding_with_the_measurement(waves, kind, evidence):
    reading = interpret(resting(waves))
    assert evidence in {each.kind: each.evidence for each in reading.statements}[kind]
    assert "normal" not in kinds(reading)


def test_st_elevation_in_v2_and_v3_is_judged_by_age_and_sex():
    raised = resting([*P, *QRS, *T, (0.075, 0.04, (0, 0, 0, 0.29, 0.29, 0, 0, 0))])
    assert interpret(raised, age=60, sex="F").statements[0].kind == "st_elevation"
    assert "st_elevation" not in kinds(interpret(raised, age=25, sex="M"))


@pytest.mark.parametrize(
    ("matrix", "electrodes"),
    [
        ([[-1, 0], [-1, 1]], "right arm and left arm"),
        ([[1, -1], [0, -1]], "right arm and left leg"),
        ([[1, -1], [0, 0]], "right arm and right leg"),
    ],
)
def test_reversed_electrodes_are_named_and_not_diagnosed(matrix, electrodes):
    eight = eight_of(public("chapman/JS00004"))
    eight[:2] = np.array(matrix) @ eight[:2]
    recording = recording_of(eight)
    reading = interpret(recording, analyze_recording(recording, 10))
    assert kinds(reading) == ["leads_reversed", "sinus_bradycardia"]
    assert electrodes in reading.headline
    assert reading.measurements["qrs_axis_deg"] is None


def test_reversed_arms_do_not_hide_an_anterior_infarct():
    eight = eight_of(resting([*P, *QRS, *T, ANTERIOR_INJURY]))
    eight[:2] = -eight[0], eight[1] - eight[0]
    assert kinds(interpret(recording_of(eight)))[:2] == ["st_elevation", "leads_reversed"]


@pytest.mark.parametrize(("bpm", "kind"), [(55, "long_pr"), (90, "av_block_1")])
def test_a_pr_just_over_200_ms_is_judged_by_the_rate(bpm, kind):
    t_wave = [(at - 0.04, *rest) for at, *rest in T]
    assert kind in kinds(interpret(resting([(-0.203, *P[0][1:]), *QRS, *t_wave], bpm=bpm)))


def test_the_t_wave_of_a_tachycardia_is_not_taken_for_a_p_wave():
    reading = interpret(public("ptbxl/01299_lr"))
    assert "narrow_tachycardia" in kinds(reading)
    assert reading.measurements["pr_ms"] is None


def test_the_af_episodes_of_a_short_ecg_follow_its_statements():
    def episodes(reading, *given):
        reading = replace(reading, findings=replace(reading.findings, episodes=given))
        return reconciled(reading, 10).findings.episodes

    sinus, af = interpret(resting()), Episode("af", 0, 10)
    assert episodes(sinus, af) == ()
    fibrillating = replace(sinus, statements=(Statement("af", "Atrial fibrillation", ""),))
    assert episodes(fibrillating) == episodes(fibrillating, af) == (af,)


def test_a_paced_axis_is_no_sign_of_reversed_electrodes():
    assert kinds(interpret(public("ptbxl/01674_lr"))) == ["paced"]


def test_complete_heart_block_gets_no_pr_interval():
    eight = waves_at(np.arange(0.6, 10, 1.55), QRS + T) + waves_at(np.arange(0.2, 10, 0.71), P)
    reading = interpret(recording_of(eight))
    assert kinds(reading)[0] == "av_block_3"
    assert reading.measurements["pr_ms"] is None


def test_pacing_is_named_and_the_contour_left_alone():
    times_s = np.arange(0.5, 10, 60 / 70)
    eight = waves_at(times_s, [(0, 0.03, [0.3, *[-1.2] * 7]), (0.28, 0.06, [-0.1, *[0.4] * 7])])
    eight[:, np.round(500 * (times_s - 0.08)).astype(int)] += 1.5
    reading = interpret(recording_of(eight))
    assert kinds(reading) == ["paced"]
    assert "paced" in left_out(reading)


@pytest.mark.parametrize("rows", [INDEPENDENT, [11, 10, 9, 8, 7, 6, 5, 2]])
def test_any_two_limb_leads_in_any_order_give_the_same_reading(rows):
    whole = resting([*P, *QRS, *T, INFERIOR_INJURY])
    ours, true = interpret(with_rows(whole, rows)), interpret(whole)
    assert kinds(ours) == kinds(true)
    assert ours.measurements["qrs_axis_deg"] == pytest.approx(
        true.measurements["qrs_axis_deg"], abs=2
    )


def noise_in_v4(recording):
    samples = recording.samples.copy()
    band = signal.butter(2, (1, 20), "bandpass", fs=500, output="sos")
    samples[9] += signal.sosfilt(band, np.random.default_rng(0).normal(0, 2000, 5000)).astype(int)
    return replace(recording, samples=samples)


def child(recording):
    patient = Patient(birth_date=date(2020, 1, 1))
    return replace(recording, patient=patient, start=datetime(2026, 1, 1, tzinfo=UTC))


@pytest.mark.parametrize(
    ("spoil", "why"),
    [
        (lambda r: with_rows(r, [0, 1, 6, 7, 8, 9]), "V5 and V6 would be needed"),
        (lambda r: with_rows(r, [1]), "too few leads"),
        (lambda r: replace(r, leads=tuple(Lead(name) for name in LEADS)), "gain is unknown"),
        (lambda r: replace(r, leads=tuple(Lead(name, 1) for name in LEADS)), "gain is unknown"),
        (
            lambda r: replace(
                r, leads=(Lead("I", 400), *r.leads[1:3], *(Lead(n, 2500) for n in LEADS[3:]))
            ),
            "do not add up",
        ),
        (lambda r: replace(r, gaps=(Gap(0, 5000, "leads_off", 8),)), "Lead V3, and findings"),
        (lambda r: replace(r, gaps=(Gap(1000, 2000),)), "2 s of 10 s: no signal"),
        (noise_in_v4, "Lead V4, and findings that rest on it: noise"),
        (lambda r: r.cut(0, 1000), "Infarction"),
        (lambda r: replace(r, samples=0 * r.samples), "no heart rate"),
        (child, "for adults"),
    ],
)
def test_what_cannot_be_assessed_is_said_and_is_never_normal(spoil, why):
    reading = interpret(spoil(resting()))
    assert why in left_out(reading)
    assert set(kinds(reading)) <= {"incomplete", "sinus_rhythm"}


def test_a_lead_that_fell_off_does_not_hide_an_infarct_in_the_others():
    injured = resting([*P, *QRS, *T, INFERIOR_INJURY], gaps=(Gap(0, 5000, "leads_off", 8),))
    assert kinds(interpret(injured))[0] == "st_elevation"


def test_a_long_recording_says_which_seconds_were_read():
    reading = interpret(resting(seconds=130, rate_hz=100, gaps=(Gap(0, 1200),)))
    assert "only 10 s from 0:15.0 were read" in left_out(reading)
    assert "normal" not in kinds(reading)


def test_measurements_agree_with_a_carts():
    rows = list(csv.DictReader(data("chapman/labels.csv").read_text().splitlines()))[:40]
    readings = [interpret(public.__wrapped__(f"chapman/{row['record']}")) for row in rows]
    for key, most in (("qt_ms", 14), ("qrs_ms", 10), ("qrs_axis_deg", 12)):
        errors = [
            r.measurements[key] - float(row[key]) for r, row in zip(readings, rows, strict=True)
        ]
        assert np.abs((np.array(errors) + 180) % 360 - 180).mean() < most
    assert [row["rhythm"] == "AFIB" for row in rows] == ["af" in kinds(r) for r in readings]


@pytest.mark.parametrize(
    ("code", "kind"),
    [("CLBBB", "lbbb"), ("CRBBB", "rbbb"), ("LAFB", "lafb"), ("ILMI", "infarction_inferior")],
)
def test_the_shipped_model_still_fits_its_features(code, kind):
    """These records trained it, so this guards the pipeline and says nothing of its accuracy."""
    rows = csv.DictReader(data("ptbxl/labels.csv").read_text().splitlines())
    names = [row["record"] for row in rows if code in row["scp_codes"].split()][:6]
    assert sum(kind in kinds(interpret(public(f"ptbxl/{name}"))) for name in names) >= 5
