"""An alarm from the frame that raises it to what the ward and an HL7 listener are told."""

import threading
from dataclasses import replace
from datetime import timedelta

import hl7
import numpy as np
import pytest

from leadwire.codecs.recording import Patient
from leadwire.codecs.wire.messages import Flags
from leadwire.dsp.ecg import Limits
from leadwire.dsp.findings import Episode, Findings
from leadwire.node.edge.watch import Report
from leadwire.node.hospital.outbound import alerts
from leadwire.node.receiver import supervision
from leadwire.node.receiver.analysis import analyse_pending
from leadwire.node.receiver.status import device_statuses
from leadwire.node.store import alarms, devices
from leadwire.node.store.alarms import Sighting
from leadwire.node.store.clock import now
from leadwire.node.store.database import open_store
from leadwire.node.web.ward.alarms import ward_alarms
from support.bench import PATIENT, PairedDevice, heartbeat
from support.hospital import message
from support.ward import Ward

HIS = "hl7", "his:2575"
SECOND = timedelta(seconds=1)


class Bed:
    """One device and a receiver, on a clock that moves only with the signal or when told to."""

    def __init__(self, store, monkeypatch):
        self.store, self.ward, self.device = store, Ward(store), PairedDevice(store)
        self.ward.add(*HIS)
        self.now = now()
        for module in (alarms, alerts, supervision, devices):
            monkeypatch.setattr(module, "now", lambda: self.now)
        self.supervisor = supervision.Supervisor(store, Limits(), 30 * SECOND)

    def play(self, signal, report=None, last=False):
        """A new run, as after a restart of the edge."""
        segments = self.device.segments(replace(signal, start=self.now), Flags.LIVE, report=report)
        if last:
            segments[-1] = replace(segments[-1], flags=Flags.LIVE | Flags.LAST)
        for segment in segments:
            self.now += 5 * SECOND
            self.device.deliver(segment, at=self.now)
        while analyse_pending(self.store):
            pass
        self.wait(0)

    def wait(self, seconds):
        self.now += seconds * SECOND
        self.supervisor.step()

    def sight(self, kind, lasted_s, ongoing=True, assignment_id=0):
        times = self.now - lasted_s * SECOND, self.now
        where = self.device.id, assignment_id, "", None
        with self.store.writing() as db:
            alarms.sight(db, Sighting(*where, kind, *times, ongoing))

    def assign(self, patient_id):
        with self.store.writing() as db:
            devices.assign(db, self.device.id, patient_id)
        self.wait(1)

    def state(self):
        with self.store.reading() as db:
            return device_statuses(db, self.now)[0].state

    def acknowledge(self):
        with self.store.writing() as db:
            for alarm in alarms.find_alarms(db):
                alarms.acknowledge(db, alarm.id, "anna")

    def shown(self, which="active_alarms"):
        with self.store.reading() as db:
            return [each.kind for each in ward_alarms(db, self.now)[which]]

    def stored(self):
        with self.store.reading() as db:
            return alarms.find_alarms(db)

    def messages(self):
        while alerts.report_alarms(self.store):
            pass
        return [hl7.parse(each) for each in self.ward.deliver(*HIS)]

    def told(self):
        return [(each["OBX.F5.R1.C2"], each["OBX3.F5"]) for each in self.messages()]


@pytest.fixture
def bed(tmp_path, monkeypatch):
    with open_store(tmp_path) as store:
        yield Bed(store, monkeypatch)


@pytest.fixture
def bed_on_each_database(store, monkeypatch):
    return Bed(store, monkeypatch)


def arrest(seconds, after_s):
    signal = heartbeat(seconds)
    signal.samples[0, after_s * 250 :] = signal.samples[0, max(0, after_s * 250 - 1)]
    return signal


def test_an_asystole_outlasts_a_kill_and_a_restart_and_ends_with_a_heartbeat(bed_on_each_database):
    bed = bed_on_each_database
    bed.play(arrest(30, 15))
    assert bed.told() == [("Asystole", "start")]
    bed.acknowledge()
    assert (bed.shown(), bed.shown("alarms")) == (["asystole"], [])
    bed.wait(60)
    assert bed.shown() == ["asystole", "silent"]
    assert bed.told() == [("No signal from device", "start")]
    bed.play(arrest(55, 0))
    assert bed.shown() == ["asystole"]
    assert bed.shown("alarms") == ["asystole", "silent"]
    assert bed.told() == [("Asystole", "continue"), ("No signal from device", "end")]
    bed.play(heartbeat(20))
    assert (bed.shown(), bed.told(), bed.told()) == ([], [("Asystole", "end")], [])


def test_an_alarm_ahead_of_its_signal_goes_out_under_the_bed_and_is_named_later(
    bed_on_each_database,
):
    bed, began = bed_on_each_database, bed_on_each_database.now
    bed.store.wakers.append(woken := threading.Event())
    bed.now += 20 * SECOND
    bed.sight("asystole", 5)
    (start,) = bed.messages()
    assert woken.is_set()
    assert (start["OBX2.F5"], "PID|" in str(start)) == (bed.device.id, False)
    assert bed.shown("alarms") == ["asystole"]
    bed.now = began
    bed.play(arrest(30, 15))
    (alarm,) = [each for each in bed.stored() if not each.part_of]
    assert (alarm.patient_id, bed.messages()) == (PATIENT.id, [])


@pytest.mark.parametrize(("hospital_says", "named"), [("Test^Patient", True), ("Doe", False)])
def test_an_alarm_names_its_patient_only_when_that_is_certain(bed, hospital_says, named):
    bed.ward.tell(message("ADT^A01", f"PID|||P1||{hospital_says}"))
    bed.play(arrest(25, 15))
    assert ["PID|" in str(each) for each in bed.messages()] == [named]


@pytest.mark.parametrize("act", ["finish", "discharge", "revoke"])
def test_ending_the_monitoring_raises_nothing_and_ends_what_was_going_on(bed, act):
    bed.play(arrest(25, 15), last=act == "finish")
    with bed.store.writing() as db:
        if act == "discharge":
            devices.assign(db, bed.device.id, "")
        if act == "revoke":
            devices.revoke(db, bed.device.id)
    bed.wait(600)
    assert (bed.shown(), bed.shown("alarms")) == ([], ["asystole"])
    assert bed.told() == [("Asystole", "start"), ("Asystole", "end")]


def test_a_dead_device_is_still_an_alarm_when_it_passes_to_another_patient(bed):
    bed.play(heartbeat(10))
    bed.wait(31)
    bed.acknowledge()
    bed.assign("P2")
    assert bed.shown() == bed.shown("alarms") == ["silent"]
    assert [(each.patient_id, each.ongoing) for each in bed.stored()] == [
        ("P2", True),
        ("P1", False),
    ]
    bed.wait(600)
    assert bed.shown() == ["silent"]
    bed.play(heartbeat(10, patient=Patient()))
    assert bed.shown() == []


def test_a_device_from_the_shelf_gets_time_to_start(bed):
    bed.play(heartbeat(10))
    bed.assign("")
    bed.wait(3600)
    bed.assign("P2")
    bed.wait(25)
    assert bed.shown() == []
    bed.wait(10)
    assert bed.shown() == ["silent"]


def test_electrodes_that_come_off_after_the_end_raise_nothing_but_an_arrest_does(bed):
    bed.play(heartbeat(10))
    bed.assign("")
    for kind in ("leads_off", "no_board", "no_heartbeat", "vf"):
        bed.sight(kind, 5, assignment_id=1)
    assert bed.shown() == ["vf"]


def test_signal_from_a_restarted_edge_ends_the_want_of_a_board(bed):
    bed.play(heartbeat(5))
    bed.now += 10 * SECOND
    bed.sight("no_board", 5)
    assert bed.state() == "no_board"
    bed.play(heartbeat(5))
    assert bed.state() == "live"
    bed.play(heartbeat(10))
    assert bed.shown() == []


def test_the_next_wearer_inherits_no_alarm(bed):
    bed.play(arrest(25, 15))
    bed.acknowledge()
    bed.play(replace(arrest(25, 15), patient=replace(PATIENT, id="P2")))
    assert [(each.patient_id, each.ongoing) for each in bed.stored()] == [
        ("P2", True),
        ("P1", False),
    ]
    assert bed.shown("alarms") == ["asystole"]


def test_a_line_that_was_flat_from_the_start_is_an_alarm(bed):
    bed.play(arrest(25, 0))
    assert bed.shown() == ["no_heartbeat"]
    bed.play(heartbeat(15))
    assert bed.shown() == []


def test_signal_that_cannot_be_read_for_minutes_is_an_alarm(bed):
    noise = heartbeat(125)
    noise.samples[:] = np.random.default_rng(0).normal(0, 300, noise.length)
    bed.play(noise.cut(0, 60 * 250))
    assert bed.shown() == []
    bed.play(noise)
    assert bed.shown() == ["unreadable"]


def test_what_analysis_does_not_confirm_is_marked_and_still_waits(bed):
    report = Report(Findings(episodes=(Episode("vf", 0, 5),)), alarm=True)
    bed.play(heartbeat(10), report, last=True)
    bed.wait(1)
    assert [(each.kind, each.verdict) for each in bed.stored()] == [("vf", "unconfirmed")]
    assert bed.shown("alarms") == ["vf"]
    assert "does not confirm" in str(bed.messages()[-1])
    bed.play(arrest(30, 15), last=True)
    bed.wait(1)
    assert (bed.stored()[0].kind, bed.stored()[0].verdict) == ("asystole", "confirmed")


def test_a_series_is_reported_once_and_its_end_after_the_time_out(bed):
    told = []
    for _ in range(5):
        bed.sight("tachycardia", 5)
        told += bed.told()
        bed.sight("tachycardia", 5, ongoing=False)
        told += bed.told()
        bed.wait(60)
    bed.wait(300)
    assert [phase for _, phase in told + bed.told()] == ["start", "end", "continue", "end"]


def test_a_run_that_lasts_is_reported_as_escalated(bed):
    bed.sight("vt", 1)
    (start,) = bed.messages()
    bed.wait(3)
    bed.sight("vt", 4)
    (higher,) = bed.messages()
    assert [(m["OBX3.F5"], m["OBX5.F5"]) for m in (start, higher)] == [
        ("start", "PM"),
        ("escalate", "PH"),
    ]
    assert higher["OBR.F29.R1.C2.S1"] == start["MSH.F10"]
