"""The `dicom`, `hl7` and `forward` commands and the receiver's options, run in this process."""

import json
from dataclasses import replace

import hl7
import pydicom
import pytest
import typer
from hl7.client import MLLPClient
from pydicom.fileset import FileSet

from leadwire.codecs.dicom import Identity, write_waveform
from leadwire.codecs.recording import Patient
from leadwire.node.cli.app import run
from leadwire.node.cli.hospital.exchange_options import HospitalOptions
from leadwire.node.hospital import dicom_files
from leadwire.node.store.database import open_store
from support import data, free_port, wait_until
from support.hospital import certificate, dciodvfy_errors, engine, field, message, recording, tool
from support.ward import Ward


@pytest.fixture
def command(capsys):
    def call(*arguments, code=0):
        result = run([str(each) for each in arguments])
        printed = capsys.readouterr()
        assert result == code, printed
        return printed.out + printed.err

    return call


def test_every_public_message_is_accepted_under_its_control_id(store):
    port = free_port()
    with HospitalOptions(hl7_listen=str(port)).serve(store), MLLPClient("127.0.0.1", port) as his:
        for path in sorted(data("hl7").iterdir()):
            raw = path.read_bytes()
            ack = hl7.parse(his.send_message(raw).strip(b"\x0b\x1c\r"))
            for_training = raw.split(b"|")[10].startswith(b"T")
            assert field(ack, "MSA", 1)[1] == ("R" if for_training else "A"), path
            assert field(ack, "MSA", 2) == raw.split(b"|")[9].decode(), path
    assert Ward(store).knows(Patient("OLD_PID_1")).id == "NEW_PID_1"


def test_hl7_send_and_check(command, tmp_path):
    good, bad = message("ADT^A01", "PID|||1||A"), message("ADT^A01", "PID|1", control_id="2")
    (path := tmp_path / "two.hl7").write_bytes((good + bad).replace(b"\r", b"\r\n"))
    assert "error: PID-3: the patient ID is empty" in command("hl7", "check", path, code=1)
    with engine(free_port(), got := [], lambda m: "AA" if m["PID.F1"] == "" else "AE") as peer:
        lines = command("hl7", "send", peer, path, "--json", code=1).splitlines()
    assert [json.loads(line)["code"] for line in lines[:2]] == ["AA", "AE"]
    assert [str(each).encode() for each in got] == [good, bad]
    assert "cannot reach" in command("hl7", "send", peer, path, code=1)
    assert "HOST:PORT" in command("hl7", "send", "nowhere", path, code=2)


def test_hl7_check_names_fields_and_structure(command, tmp_path):
    (path := tmp_path / "a.hl7").write_bytes(
        message("ADT^A08", "PID|||1||A||1950-01|F~M", "ORC|NW")
    )
    report = json.loads(command("hl7", "check", path, "--json"))
    assert (report["structure"], report["errors"]) == ("ADT_A01", [])
    assert "(field: date time of birth)" in report["warnings"][0]
    assert report["notes"] == [
        "ADT_A01 requires a segment EVN",
        "ADT_A01 requires a segment PV1",
        "ADT_A01 has no segment ORC",
        "PID-8 (administrative sex) does not repeat",
    ]
    assert "PID-5   patient name: A" in command("hl7", "check", path, "--fields")
    for segments, in_order in (
        (("PID|||1||A", "OBR||||1"), True),
        (("OBR||||1", "PID|||1||A"), False),
    ):
        path.write_bytes(message("ORU^R01", *segments))
        assert ("order" not in command("hl7", "check", path)) == in_order


def test_a_rejected_result_shows_in_status_and_is_sent_again(command, tmp_path):
    state, verdicts, got = ("--state", tmp_path), ["AA", "AE"], []
    with engine(free_port(), got, lambda _: verdicts.pop()) as peer, open_store(tmp_path) as store:
        ward = Ward(store)
        ward.play(recording())
        with HospitalOptions(forward_hl7=[peer]).serve(store):
            wait_until(lambda: ward.status()["set_aside"])
            assert f"{peer} answered AE" in command("status", *state)
            assert "not set aside" in command("forward", "retry", 99, *state, code=1)
            assert "1 message queued" in command("forward", "retry", *state)
            wait_until(lambda: ward.status()["destinations"][0]["sent"])
    assert str(got[0]) == str(got[1])
    assert json.loads(command("forward", "list", "--json", *state))["set_aside"] == []
    command("forward", "discard", "--destination", peer, *state)
    assert "nothing is forwarded" in command("forward", "list", *state)


def test_a_held_run_is_settled_by_a_person(command, tmp_path):
    with open_store(tmp_path) as store:
        ward = Ward(store)
        ward.add("dicom", "PACS@pacs:104")
        ward.play(recording(patient=Patient()))
        assert "run 1 from bed is held" in command("forward", "list", "--state", tmp_path)
        settle = ("forward", "settle", "--run", 1, "--state", tmp_path)
        assert "give --patient-id" in command(*settle, code=1)
        command(*settle, "--patient-id", "7")
        assert ward.file()[0].recording.patient.id == "7"


def test_the_clients_over_tls_and_a_uid_that_tries_to_be_a_path(command, tmp_path):
    pem, peer = certificate(tmp_path, "both"), f"LW@127.0.0.1:{free_port()}"
    for at, uid in enumerate(("../../escaped", "1.2.3", "1.2.3")):
        (tmp_path / f"{at}.dcm").write_bytes(
            write_waveform(recording(seed=at), Identity("1.1", "1.2", uid))
        )
    options = HospitalOptions(dicom_listen=peer, dicom_tls="listen", hospital_cert=pem)
    with open_store(tmp_path / "state") as store, options.serve(store):
        command("dicom", "send", peer, *sorted(tmp_path.glob("*.dcm")), "--tls-ca", pem)
        assert "Шевченко^Тарас" in command("dicom", "find", peer, "--tls-ca", pem)
        for _ in range(2):
            command("dicom", "get", peer, tmp_path / "a/b", "--patient-id", "P1", "--tls-ca", pem)
        assert "TLS" in command("dicom", "echo", peer, "--timeout", 60, code=1)
    assert len(list((tmp_path / "a/b").iterdir())) == 3
    assert not list(tmp_path.rglob("escaped*"))


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"forward_dicom": ["pacs:104"]}, "AE@HOST:PORT"),
        ({"allow_address": ["ward"]}, "10.1.0.0/16"),
        ({"hl7_tls": "listen"}, "--hospital-cert"),
        ({"hospital_cert": "a.pem"}, "--dicom-tls or --hl7-tls"),
    ],
)
def test_a_wrong_receiver_option(options, cause):
    with pytest.raises(typer.BadParameter, match=cause):
        HospitalOptions(**options)


def test_a_wrong_receiver_option_leaves_no_state_behind(command, tmp_path):
    command("receiver", "--state", tmp_path / "state", "--forward-dicom", "pacs:104", code=2)
    assert not (tmp_path / "state").exists()


def test_media_is_read_by_others_and_by_us(command, tmp_path):
    ours = tmp_path / "ours.dcm"
    ours.write_bytes(write_waveform(replace(recording(), start=None)))
    carts, disc = sorted(data("dicom").glob("[egm]*.dcm")), tmp_path / "disc"
    command("dicom", "media", disc, ours, *carts, ours)
    assert tool("dcmdump", disc / "DICOMDIR").count('"Directory Record" WAVEFORM') == 4
    assert {each.load().SOPInstanceUID for each in FileSet(disc / "DICOMDIR")} == {
        pydicom.dcmread(path).SOPInstanceUID for path in (ours, *carts)
    }
    assert len(json.loads(command("dicom", "media", disc, "--json"))) == 4
    assert "already holds" in command("dicom", "media", disc, ours, code=1)
    command("dicom", "media", tmp_path / "clean", ours)
    assert dciodvfy_errors(tmp_path / "clean/DICOMDIR") == []
    assert "UID of another" in command("dicom", "media", tmp_path / "no", data("dicom"), code=1)
    assert list((tmp_path / "no").iterdir()) == []


def test_a_dicomdir_by_dcmtk_is_read_and_cannot_point_elsewhere(command, tmp_path):
    (tmp_path / "ECG").mkdir()
    (tmp_path / "ECG/A1").write_bytes(write_waveform(recording(patient=Patient("1", "A"))))
    tool("dcmmkdir", "ECG/A1", cwd=tmp_path)
    (tmp_path / "ECG").rename(tmp_path / "ecg")
    assert dicom_files.expand([tmp_path]) == [tmp_path / "ecg/A1"]
    index = tmp_path / "DICOMDIR"
    index.write_bytes(index.read_bytes().replace(b"ECG\\A1", b"..\\A11"))
    assert "outside its folder" in command("dicom", "media", tmp_path, code=1)
