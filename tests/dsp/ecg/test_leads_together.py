import numpy as np
import pytest

from leadwire.dsp import ecg
from support.ecg import excerpt, f1, kinds, samples

TIME_S = np.arange(40 * 360) / 360
HISS = np.random.default_rng(0).normal(size=len(TIME_S))
FAULTS = {
    "flat": 0.005 * HISS,
    "on a rail": np.full(len(TIME_S), 5.1),
    "missing": np.full(len(TIME_S), np.nan),
    "trembling": 0.8 * np.sin(2 * np.pi * (5 * TIME_S + 0.3 * np.sin(2 * TIME_S))),
    "loud": 2 * HISS,
    "swinging by 50 mV": 25 * np.sin(2 * np.pi * 4 * TIME_S),
}


def two_leads():
    (first, truth, _), (second, _, _) = (excerpt("mitdb/115", 60, 120, lead) for lead in (0, 1))
    return np.array([first, second]), truth


def analysed(leads, rate_hz=360):
    return ecg.analyze_leads([ecg.Channel(lead) for lead in leads], rate_hz)


@pytest.mark.parametrize("lost", [0, 1])
@pytest.mark.parametrize("fault", FAULTS)
def test_a_bad_lead_costs_nothing_while_another_is_clean(fault, lost):
    leads, truth = two_leads()
    leads[lost, -len(TIME_S) :] = FAULTS[fault]
    found = analysed(leads)
    assert f1(truth, samples(found, "N"), 36) > 97
    assert kinds(found) == []
    assert found.lead == 1 - lost
    assert found.measurements.qrs_ms == pytest.approx(90, abs=25)


@pytest.mark.parametrize("fault", FAULTS)
def test_a_standstill_in_the_one_good_lead_is_asystole_within_seconds(fault):
    leads, _ = two_leads()
    leads[1, -len(TIME_S) :] = FAULTS[fault]
    leads[0, -6 * 360 :] = np.median(leads[0]) + 0.005 * HISS[: 6 * 360]
    assert kinds(analysed(leads)) == ["asystole"]


def test_a_lead_that_the_board_reports_off_raises_nothing_while_another_is_on():
    leads, _ = two_leads()
    off = np.arange(leads.shape[1]) > 20 * 360
    channels = [ecg.Channel(leads[0], leads_off=off), ecg.Channel(leads[1])]
    assert kinds(ecg.analyze_leads(channels, 360)) == []
