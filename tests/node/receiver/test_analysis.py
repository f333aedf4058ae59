import random
from dataclasses import replace
from datetime import timedelta

import pytest

from leadwire.codecs import files
from leadwire.node.clinical.analysis import Follower, analyze_recording
from leadwire.node.receiver import analysis
from leadwire.node.receiver.analysis import Analyst, analyse_pending, awaits_analysis
from leadwire.node.store.alarms import find_alarms
from leadwire.node.store.clock import now
from leadwire.node.store.database import open_store
from leadwire.node.store.findings import read_findings, read_timeline
from leadwire.node.store.intake import add_recording
from support import data
from support.bench import START, PairedDevice, heartbeat, stored_runs


def analysed(store):
    while analyse_pending(store):
        pass
    assert not awaits_analysis(store)
    (run,) = stored_runs(store)
    with store.reading() as db:
        return read_findings(db, run, run.first_sample, run.stop_sample)


def two_leads(record, seconds=360):
    whole = files.read(data(f"mitdb/{record}.hea"))
    return replace(whole.cut(0, seconds * 360), start=START, annotations=())


def assert_as_in_the_file(found, signal):
    whole = analyze_recording(signal)
    kept, wanted = ({(b.sample, b.label, b.paced) for b in each.beats} for each in (found, whole))
    assert len(kept & wanted) >= 0.995 * len(kept | wanted) > 100
    assert len(set(found.beats) & set(whole.beats)) >= 0.97 * len(whole.beats)  # the marks too


ORDERS = {
    "in order": lambda sent: sent,
    "jumbled and repeated": lambda sent: random.Random(1).sample(
        sent + sent[::5], len(sent + sent[::5])
    ),
    "an outage, filled in later": lambda sent: sent[:20] + sent[26:50] + sent[20:26] + sent[50:],
    "a backlog beside the live ones": lambda sent: [
        each for pair in zip(sent[36:], sent[:36], strict=True) for each in pair
    ],
}


@pytest.mark.parametrize(
    ("record", "order"), [*zip(("102", "119", "208", "203"), ORDERS, strict=True)]
)
def test_any_order_of_arrival_gives_the_findings_of_the_whole_file(tmp_path, record, order):
    signal, step = two_leads(record), 1 if order == "in order" else 4
    with open_store(tmp_path) as store:
        device, analyst = PairedDevice(store), Analyst(store)
        sent = ORDERS[order](device.segments(signal))
        for at in range(0, len(sent), step):
            device.deliver(*sent[at : at + step])
            analyst.turn()
        while analyst.turn():
            pass
        assert_as_in_the_file(analysed(store), signal)


def test_segments_in_order_are_not_read_from_the_store_again(store, monkeypatch):
    device, analyst = PairedDevice(store), Analyst(store)
    first, *rest = device.segments(heartbeat(30))
    device.deliver(first)
    analyst.turn()
    monkeypatch.setattr(analysis, "read_signal", None)
    for segment in rest:
        device.deliver(segment)
        assert analyst.turn()
    assert len(analysed(store).beats) == pytest.approx(35, abs=2)


def test_a_run_passes_whole_from_one_receiver_to_another_and_back(store):
    signal, device = two_leads("119", 150), PairedDevice(store)
    one, other = Analyst(store), Analyst(store)
    for number, segment in enumerate(device.segments(signal)):
        if number % 8 == 7:  # as when its claim runs out
            one.close()
            one, other = other, one
        device.deliver(segment)
        assert one.turn()
    assert_as_in_the_file(analysed(store), signal)


def test_a_claimed_run_is_left_to_its_receiver(store, monkeypatch):
    monkeypatch.setattr(analysis, "CLAIM", timedelta(hours=1))
    device, one, other = PairedDevice(store), Analyst(store), Analyst(store)
    first, second = device.segments(heartbeat(10))
    device.deliver(first)
    assert one.turn()
    device.deliver(second)
    assert not other.turn()
    assert one.turn()


def test_a_run_that_breaks_the_analysis_costs_the_others_nothing(store, monkeypatch, caplog):
    def feed(follower, piece, feed=Follower.feed):
        assert piece.rate_hz != 200
        feed(follower, piece)

    monkeypatch.setattr(Follower, "feed", feed)
    for name, rate_hz in ("a", 250), ("b", 200), ("c", 250):
        device = PairedDevice(store, name)
        device.deliver(*device.segments(heartbeat(10, rate_hz)))
    analyst = Analyst(store)
    while analyst.turn():
        pass
    with store.reading() as db:
        found = [read_findings(db, run, 0, run.stop_sample).beats for run in stored_runs(store)]
    assert sorted(map(bool, found)) == [False, True, True]
    assert caplog.text.count("stored without findings") == 1
    assert not awaits_analysis(store)


def test_a_segment_that_has_not_arrived_is_no_pause(store):
    device = PairedDevice(store)
    segments = device.segments(heartbeat(40))
    device.deliver(*segments[:3], *segments[5:])
    assert analysed(store).measurements.heart_rate_bpm == pytest.approx(70, abs=4)
    with store.reading() as db:
        assert find_alarms(db) == []


def test_a_whole_recording_from_a_cart_is_analysed_and_can_raise_an_alarm(store):
    signal = replace(heartbeat(40), start=now() - timedelta(minutes=1))
    signal.samples[0, 15 * 250 : 27 * 250] = signal.samples[0, 15 * 250]
    for _ in range(2):
        with store.writing() as db:
            run = add_recording(db, signal, sender="dicom:CART", token="1.2.3")
    (episode,) = [each for each in analysed(store).episodes if each.kind == "asystole"]
    assert (episode.start_s, episode.end_s) == pytest.approx((15, 27), abs=1.2)
    with store.reading() as db:
        assert [alarm.kind for alarm in find_alarms(db)].count("asystole") == 1
        assert episode in read_timeline(db, run).episodes


def test_an_eeg_gets_no_cardiac_analysis(store):
    device = PairedDevice(store)
    device.deliver(*device.segments(heartbeat(20, kind="eeg")))
    assert analysed(store).beats == ()


@pytest.mark.parametrize("restarts", [False, True])
def test_an_asystole_longer_than_the_context_is_one_episode(tmp_path, restarts):
    signal = heartbeat(300)
    signal.samples[0, 20 * 250 : 280 * 250] = signal.samples[0, 20 * 250]
    with open_store(tmp_path) as store:
        device, analyst = PairedDevice(store), Analyst(store)
        segments = device.segments(signal)
        for at in range(0, len(segments), 6):
            device.deliver(*segments[at : at + 6])
            if not restarts:
                analyst.turn()
            found = analysed(store)
    (episode,) = [each for each in found.episodes if each.kind == "asystole"]
    assert (episode.start_s, episode.end_s) == pytest.approx((20, 280), abs=1.5)
