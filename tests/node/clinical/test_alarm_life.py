"""The state machine of an alarm, in simulated time."""

import pickle
from datetime import UTC, datetime, timedelta

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from leadwire.dsp.ecg import Limits
from leadwire.node.clinical import alarms as life
from leadwire.node.clinical.alarm_kinds import KINDS
from leadwire.node.clinical.alarms import Seen, Signal

ARRESTS = ("asystole", "vf", "vt")


def at(seconds):
    return datetime(2026, 1, 1, tzinfo=UTC) + timedelta(seconds=seconds)


class Bed:
    def __init__(self):
        self.alarms = []

    def see(self, kind, began_s, last_s, ongoing=True, now_s=None):
        seen = Seen(kind, at(began_s), at(last_s), ongoing)
        self.alarms = life.see(self.alarms, seen, at(now_s or last_s))

    def end(self, kind, last_s, now_s=None):
        self.alarms = life.end(self.alarms, kind, at(last_s), at(now_s or last_s))

    def follow(self, at_s, rate_bpm, now_s=None):
        signal = Signal(at(at_s), rate_bpm)
        self.alarms = life.follow(self.alarms, signal, Limits(), at(now_s or at_s))

    def acknowledge(self, now_s):
        self.alarms = [life.acknowledge(alarm, at(now_s)) for alarm in self.alarms]

    def restart(self, now_s):
        self.alarms = pickle.loads(pickle.dumps(self.alarms))

    def sounding(self, now_s):
        return [(a.kind, a.priority) for a in self.alarms if a.waiting_since(at(now_s))]

    def active(self):
        return [(alarm.kind, alarm.priority) for alarm in self.alarms if alarm.active]


@st.composite
def histories(draw):
    """What truly happened to a heart, and the events of it in the order in which they came."""
    truth, sent, now_s = [], [], 0
    for _ in range(draw(st.integers(1, 4))):
        kind = draw(st.sampled_from(ARRESTS))
        start_s = now_s + draw(st.sampled_from([0, 1, 3, 15, 60, 400]))
        sent += [(s, "follow", (s, 70.0)) for s in range(now_s + 1, start_s, 13)[:4]]
        now_s = start_s + draw(st.sampled_from([4, 9, 30, 150, 400]))
        truth.append((kind, start_s, now_s))
        for last_s in draw(st.lists(st.integers(start_s + 4, now_s), min_size=1, max_size=5)):
            # Analysis sees a window, so it may know neither the start nor the present.
            began_s = draw(st.sampled_from([start_s, max(start_s, last_s - 30)]))
            sent.append((last_s, "see", (kind, began_s, last_s, True)))
        # An edge that restarts during an arrest sees no episode, and no heartbeat either.
        sent.append((s := draw(st.integers(start_s, now_s)), "follow", (s, None)))
        sent.append((now_s, "end", (kind, now_s)))
    moments = st.integers(0, now_s)
    # Episodes of any kind that are seen once and never again: analysis has thought better of them.
    for kind, began_s, lasts_s, ongoing in draw(
        st.lists(
            st.tuples(st.sampled_from(list(KINDS)), moments, st.integers(0, 12), st.booleans()),
            max_size=5,
        )
    ):
        sent.append((began_s + lasts_s, "see", (kind, began_s, began_s + lasts_s, ongoing)))
    delays = st.lists(st.sampled_from([0, 0, 0, 1, 7, 40, 200]), max_size=3)  # lost, late, repeated
    came = [(s + delay_s, event, given) for s, event, given in sent for delay_s in draw(delays)]
    acts = st.tuples(moments, st.sampled_from(["acknowledge", "restart"]), st.just(()))
    came = draw(st.permutations(came + draw(st.lists(acts, max_size=8))))
    return truth, sorted(came, key=lambda each: each[0])


@settings(max_examples=400, deadline=None, derandomize=True)
@given(histories())
def test_an_ongoing_arrest_is_never_absent_nor_silent_for_two_minutes(history):
    (truth, events), bed, known = history, Bed(), set()
    for now_s, event, facts in events:
        count = len(bed.alarms)
        getattr(bed, event)(*facts, now_s=now_s)
        assert len(bed.alarms) >= count
        for arrest in truth:
            kind, start_s, end_s = arrest
            seen = event == "see" and facts[0] == kind and facts[3]
            if seen and start_s <= facts[1] and facts[1] + 4 <= facts[2] <= end_s:
                known.add(arrest)
            if arrest in known and now_s < end_s:
                assert "high" in dict(map(reversed, bed.active()))
                assert "high" in dict(map(reversed, bed.sounding(now_s + 119)))


@settings(max_examples=100, deadline=None, derandomize=True)
@given(histories())
def test_a_heartbeat_ends_every_alarm_and_a_repeat_brings_none_back(history):
    (truth, events), bed = history, Bed()
    for now_s, event, facts in events:
        getattr(bed, event)(*facts, now_s=now_s)
    later_s = truth[-1][2] + 1000
    bed.follow(later_s, 70.0)
    bed.acknowledge(later_s)
    for _, event, facts in events:
        getattr(bed, event)(*facts, now_s=later_s)
    assert (bed.active(), bed.sounding(later_s + 1000)) == ([], [])


def test_acknowledging_pauses_the_sound_and_keeps_the_colour():
    bed = Bed()
    bed.see("vf", 0, 5)
    bed.acknowledge(10)
    bed.acknowledge(100)  # a second click does not put the reminder off
    assert (bed.sounding(119), bed.active()) == ([], [("vf", "high")])
    assert bed.sounding(121) == [("vf", "high")]
    assert bed.sounding(-3600) == [("vf", "high")]  # nor does a clock that was set back


def test_a_short_run_is_medium_and_calls_again_as_high_if_it_lasts():
    bed = Bed()
    bed.see("vt", 0, 0.7)
    assert bed.sounding(1) == [("vt", "medium")]
    bed.acknowledge(2)
    bed.see("vt", 0, 3.2)
    assert (bed.sounding(4), len(bed.alarms)) == ([("vt", "high")], 1)


def test_a_sustained_run_after_a_series_of_short_ones_has_its_own_start():
    bed = Bed()
    for began_s in (0, 100, 200):
        bed.see("vt", began_s, began_s + 1)
        bed.acknowledge(began_s + 1)
    bed.see("vt", 200, 204)
    series, sustained = bed.alarms
    assert (series.episodes, sustained.began_at) == (3, at(200))
    assert bed.active() == bed.sounding(204) == [("vt", "high")]


def test_a_rate_alarm_has_hysteresis_and_a_time_out():
    bed = Bed()
    bed.see("tachycardia", 0, 10)
    bed.acknowledge(11)
    bed.follow(30, 119.0)
    assert bed.active() == [("tachycardia", "medium")]
    bed.follow(40, 110.0)
    assert bed.active() == []
    bed.see("tachycardia", 200, 210)
    assert (bed.active(), bed.sounding(210)) == ([("tachycardia", "medium")], [])
    bed.follow(230, 90.0)
    bed.see("tachycardia", 600, 610)
    assert bed.sounding(610) == [("tachycardia", "medium")]


@pytest.mark.parametrize("kind", ARRESTS)
def test_no_time_out_hides_a_second_arrest(kind):
    for ended in (True, False):
        bed = Bed()
        bed.see(kind, 0, 5)
        bed.acknowledge(6)
        if ended:
            bed.end(kind, 5)
        bed.see(kind, 20, 25, ongoing=False)
        assert bed.sounding(25) == [(kind, "high")]


def test_a_higher_alarm_takes_in_what_it_explains_until_that_outlasts_it():
    bed = Bed()
    bed.see("pause", 0, 2)
    bed.see("asystole", 0, 4)
    bed.see("bradycardia", 0, 12)
    assert bed.active() == bed.sounding(12) == [("asystole", "high")]
    bed.acknowledge(13)
    bed.follow(20, 30.0)
    assert bed.sounding(20) == []
    bed.see("bradycardia", 0, 25)
    assert bed.active() == bed.sounding(25) == [("bradycardia", "medium")]


def test_fibrillation_gives_way_to_asystole_but_not_to_a_fallen_lead():
    bed = Bed()
    bed.see("vf", 0, 60)
    bed.see("leads_off", 60, 100)
    bed.follow(100, None)
    assert ("vf", "high") in bed.active()
    bed.see("asystole", 100, 110)
    bed.follow(115, None)
    assert bed.active() == [("asystole", "high")]
