import random
from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest

from leadwire.codecs import dicom
from leadwire.codecs.recording import Gap, Patient
from leadwire.codecs.wire.bundle import pack_bundle, unpack_bundle
from leadwire.codecs.wire.messages import Flags, Span, Verdict
from leadwire.dsp.errors import FormatError
from leadwire.dsp.findings import Episode, Findings
from leadwire.node.edge.watch import Report
from leadwire.node.store.alarms import find_alarms
from leadwire.node.store.clock import now
from leadwire.node.store.devices import all_devices, assign
from leadwire.node.store.intake import add_recording
from leadwire.node.store.inventory import lacking
from leadwire.node.store.quarantine import quarantined
from leadwire.node.store.retention import expire
from leadwire.node.store.runs import attach_run
from leadwire.node.store.signal import originals
from support.bench import START, PairedDevice, heartbeat, stored_runs, stored_signal

LIVE = Flags.LIVE | Flags.EDGE_CLOCK
SECOND = timedelta(seconds=1)


@pytest.fixture
def device(store):
    return PairedDevice(store)


def test_segments_late_twice_and_out_of_order_make_the_same_signal(store, device):
    signal = heartbeat(42, gaps=(Gap(1200, 1300, "leads_off"),))
    segments = device.segments(signal)
    jumbled = random.Random(0).sample(segments * 2, 2 * len(segments))
    assert set(device.deliver(*jumbled[:7]) + device.deliver(*jumbled[7:])) == {Verdict.STORED}
    arrived = stored_signal(store, patient_id="P1")
    assert arrived.same_signal(signal)
    assert (arrived.gaps, arrived.start, arrived.patient) == (signal.gaps, START, signal.patient)
    with store.reading() as db:
        assert [(each.stored, each.repeats) for each in all_devices(db)] == [(9, 9)]
        documents = list(originals(db, stored_runs(store)[0]))
    assert documents == [unpack_bundle(segment.bundle) for segment in segments]


def test_what_has_not_arrived_is_a_gap_and_is_asked_for(store, device):
    segments = device.segments(heartbeat(30))
    device.deliver(segments[0], segments[3], segments[4])
    assert stored_signal(store).gaps == (Gap(1250, 3750),)
    stream = segments[0].name.stream
    with store.reading() as db:
        holes = list(lacking(db, device.id, Span(stream, 0, 5)))
        assert holes == [Span(stream, 1, 2), Span(stream, 5, 5)]
        assert not list(lacking(db, device.id, Span(stream, 3, 4)))


def test_a_bad_segment_is_quarantined_and_blocks_nothing(store, device):
    good = device.segments(heartbeat(30))
    hl7 = unpack_bundle(good[0].bundle)[1]
    other_rate = dicom.write_waveform(heartbeat(5, rate_hz=500))
    bad = [
        replace(good[0], first_sample=7),
        replace(good[1], bundle=b"junk"),
        replace(good[2], bundle=pack_bundle(b"not DICOM", hl7)),
        replace(good[3], bundle=pack_bundle(other_rate, hl7)),
        replace(good[4], first_sample=2**63),
    ]
    verdicts = device.deliver(good[0], *bad, good[5])
    assert verdicts == [Verdict.STORED, Verdict.NAME_TAKEN, *[Verdict.UNUSABLE] * 4, Verdict.STORED]
    device.deliver(*bad)
    with store.reading() as db:
        assert len(quarantined(db)) == 5
    assert stored_runs(store)[0].stored_samples == 2500


def test_a_bomb_hidden_beside_the_standard_samples_is_rejected(store, device):
    (segment,) = device.segments(heartbeat(5))
    dense = replace(heartbeat(5), samples=np.zeros((1, 2_000_000), np.int16), rate_hz=100_000)
    bundle = pack_bundle(dicom.write_waveform(dense), unpack_bundle(segment.bundle)[1])
    assert device.deliver(replace(segment, bundle=bundle)) == [Verdict.UNUSABLE]


def test_a_device_cannot_write_into_the_run_of_another(store, device):
    signal, other = heartbeat(10), PairedDevice(store, "b")
    first, second = device.segments(signal)
    device.deliver(first)
    other.deliver(second)  # with the same stream, run and device named inside
    assert stored_signal(store, device_id=device.id).same_signal(signal.cut(0, 1250))


def test_a_segment_belongs_to_whoever_wore_the_device_when_it_was_acquired(store, device):
    signal = heartbeat(10, patient=Patient(), start=now() - 3600 * SECOND)
    with store.writing() as db:
        assign(db, device.id, "EARLIER", since=signal.start - SECOND)
        assign(db, device.id, "LATER", since=signal.start + 4 * SECOND)
    first, second = device.segments(signal, LIVE)
    device.deliver(second, age_s=3590)
    device.deliver(first, age_s=3595)
    assert stored_signal(store, patient_id="EARLIER").same_signal(signal.cut(0, 1250))
    assert stored_signal(store, patient_id="LATER").same_signal(signal.cut(1250, 2500))


def test_when_edge_and_hospital_disagree_nobody_gets_it_until_a_person_decides(store, device):
    with store.writing() as db:
        assign(db, device.id, "P2")
    device.deliver(*device.segments(heartbeat(5)))
    (run,) = stored_runs(store)
    assert run.patient == Patient()
    assert "P1" in run.conflict
    assert "P2" in run.conflict
    with store.writing() as db:
        attach_run(db, run.id, "P2")
    assert stored_runs(store)[0].patient.id == "P2"


@pytest.mark.parametrize("wrong_by", [timedelta(days=-9000), timedelta(hours=5), timedelta()])
def test_a_wrong_clock_is_corrected_even_if_the_first_frame_was_held_up(store, device, wrong_by):
    began = now() - 1000 * SECOND
    first, second = device.segments(heartbeat(10, start=began + wrong_by), LIVE)
    device.deliver(first, at=began + 500 * SECOND)
    device.deliver(second, at=began + 10 * SECOND)
    assert abs(stored_signal(store).start - began) < SECOND


@pytest.mark.parametrize("heard_before", [True, False])
def test_a_backlog_from_before_a_reboot_never_goes_to_the_next_patient(store, device, heard_before):
    """The edge was off for hours, and its clock went on from where it had stopped."""
    began = now() - timedelta(hours=3)
    first, second = device.segments(heartbeat(10, patient=Patient(), start=began), LIVE)
    with store.writing() as db:
        assign(db, device.id, "A", since=began - SECOND)
        assign(db, device.id, "B", since=now() - 600 * SECOND)
    if heard_before:
        device.deliver(first, at=began + 5 * SECOND)
    device.deliver(second, age_s=20, doubt=True)
    (run,) = stored_runs(store)
    if heard_before:
        assert (run.patient.id, run.end_at) == ("A", began + 10 * SECOND)
    else:
        assert run.patient.id == ""
        assert run.conflict.endswith("A or B")


def test_the_last_word_on_a_device_holds_even_if_it_is_backdated(store, device):
    with store.writing() as db:
        assign(db, device.id, "WRONG")
        assign(db, device.id, "RIGHT", since=now() - 3600 * SECOND)
    device.deliver(*device.segments(heartbeat(5, patient=Patient())))
    with store.writing() as db:
        assign(db, device.id, "")
    device.deliver(*device.segments(heartbeat(5)))
    first, second = stored_runs(store)
    assert (first.patient.id, second.patient.id) == ("RIGHT", "")
    assert "assigned to nobody" in second.conflict


@pytest.mark.parametrize("absurd", [{"rate_hz": 1e18}, {"patient": Patient("9" * 8000)}])
def test_an_absurd_segment_is_not_stored(store, device, absurd):
    with pytest.raises(FormatError, match="absurd"), store.writing() as db:
        add_recording(db, replace(heartbeat(1), **absurd), sender="dicom:CART", token="1")


def test_a_late_alarm_is_stored_once_and_shows_its_age(store, device):
    episode = Report(Findings(episodes=(Episode("asystole", -2, 5),)), alarm=True)
    signal = heartbeat(10, start=now() - 610 * SECOND)
    first, second = device.segments(signal, LIVE, report=episode)
    device.deliver(first, age_s=605)
    device.deliver(second, age_s=600)
    with store.reading() as db:
        (alarm,) = find_alarms(db)
    assert (alarm.kind, alarm.priority, alarm.patient_id) == ("asystole", "high", "P1")
    assert round((alarm.end_at - alarm.start_at) / SECOND) == 12
    assert 611 < alarm.delay_s < 700


def test_retention_deletes_the_old_and_does_not_ask_for_it_again(store, device):
    signal = heartbeat(20, gaps=(Gap(5, 9),))
    segments, week_ago = device.segments(signal), now() - timedelta(days=7)
    device.deliver(*segments[:2], at=week_ago)
    device.deliver(*segments[2:])
    (run,) = stored_runs(store)
    with store.writing() as db:
        assert expire(db, week_ago + SECOND, spared_runs={run.id}) == 0
        assert expire(db, week_ago + SECOND) == 2
        assert not list(lacking(db, device.id, Span(segments[0].name.stream, 0, 3)))
    assert device.deliver(segments[0]) == [Verdict.STORED]  # a replay brings nothing back
    assert stored_signal(store).same_signal(signal.cut(2500, 5000))
    assert [(run.gap_samples, run.awaited_samples) for run in stored_runs(store)] == [(0, 0)]
    with store.writing() as db:
        assert expire(db, now()) == 2
    assert stored_runs(store) == []
