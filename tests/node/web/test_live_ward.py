"""What the ward and the devices page are told."""

from dataclasses import replace

import pytest

from leadwire.codecs.recording import Gap, Patient
from leadwire.codecs.wire.messages import Flags
from leadwire.device import vibration
from leadwire.dsp.findings import Episode, Findings, Measurements
from leadwire.node.edge.watch import Report
from leadwire.node.store.alarms import raise_alarm
from leadwire.node.store.clock import now
from leadwire.node.web.ward import feed
from support import wait_until
from support.bench import PATIENT, PairedDevice, heartbeat, stored_runs
from support.web import USER, events


@pytest.fixture(autouse=True)
def brisk_ticks(monkeypatch):
    monkeypatch.setattr(feed, "TICK_S", 0.01)


@pytest.fixture
def held_clock(monkeypatch):
    """However slow the machine, what has just arrived stays fresh."""
    moment = now()
    monkeypatch.setattr(feed, "now", lambda: moment)


def test_each_tile_says_what_is_true_of_its_bed(web_on_each_database, held_clock):
    web, signal = web_on_each_database, heartbeat(20)
    web.live(PairedDevice(web.store, "a"), signal)
    web.live(PairedDevice(web.store, "b"), signal, age_s=200)
    web.live(PairedDevice(web.store, "c"), replace(signal, gaps=(Gap(4000, 5000, "leads_off"),)))
    PairedDevice(web.store, "d")
    ward = web.get("ward")
    live, down, off, idle = ward["tiles"]
    assert (live["state"], live["fresh"], live["rhythm"]) == ("live", True, "Sinus rhythm")
    assert live["heart_rate_bpm"] == pytest.approx(70, abs=3)
    assert live["patient"]["name"] == "Test, Patient"
    assert (down["state_text"], down["fresh"]) == ("link down for 3 min", False)
    assert off["state"] == "leads_off"
    assert idle["recording_id"] is None
    assert [(tile["heart_rate_bpm"], tile["rhythm"]) for tile in (down, off)] == [(None, "")] * 2
    assert ward["strips"][2]["trace"]["values"][-1] is None
    assert max(ward["strips"][0]["trace"]["values"]) == pytest.approx(1.1, abs=0.15)


@pytest.mark.parametrize(
    ("episodes", "shown"),
    [
        ((), (130, "Sinus rhythm")),
        ((Episode("tachycardia", -20, 4.8),), (130, "Tachycardia")),
        ((Episode("asystole", -20, 5),), (None, "Asystole")),
    ],
)
def test_the_edge_speaks_for_a_bed_until_analysis_catches_up(web, held_clock, episodes, shown):
    device = PairedDevice(web.store)
    report = Report(Findings((), episodes, Measurements(heart_rate_bpm=130, pr_ms=150)))
    device.deliver(*device.segments(heartbeat(30), Flags.LIVE, report=report))
    (tile,) = web.get("ward")["tiles"]
    assert (tile["heart_rate_bpm"], tile["rhythm"]) == shown

    web.analyse()
    (tile,) = wait_until(
        lambda: [each for each in web.get("ward")["tiles"] if each["heart_rate_bpm"] != shown[0]]
    )
    assert tile["heart_rate_bpm"] == pytest.approx(70, abs=3)
    assert tile["rhythm"] == "Sinus rhythm"


def test_a_flat_line_is_never_called_a_rhythm(web, held_clock):
    flat = heartbeat(30)
    flat.samples[:] = 0
    web.live(PairedDevice(web.store), flat)
    (tile,) = web.get("ward")["tiles"]
    assert (tile["heart_rate_bpm"], tile["rhythm_priority"]) == (None, "high")


def test_a_ward_too_large_to_filter_still_gets_its_strips(web, monkeypatch):
    monkeypatch.setattr(feed, "FILTERING_S", 0)
    signal = heartbeat(10)
    web.live(PairedDevice(web.store), replace(signal, samples=signal.samples + 1000))
    assert max(web.get("ward")["strips"][0]["trace"]["values"]) == pytest.approx(
        5 + signal.signal(0).max(), abs=0.01
    )


def test_a_device_given_to_another_patient_drops_the_last_ones_signal(web, held_clock):
    device = PairedDevice(web.store)
    web.live(device, heartbeat(10))
    web.api.put(f"devices/{device.id}/patient", json={"patient_id": "P2"}).raise_for_status()
    ward = web.get("ward")
    (tile,) = ward["tiles"]
    assert (tile["patient"]["id"], tile["patient"]["name"]) == ("P2", "")
    assert (tile["heart_rate_bpm"], ward["strips"]) == (None, [])


def test_the_stream_sends_a_strip_only_when_it_has_changed(web):
    device = PairedDevice(web.store)
    first, second = device.segments(heartbeat(10), Flags.LIVE)
    device.deliver(first)
    with web.api.stream("GET", "ward/stream") as response:
        strips = (ward["strips"] for _, ward in events(response))
        (before,) = next(strips)
        assert next(strips) == []
        device.deliver(second)
        (after,) = next(filter(None, strips))
    seconds = [len(strip["trace"]["values"]) * strip["step_s"] for strip in (before, after)]
    assert seconds == pytest.approx([5, 10], abs=0.02)


def test_alarms_come_by_urgency_and_are_acknowledged_by_name(web_on_each_database):
    web = web_on_each_database
    web.holding(heartbeat(30, start=now().replace(second=0, microsecond=0)))
    (run,) = stored_runs(web.store)
    with web.store.writing() as db:
        for number, kind in enumerate(["af", "symptom", "symptom", "leads_off", "symptom", "vf"]):
            at = run.start_at.replace(second=5 * number)
            raise_alarm(db, run, kind, at, at)
    vf, marks, af, off = web.get("ward")["alarms"]
    assert [(each["priority"], each["count"]) for each in (vf, marks, af, off)] == [
        ("high", 1),
        ("medium", 3),
        ("medium", 1),
        ("low", 1),
    ]
    colleague = web.client(web.add_user("doctor"))
    for client in (web.api, colleague):
        answer = client.post(f"alarms/{marks['id'] - 2}/acknowledge", params={"earlier": True})
        assert answer.json()["acknowledged_by"] == USER
    assert [each["count"] for each in web.get("ward")["alarms"]] == [1] * 4  # not the later one
    assert web.log().count((USER, "acknowledge", PATIENT.id)) == 2
    assert web.api.post("alarms/999/acknowledge").status_code == 404


def test_inviting_revoking_and_naming_are_done_and_logged(web_on_each_database):
    web = web_on_each_database
    invite = web.api.post("invites", json={"label": "Bed 4", "patient_id": "P4"}).json()
    assert invite["pattern_ms"] == vibration.pattern(invite["code"])
    device = PairedDevice(web.store)
    assert web.api.post(f"devices/{device.id}/revoke").status_code == 204
    assert web.api.post("devices/nobody/revoke").status_code == 404
    path = web.holding(heartbeat(5, patient=Patient()))
    answers = [
        web.api.put(f"{path}/patient", json={"patient_id": each}) for each in ("\0", "P5", "P6")
    ]
    assert [answer.status_code for answer in answers] == [422, 204, 400]
    assert web.log() == [(USER, "invite", "P4"), (USER, "revoke", ""), (USER, "attach", "P5")]
    assert web.get("ward")["tiles"] == []
    assert web.get("devices")[0]["state"] == "revoked"
    assert web.get("forwarding")["destinations"] == []
    assert [entry["action"] for entry in web.get("audit", patient_id="P4")] == ["invite"]
