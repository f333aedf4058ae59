"""Each patient's limits, from the API and the command line to analysis and the edge."""

import json
from datetime import timedelta

import pytest

from leadwire.codecs.recording import Patient
from leadwire.dsp.ecg import Limits
from leadwire.node.cli.app import run
from leadwire.node.clinical.limits import limits_at_edge
from leadwire.node.receiver.supervision import Supervisor
from leadwire.node.store import directives
from leadwire.node.store.limits import limits_for
from support.bench import PATIENT, PairedDevice, heartbeat, stored_runs
from support.web import USER


def on_both_sides(web, device, default):
    """The limits of the receiver's analysis, and those of an edge that has heard all."""
    Supervisor(web.store, default, timedelta(hours=1)).step()
    latest = stored_runs(web.store)[-1]
    with web.store.writing() as db:
        (sent,) = directives.unconfirmed(db, [(device.id, "a new start")]).values()
        for each in sent:
            directives.confirm(db, device.id, "a stream", each.name, each.version)
        told = json.loads(sent[0].value) if sent else None
        return limits_for(db, latest, default), limits_at_edge(Limits(), told, latest.patient.id)


@pytest.mark.parametrize("passes_by", ["assignment", "edge"])
def test_limits_hold_on_both_sides_until_the_device_passes_on(web_on_each_database, passes_by):
    web, usual = web_on_each_database, Limits(bradycardia_bpm=45)
    web.live(device := PairedDevice(web.store), heartbeat(5), age_s=10)
    path = f"devices/{device.id}/limits"
    assert on_both_sides(web, device, usual) == (usual, usual)
    answer = web.api.put(path, json={"tachycardia_bpm": 150}).json()
    assert (answer["origin"], answer["confirmed"]) == ("patient", False)
    own = Limits(bradycardia_bpm=45, tachycardia_bpm=150)
    assert on_both_sides(web, device, usual) == (own, own)
    assert web.get(path)["confirmed"]
    assert (USER, "limits", PATIENT.id) in web.log()

    if passes_by == "assignment":
        web.api.put(f"devices/{device.id}/patient", json={"patient_id": "P2"})
    web.live(device, heartbeat(5, patient=Patient("P2")), age_s=-10)
    assert on_both_sides(web, device, usual) == (usual, usual)
    stale = web.api.put(path, json={"pause_s": 3}, params={"patient_id": PATIENT.id})
    assert stale.status_code == 409


def test_limits_that_make_no_sense_are_refused(web):
    web.live(device := PairedDevice(web.store), heartbeat(5))
    for body in (
        {"tachycardia_bpm": 1200},
        {"asystole_s": 400},
        {"bradycardia_bpm": 130},
        {"vt_beats": 3.5},
        {"tachycardia": 150},
    ):
        assert web.api.put(f"devices/{device.id}/limits", json=body).status_code in (400, 422)
    assert web.get(f"devices/{device.id}/limits")["origin"] == "receiver"
    unworn = PairedDevice(web.store, "b")
    assert "assign" in web.api.put(f"devices/{unworn.id}/limits", json={"pause_s": 3}).text


def test_the_command_sets_shows_and_clears(web, capsys):
    web.live(device := PairedDevice(web.store), heartbeat(5))

    def limits(*arguments):
        code = run(["limits", *arguments, "--json", "--db", web.store.url])
        return code or json.loads(capsys.readouterr().out)["limits"]["bradycardia_bpm"]

    assert limits("--patient-id", PATIENT.id, "--bradycardia", "40") == limits(device.id) == 40
    assert limits(device.id, "--patient-id", "another", "--bradycardia", "30") == 1
    assert limits(device.id, "--bradycardia", "nan") == limits() == 2
    assert limits(device.id, "--clear") == 50
    assert [action for _, action, _ in web.log()] == ["limits", "limits"]
