"""An edge and a receiver on a bad link, in simulated time."""

import shutil
from dataclasses import replace

import numpy as np
import pytest

from leadwire.codecs.recording import Lead, Patient
from leadwire.codecs.wire.notices import Notice
from leadwire.codecs.wire.preview import preview_length
from leadwire.node.receiver.attribution import CLONED
from leadwire.node.store import audit
from leadwire.node.store.alarms import find_alarms
from leadwire.node.store.database import Store
from leadwire.node.store.devices import assign
from leadwire.node.store.directives import direct
from leadwire.node.store.signal import read_signal
from leadwire.node.store.streams import note_watched
from leadwire.transport.link import Connected, Message
from support.bench import heartbeat, stored_runs, stored_signal
from support.simulation import Pipe, SimulatedEdge, World


@pytest.fixture
def world(tmp_path, monkeypatch):
    with Store(f"sqlite:///{tmp_path / 'receiver.db'}") as store:
        yield World(store, monkeypatch)


@pytest.fixture
def state(tmp_path):
    return tmp_path / "edge"


@pytest.fixture
def bed(world, state):
    """A paired device that patient A wears."""
    device_id = world.pair(state)
    reassign(world, device_id, "A")
    return device_id


def reassign(world, device_id, patient_id):
    with world.store.writing() as db:
        assign(db, device_id, patient_id)


def throttle(world, bit_per_s):
    world.up, world.down = Pipe(bit_per_s, 0.1), Pipe(bit_per_s, 0.1)


def unnamed(seconds, leads=1, seed=0):
    each = [heartbeat(seconds, 360, seed + number) for number in range(leads)]
    names = ["II", "I", "III", "aVR", "aVL", "aVF", *(f"V{n}" for n in range(1, 7))][:leads]
    samples = np.concatenate([one.samples for one in each])
    leads = tuple(Lead(name, 200.0) for name in names)
    return replace(each[0], samples=samples, leads=leads, patient=Patient())


def alarms(world, kind):
    with world.store.reading() as db:
        return [each for each in find_alarms(db) if each.kind == kind]


def arrest(edge, number=0, kind="asystole"):
    edge.events.append(Notice(number, kind, edge.seconds() - 4, edge.seconds()))
    edge.alarm = True


def seconds_under(world, patient_id):
    return sum(
        run.stored_samples / run.rate_hz for run in stored_runs(world.store, patient_id=patient_id)
    )


@pytest.mark.parametrize(("bit_per_s", "leads"), [(1200, 1), (1200, 12), (600, 1)])
def test_on_a_thin_link_alarms_and_a_trace_go_ahead_and_every_sample_follows(
    world, state, bed, bit_per_s, leads
):
    throttle(world, bit_per_s)
    signal, ages_s, blocks = unnamed(70, leads), [], {}
    edge = SimulatedEdge(world, state, signal)
    world.run(20)
    for second in range(45):
        if second % 15 == 0:
            arrest(edge, second, kind := ("asystole", "vf", "symptom")[second // 15])
        world.run(1)
        if second % 15 == 4:
            assert [each.patient_id for each in alarms(world, kind)] == ["A"]
        status = world.status()
        ages_s.append(status.live_behind_s)
        blocks |= {each.position: preview_length(each.packed) for each in status.previews}
    assert max(ages_s) < 10
    assert sorted(blocks)[1:] == [start + blocks[start] for start in sorted(blocks)[:-1]]
    assert status.text.startswith("preview; exact signal")
    assert status.link_bit_per_s == pytest.approx(bit_per_s, rel=0.25)
    throttle(world, 1e6)
    world.run(30)
    assert stored_signal(world.store, patient_id="A").same_signal(signal)
    assert world.status().device.repeats == 0


def test_a_choked_link_is_kept_full_of_new_signal(world, state, bed):
    throttle(world, 9600)
    edge = SimulatedEdge(world, state, unnamed(70, 12))
    world.run(20)
    before = edge.uplink.scheduler.carried_bytes
    world.run(40)
    assert 8 * (edge.uplink.scheduler.carried_bytes - before) / 40 > 0.8 * 9600


def test_a_repeat_waits_for_the_next_segment_and_a_rise_in_priority_does_not(world, state, bed):
    edge = SimulatedEdge(world, state, unnamed(40))
    world.run(20.5)
    run = Notice(0, "vt", edge.seconds() - 2, edge.seconds())
    edge.events.append(run)
    world.run(1.5)
    assert [each.priority for each in alarms(world, "vt")] == ["medium"]
    edge.events.append(replace(run, end_s=edge.seconds()))
    world.run(0.5)
    assert [each.priority for each in alarms(world, "vt")] == ["high"]
    world.run(3)
    before, end_s = len(world.frames), edge.seconds()
    edge.events.append(replace(run, end_s=end_s, repeat=True))
    world.run(5)
    assert len(world.frames) == before + 1
    assert alarms(world, "vt")[0].end_at.timestamp() == pytest.approx(end_s, abs=0.2)


def test_a_thin_link_wastes_less_on_headers_once_no_alarm_can_come(world, state, bed):
    throttle(world, 1200)
    edge = SimulatedEdge(world, state, unnamed(20, 12))
    world.run(35)
    before = edge.uplink.scheduler.carried_bytes
    world.run(45)
    assert 8 * (edge.uplink.scheduler.carried_bytes - before) / 45 > 0.65 * 1200


def test_both_sides_say_that_a_link_is_too_slow_and_how_long_the_outbox_lasts(world, state, bed):
    throttle(world, 1200)
    edge = SimulatedEdge(world, state, unnamed(130, 12))
    world.run(70, tick_s=0.25)
    lasts_s = edge.outbox.cap_bytes / (edge.outbox.unsettled_bytes / 70)
    assert edge.bedside.view.in_words().startswith("Link too slow for the signal")
    assert edge.bedside.view.lasts_s == pytest.approx(lasts_s, rel=0.2)
    assert world.status().outbox_lasts_s == pytest.approx(lasts_s, rel=0.2)
    assert [each.ongoing for each in alarms(world, "slow_link")] == [True]
    throttle(world, 1e6)
    world.run(50, tick_s=0.25)
    assert edge.bedside.view.in_words().startswith("Link up")
    assert [each.ongoing for each in alarms(world, "slow_link")] == [False]


def test_a_link_that_falters_for_a_moment_is_not_called_slow(world, state, bed):
    SimulatedEdge(world, state, unnamed(80))
    for bit_per_s, seconds in ((1e6, 35), (900, 18), (1e6, 20)):
        throttle(world, bit_per_s)
        world.run(seconds, tick_s=0.25)
    assert not alarms(world, "slow_link")


def test_an_outage_is_not_called_a_slow_link(world, state, bed):
    edge = SimulatedEdge(world, state, unnamed(130))
    world.run(20, tick_s=0.25)
    world.up.loss = 1
    world.run(60, tick_s=0.25)
    assert "the hospital does not answer" in edge.bedside.view.in_words()
    world.up.loss = 0
    world.run(50, tick_s=0.25)
    assert not alarms(world, "slow_link")


def test_loss_reordering_and_cuts_lose_nothing_and_waste_no_piece_that_arrived(world, state, bed):
    world.up, world.down = (Pipe(4800, 0.2, loss=0.15, jitter_s=0.6) for _ in range(2))
    signal = unnamed(40)
    edge = SimulatedEdge(world, state, signal)
    for _ in range(20):
        world.run(7)
        edge.events.append(Connected())
    assert stored_signal(world.store, patient_id="A").same_signal(signal)
    assert not edge.uplink.scheduler.delivery


@pytest.mark.parametrize("hangs_up", [True, False])
def test_a_broker_with_a_small_limit_is_sent_smaller_frames(world, state, bed, hangs_up):
    signal = unnamed(30, 12)
    world.largest_frame, world.hangs_up = 3000, hangs_up
    SimulatedEdge(world, state, signal)
    world.run(60)
    assert stored_signal(world.store, patient_id="A").same_signal(signal)


def test_previews_cost_a_good_link_nothing_until_someone_watches(world, state, bed):
    SimulatedEdge(world, state, unnamed(40))
    world.run(18)
    assert (world.status().previews, world.status().state) == ((), "live")
    with world.store.writing() as db:
        note_watched(db, world.now.replace(year=2100))
    world.run(6)
    ages_s = []
    world.run(6, lambda: ages_s.append(world.status().live_behind_s), tick_s=0.1)
    assert max(ages_s) < 1


@pytest.mark.parametrize("wrong_by_s", [0, 86_400, -1.7e9])
def test_behind_a_queue_of_a_minute_ages_are_true_and_each_patient_keeps_their_own(
    world, state, bed, wrong_by_s
):
    edge, began_s = SimulatedEdge(world, state, unnamed(200), wrong_by_s), world.now_s
    world.run(20)
    world.up.delay_s = 60
    world.run(30)
    arrest(edge)
    onset_s = world.now_s - 4
    world.run(8)
    reassign(world, bed, "B")
    while not alarms(world, "asystole"):
        world.run(1, tick_s=0.25)
    (alarm,) = alarms(world, "asystole")
    assert (alarm.patient_id, alarm.began_at.timestamp()) == ("A", pytest.approx(onset_s, abs=1))
    assert alarm.delay_s == pytest.approx(64, abs=3)
    world.run(200, tick_s=0.25)
    (run,) = stored_runs(world.store, patient_id="B")
    true_s = world.now_s - began_s - run.stop_sample / run.rate_hz
    assert world.status().behind_s == pytest.approx(true_s, abs=1)
    assert (seconds_under(world, "A"), seconds_under(world, "")) == (60, 0)
    assert run.start_at.timestamp() == pytest.approx(began_s + 60, abs=1)


def test_a_clone_is_held_and_alarmed_on_and_none_of_it_is_lost(world, state, bed, tmp_path):
    shutil.copytree(state, tmp_path / "clone")
    own, other = unnamed(60), unnamed(30, seed=1)
    SimulatedEdge(world, state, own)
    world.run(20)
    clone = SimulatedEdge(world, tmp_path / "clone", other, boot="another")
    world.run(15)
    arrest(clone)
    world.run(30)
    with world.store.reading() as db:
        (run,) = stored_runs(world.store, patient_id="A")
        assert read_signal(db, run, 0, run.stop_sample).same_signal(own.cut(0, run.stop_sample))
    held = stored_runs(world.store, patient_id="")
    assert {run.conflict for run in held} == {CLONED}
    assert seconds_under(world, "A") + seconds_under(world, "") == 90
    assert [each.patient_id for each in alarms(world, "asystole")] == [""]
    assert alarms(world, "cloned")


def test_a_clone_that_covered_for_an_outage_is_taken_back_from_the_patient(
    world, state, bed, tmp_path
):
    shutil.copytree(state, tmp_path / "clone")
    own = SimulatedEdge(world, state, unnamed(70))
    own.link.connected = False
    world.run(20)
    SimulatedEdge(world, tmp_path / "clone", unnamed(50, seed=1), boot="another")
    world.run(40)
    assert seconds_under(world, "A") > 30
    own.link.connected = True
    own.events.append(Connected())
    world.run(30)
    with world.store.reading() as db:
        for run in stored_runs(world.store, patient_id="A"):
            kept = read_signal(db, run, run.first_sample, run.stop_sample)
            assert kept.same_signal(unnamed(70).cut(run.first_sample, run.stop_sample))
        assert "move" in {entry.action for entry in audit.find_entries(db, limit=9)}
    assert 15 <= seconds_under(world, "A") <= 20
    assert seconds_under(world, "A") + seconds_under(world, "") == 120


def test_a_restored_backup_is_no_clone(world, state, bed, tmp_path):
    edge = SimulatedEdge(world, state, unnamed(10))
    world.run(1)
    edge.link.connected = False
    world.run(10)
    edge.stop()
    shutil.copytree(state, tmp_path / "backup")
    for number, folder in enumerate((state, tmp_path / "backup")):
        edge = SimulatedEdge(world, folder, unnamed(10), boot=f"boot {number}")
        world.run(12)
        edge.stop()
    assert (seconds_under(world, "A"), alarms(world, "cloned")) == (30, [])


def test_replayed_frames_prove_no_life_and_end_no_alarm(world, state, bed):
    edge = SimulatedEdge(world, state, unnamed(30))
    world.run(6)
    edge.events.append(Notice(0, "vf", edge.seconds() - 2, edge.seconds(), ongoing=False))
    world.run(15)
    arrest(edge, 1, "vf")
    world.run(1)
    edge.stop()
    world.run(30, tick_s=1)
    before = alarms(world, "vf")
    for frame in list(world.frames):
        world.send_up(bed, frame)
    world.run(2)
    assert alarms(world, "vf") == before
    assert before[0].ongoing
    assert world.status().state == "link_down"


def test_replayed_answers_set_no_clock_and_change_no_limit(world, state, bed):
    edge, answers = SimulatedEdge(world, state, unnamed(60)), []
    send = world.receiver._link.send
    world.receiver._link.send = lambda *sent: (answers.append(Message(*sent)), send(*sent))
    for value in (100, 120):
        with world.store.writing() as db:
            direct(db, bed, "limits", {"origin": "ward", "limits": {"vt_bpm": value}})
        world.run(12)
    eras = list(edge.uplink._dating.eras)
    for answer in answers[: len(answers) // 2]:
        edge.uplink.hear(answer, edge.seconds())
    assert edge.directives.get("limits")["limits"] == {"vt_bpm": 120}
    assert edge.uplink._dating.eras == eras
