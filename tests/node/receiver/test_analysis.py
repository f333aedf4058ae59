import random
from dataclasses import replace

import pytest

from leadwire.codecs import files
from leadwire.node.clinical.analysis import analyze_recording
from leadwire.node.receiver.analysis import analyse_pending, awaits_analysis
from leadwire.node.store.alarms import find_alarms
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


@pytest.mark.parametrize("record", ["119", "208"])
def test_late_repeated_and_jumbled_segments_give_the_findings_of_the_whole_file(tmp_path, record):
    signal = replace(files.read(data(f"mitdb/{record}.hea")).cut(0, 360 * 360), start=START)
    with open_store(tmp_path) as store:
        device = PairedDevice(store)
        segments = device.segments(replace(signal, annotations=()))
        jumbled = random.Random(1).sample(segments + segments[::5], len(segments + segments[::5]))
        for at in range(0, len(jumbled), 4):
            device.deliver(*jumbled[at : at + 4])
            analyse_pending(store)
        found = {(beat.sample, beat.label) for beat in analysed(store).beats}
    whole = {(beat.sample, beat.label) for beat in analyze_recording(signal, 0).beats}
    assert len(found) == len(whole) > 350
    assert len(found & whole) >= 0.995 * len(whole)


def test_a_segment_that_has_not_arrived_is_no_pause(store):
    device = PairedDevice(store)
    segments = device.segments(heartbeat(40))
    device.deliver(*segments[:3], *segments[5:])
    assert analysed(store).measurements.heart_rate_bpm == pytest.approx(70, abs=4)
    with store.reading() as db:
        assert find_alarms(db) == []


def test_a_whole_recording_from_a_cart_is_analysed_and_can_raise_an_alarm(store):
    signal = heartbeat(40)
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


def test_an_asystole_longer_than_the_context_is_one_episode(tmp_path):
    signal = heartbeat(300)
    signal.samples[0, 20 * 250 : 280 * 250] = signal.samples[0, 20 * 250]
    with open_store(tmp_path) as store:
        device = PairedDevice(store)
        segments = device.segments(signal)
        for at in range(0, len(segments), 6):
            device.deliver(*segments[at : at + 6])
            found = analysed(store)
    (episode,) = [each for each in found.episodes if each.kind == "asystole"]
    assert (episode.start_s, episode.end_s) == pytest.approx((20, 280), abs=1.5)
