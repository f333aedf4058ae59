"""Edge, Mosquitto, receiver and export as separate processes."""

import json
import os
import subprocess

import numpy as np
import pydicom
import pytest
import wfdb
from hl7apy.consts import VALIDATION_LEVEL
from hl7apy.parser import parse_message

from leadwire.codecs import files
from leadwire.codecs.wire.envelope import Kind, Session
from leadwire.node.store.database import open_store
from leadwire.node.store.signal import originals
from support import data, leadwire, program, wait_until
from support.bench import heartbeat, stored_runs
from support.servers import mosquitto
from support.site import Site, eavesdropper


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("site")
    with mosquitto(folder) as broker, Site(folder, broker) as running:
        running.process = running.receiver()
        yield running


def play_for(site, patient_id, source, *flags):
    code = site.invite("--label", patient_id)
    return site.play(source, "--code", code, "--patient-id", patient_id, *flags, state=patient_id)


def device_of(report, label):
    return next(device for device in report["devices"] if device["label"] == label)


def test_half_an_hour_of_two_leads_arrives_sample_for_sample(site):
    source = data("mitdb/101.hea")
    play_for(site, "MIT101", source)
    here, there = (
        wfdb.rdrecord(path.with_suffix(""), physical=False)
        for path in (source, site.export("MIT101", "101.hea"))
    )
    assert (there.d_signal == here.d_signal).all()
    for name in ("fs", "adc_gain", "baseline", "sig_name", "units"):
        assert getattr(there, name) == getattr(here, name)
    again = json.loads(site.play(source, "--patient-id", "MIT101", state="MIT101").stdout)
    assert again["segments_recorded"] == again["traffic"]["segments_settled"] == 0


def test_so_do_twelve_leads_and_what_travelled_is_valid_dicom_and_hl7(site):
    source = data("dicom/mortara_eli250_12lead.dcm")
    play_for(site, "CART", source)
    here, there = (pydicom.dcmread(path) for path in (source, site.export("CART")))
    assert np.allclose(there.waveform_array(0), here.waveform_array(0), rtol=1e-12, atol=0)
    for name in ("cart.csv", "cart.hl7"):
        assert files.read(site.export("CART", name)).same_signal(files.read(source))
    with open_store(site.folder / "hospital") as store, store.reading() as db:
        dicom, hl7 = next(iter(originals(db, *stored_runs(store, patient_id="CART"))))
    (site.folder / "segment.dcm").write_bytes(dicom)
    for name in ("segment.dcm", "export.dcm"):
        said = subprocess.run([program("dciodvfy"), site.folder / name], capture_output=True)
        assert b"ECG" in said.stderr
        assert b"Error" not in said.stderr
    assert parse_message(hl7.decode(), VALIDATION_LEVEL.STRICT).validate()


@pytest.mark.parametrize("name", ["edf/S001R01.edf", "sprsound/40512331_8.1_1_p1_3544.wav"])
def test_eeg_and_breath_sounds_take_the_same_road_and_raise_no_alarm(site, name):
    signal = files.read(data(name))
    play_for(site, signal.kind, data(name))
    assert site.holds(signal.kind, signal)
    assert files.read(site.folder / "export.dcm").kind == signal.kind != "ecg"
    report = site.until(lambda report: not report["unanalysed_segments"])
    assert signal.kind not in [alarm["patient_id"] for alarm in report["alarms"]]


def test_an_eavesdropper_reads_nothing_and_can_change_nothing(site):
    signal = heartbeat(15)
    with eavesdropper(site.broker) as (client, heard):
        play_for(site, "P1", site.saved(signal), "--patient-name", "Shevchenko^Taras")
        segments = wait_until(lambda: [each for each in heard if each[1][1] == Kind.UP])
        everything = b"".join(topic.encode() + frame for topic, frame in heard)
        for word in (b"Shevchenko", b"DICM", b"MSH|", b"1.2.840", b"\x28\xb5\x2f\xfd"):
            assert word not in everything

        before = device_of(site.status(), "P1")
        topic, frame = segments[0]
        stranger = Session.keyed(os.urandom(32), before["id"])
        client.publish(topic, frame[:-1] + bytes([frame[-1] ^ 1]))
        client.publish(topic, stranger.up.seal(Kind.SEGMENT, bytes(100)))
        site.until(lambda report: device_of(report, "P1")["refused"] == 2)
        for topic, frame in segments:
            client.publish(topic, frame)
        site.until(lambda report: device_of(report, "P1")["repeats"] > before["repeats"])
    after = device_of(site.status(), "P1")
    assert after["stored"] == before["stored"] == 3
    assert site.holds("P1", signal)
    assert "Shevchenko" not in site.process.output
    for folder in (site.folder / "P1", site.folder / "hospital"):
        assert not [path for path in (folder, *folder.iterdir()) if path.stat().st_mode & 0o077]


def test_a_wrong_code_and_a_revocation_lose_nothing_of_the_outbox(site):
    first, second = heartbeat(10, seed=1), heartbeat(10, seed=2)
    code = site.invite()
    wrong = code[:-1] + str((int(code[-1]) + 1) % 10)
    flags = ["--patient-id", "ONE", "--code", wrong]
    refused = site.play(site.saved(first), *flags, state="ONE", check=False)
    assert refused.returncode == 1
    assert refused.stderr.splitlines()[-1].startswith("leadwire: the pairing code is wrong")
    play_for(site, "ONE", site.saved(first))
    assert site.holds("ONE", first)

    leadwire("revoke", "ONE", *site.hospital)
    refused = site.play(site.saved(second), "--patient-id", "TWO", state="ONE", check=False)
    assert (refused.returncode, "revoked" in refused.stderr) == (1, True)
    assert "TWO" not in [each["patient_id"] for each in site.status()["patients"]]
    site.play(site.saved(first), "--patient-id", "ONE", "--code", site.invite(), state="ONE")
    assert site.holds("TWO", second)
