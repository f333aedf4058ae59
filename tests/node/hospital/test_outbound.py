import threading
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from datetime import timedelta
from unittest.mock import Mock

import hl7
import pytest
from hypothesis import given
from hypothesis import strategies as st

from leadwire.codecs.hl7 import read_oru, write_oru
from leadwire.codecs.hl7.alarm import Alert, write_alarm
from leadwire.codecs.recording import Gap, Patient, join
from leadwire.node.hospital import report
from leadwire.node.hospital.outbound import results
from leadwire.node.hospital.outbound.couriers import Courier, hl7_route
from leadwire.node.hospital.outbound.cutting import Stored, ready_spans
from leadwire.node.receiver.housekeeping import sweep
from leadwire.node.store import queues, retention
from leadwire.node.store.clock import now
from leadwire.node.store.filings import with_span
from leadwire.node.store.retention import expire
from leadwire.node.store.runs import get_run
from leadwire.node.store.tables.hospital import dicom_objects
from leadwire.node.store.tables.signal import unanalysed
from leadwire.transport.tcp.peers import Address, NotTaken, PeerUnavailable, Rejected
from support import free_port
from support.hospital import START, engine, field, order, recording

MINUTE = recording(360 * 57, gaps=(Gap(7000, 7500, "leads_off"),))
PACS, HIS = ("dicom", "PACS@pacs:104"), ("hl7", "his:2575")
HOUR = timedelta(hours=1)


def seconds(objects):
    return [
        (round((each.recording.start - START).total_seconds()), each.recording.duration_s)
        for each in objects
    ]


@given(st.permutations(range(9)), st.integers(1, 50), st.lists(st.booleans(), min_size=9))
def test_every_sample_is_filed_exactly_once(arrivals, length, stale):
    stored, filed, cut = [], [], []
    for number, is_stale in zip(arrivals, [*stale[:8], True], strict=True):
        stored = sorted([*stored, number])
        segments = [Stored(10 * n, 10 * n + 12, stale=is_stale) for n in stored]  # they overlap
        for span in ready_spans(segments, filed, length, 92 if 8 in stored else None)[0]:
            filed = with_span(filed, span)
            cut.append(span)
    assert [at for span in sorted(cut) for at in range(*span)] == list(range(92))
    assert all(start // length == (stop - 1) // length for start, stop in cut)


def test_segments_in_any_order_make_the_same_objects_of_one_study(ward):
    ward.play(MINUTE, [11, 10, 9, 8, 1, 0, 5])
    last = ward.file()
    assert seconds(last) == [(40, 17)]
    ward.play(MINUTE, [7, 2, 6, 4, 3])
    objects = ward.file() + last
    assert seconds(objects) == [(0, 20), (20, 20), (40, 17)]
    assert join([each.recording for each in objects]).same_signal(MINUTE)
    assert [each.identity.instance_number for each in objects] == [1, 2, 3]
    shared = {replace(each.identity, instance_uid="", instance_number=0) for each in objects}
    assert len(shared) == 1
    assert ward.file() == []


def test_late_signal_makes_new_objects(ward):
    ward.play(MINUTE, [0, 1, 3], age_s=60)
    first = ward.file()
    ward.play(MINUTE, [2], age_s=30)
    late = ward.file()
    assert (seconds(first), seconds(late)) == ([(0, 10), (15, 5)], [(10, 5)])
    assert len({each.identity.instance_uid for each in first + late}) == 3


def test_a_live_run_is_still_filed_after_its_beginning_has_expired(ward):
    ward.play(MINUTE, range(4), age_s=7200)
    assert seconds(ward.file()) == [(0, 20)]
    ward.play(MINUTE, range(4, 8))
    with ward.store.writing() as db:
        assert expire(db, now() - HOUR) == 4
    assert seconds(ward.file()) == [(20, 20)]


def test_filing_waits_for_analysis_and_for_a_patient(ward, caplog):
    ward.play(recording(patient=Patient()), token="nobody's")
    run = ward.play(recording())
    with ward.store.writing() as db:
        db.execute(unanalysed.insert().values(segment_id=2, run_id=run.id))
    assert ward.file() == []
    with ward.store.writing() as db:
        db.execute(unanalysed.delete())
    assert len(ward.file()) == 1
    assert ward.status()["held_runs"][0]["reason"] == "it names no patient"
    assert caplog.text.count("run 1 is not forwarded") == 1


def test_a_change_of_rate_is_a_new_series_of_the_same_study(ward):
    ward.tell(order("P1", "A"))
    ward.play(recording(), live=True)
    ward.play(recording(rate_hz=500.0, start=START + timedelta(seconds=5)), token="2", live=True)
    one, two = (each.identity for each in ward.file())
    assert (one.study_uid, one.study_start, "A") == (two.study_uid, two.study_start, two.accession)
    assert (one.series_uid != two.series_uid, two.series_number) == (True, 2)


def test_receivers_that_file_at_once_file_nothing_twice(ward):
    ward.add(*PACS)
    ward.play(recording(360 * 200))
    with ThreadPoolExecutor(3) as pool:
        list(pool.map(lambda _: replace(ward.filer).step(), range(3)))
    assert seconds(ward.file()) == [(at, 20) for at in range(0, 200, 20)]


def test_a_result_cites_only_what_the_pacs_has(ward, monkeypatch):
    def pacs(data):
        if failure := next(answers):
            raise failure

    answers = iter([None, Rejected("no"), PeerUnavailable("down")])
    ward.add(*PACS)
    ward.tell(order("P1", "A"))
    ward.play(MINUTE)
    ward.filer.step()
    ward.deliver(*PACS, pacs)
    monkeypatch.setattr(results, "PACS_WAIT", HOUR)
    results.report_objects(ward.store)
    sent = ward.deliver(*HIS)
    assert [len(read_oru(each).instance_uids) for each in sent] == [1, 0]
    assert {(field(m, "OBR", 2), field(m, "OBR", 18)) for m in map(hl7.parse, sent)} == {
        ("PL-A", "A")
    }
    monkeypatch.setattr(results, "PACS_WAIT", timedelta())
    results.report_objects(ward.store, with_waveform=True)
    (last,) = map(read_oru, ward.deliver(*HIS))
    assert last.instance_uids == ()
    assert last.recording.same_signal(MINUTE.cut(360 * 40, 360 * 57))


def queue(ward, *contents, urgent=False):
    ward.add(*HIS)
    with ward.store.writing() as db:
        for content in contents:
            queues.queue_message(db, content.decode(), content, urgent=urgent)


def failing(error, on, sent):
    def send(content):
        if content == on:
            raise error
        sent.append(content)

    return send


def test_a_rejection_is_set_aside_and_can_be_sent_again(ward):
    queue(ward, b"a", b"b", b"c", b"a")
    queue(ward, b"alarm", urgent=True)
    ward.deliver(*HIS, failing(Rejected("unknown patient"), b"b", sent := []))
    assert sent == [b"alarm", b"a", b"c"]
    assert "b: unknown patient" in "".join(report.exchange_lines(ward.status()))
    with ward.store.writing() as db:
        assert queues.retry(db) == 1
    assert (ward.deliver(*HIS), ward.status()["set_aside"]) == ([b"b"], [])


@pytest.mark.parametrize(("error", "passed"), [(PeerUnavailable, []), (NotTaken, [b"b"])])
def test_an_outage_keeps_the_order_but_a_choking_message_lets_others_pass(ward, error, passed):
    queue(ward, b"a", b"b")
    send = failing(error("trouble"), b"a", sent := [])
    for _ in range(queues.TRIES_IN_TURN + 1):
        ward.deliver(*HIS, send)
    assert (sent, ward.status()["destinations"][0]["trouble"]) == (passed, "trouble")
    assert sorted(sent + ward.deliver(*HIS)) == [b"a", b"b"]


def test_not_now_is_tried_again_and_holds_up_only_what_must_follow(ward, monkeypatch):
    def after(seconds):
        received.clear()
        monkeypatch.setattr(queues, "now", lambda: began + timedelta(seconds=seconds))
        for _ in range(2):
            courier.step()
        return [field(each, "MSH", 10) for each in received]

    def verdict(got):
        return "AR" if field(got, "MSH", 10) in busy else "AA"

    began, received, busy = now(), [], {"start", "result"}
    start = Alert("start", "vf", "high", "bed", Patient(), START)
    with engine(free_port(), received, verdict) as peer:
        ward.add("hl7", peer)
        courier = Courier(ward.store, hl7_route(Address.parse(peer), None, 60), threading.Event())
        with ward.store.writing() as db:
            queues.queue_message(db, "result", write_oru(MINUTE, "result"))
            for id_, alert in (
                ("start", start),
                ("end", replace(start, end=START, phase="end")),
                ("other", replace(start, id="other")),
            ):
                queues.queue_message(db, id_, write_alarm(alert, id_, START), urgent=True)
        assert (after(0), after(0.5)) == (["start", "other", "result"], [])
        tries = Counter(id_ for second in range(1, 40, 2) for id_ in after(second))
        assert tries["start"] > tries["result"] > 2
        assert (set(tries), ward.status()["set_aside"]) == (busy, [])
        busy.clear()
        assert after(200) == ["start", "end", "result"]


def test_an_object_shares_the_stored_samples_until_they_expire(ward):
    def size():
        with ward.store.reading() as db:
            return sum(len(row.content) for row in db.execute(dicom_objects.select()))

    ward.add(*PACS)
    ward.play(MINUTE, age_s=7200)
    ward.filer.step()
    ward.deliver(*PACS, Mock(side_effect=[None, PeerUnavailable("down")]))
    assert size() < MINUTE.samples.nbytes / 10
    sweep(ward.store, now() - HOUR, threading.Event())
    assert ward.runs() == []
    assert join([each.recording for each in ward.file()]).same_signal(
        MINUTE.cut(360 * 20, 360 * 57)
    )


def test_a_new_destination_gets_what_no_other_took(ward):
    queue(ward, b"a", b"b")
    ward.deliver(*HIS, failing(PeerUnavailable("moved"), b"b", []))
    assert ward.deliver("hl7", "new:1") == [b"b"]
    with ward.store.writing() as db:
        assert queues.remove_destination(db, HIS[1]) == 1


def test_one_receiver_at_a_time_sends_to_a_destination(ward, monkeypatch):
    monkeypatch.setattr(queues, "LEASE", HOUR)
    queue(ward, b"a")
    with ward.store.writing() as db:
        assert queues.take_lease(db, HIS[1], "another")
    assert ward.deliver(*HIS) == []
    monkeypatch.setattr(queues, "now", lambda: now() + 2 * HOUR)  # the other has died
    assert ward.deliver(*HIS) == [b"a"]


def test_retention_keeps_what_is_still_owed(ward):
    def left():
        with ward.store.writing() as db:
            retention.forget_before(db, now() + HOUR)
            return retention.holds_back(db, now() + HOUR), len(
                db.execute(dicom_objects.select()).all()
            )

    ward.add(*PACS)
    run = ward.play(recording())
    assert left() == ({run.id}, 0)
    ward.filer.step()
    assert left() == (set(), 1)
    assert len(ward.file()) == 1
    assert (left(), ward.file()) == ((set(), 0), [])


@pytest.mark.parametrize("destination", [PACS, HIS])
def test_retention_deletes_from_a_live_run_what_has_been_forwarded(ward, destination):
    def sweep_and_count():
        sweep(ward.store, now() - HOUR, threading.Event())
        with ward.store.reading() as db:
            return get_run(db, run.id).stored_samples // 360

    ward.add(*destination)
    ward.play(MINUTE, [0, 1, 3], age_s=7200, live=True)  # the third segment is lost for good
    run = ward.play(MINUTE, [4], live=True)
    assert sweep_and_count() == 20
    ward.filer.step()
    assert sweep_and_count() == (5 if destination == PACS else 20)
    results.report_objects(ward.store)
    assert sweep_and_count() == 5
    assert len(ward.deliver(*destination)) == 2
