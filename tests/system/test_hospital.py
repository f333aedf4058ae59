"""Edge, receiver and clients as processes, against Orthanc, DCMTK and another MLLP listener."""

import io
import json
import signal
from contextlib import redirect_stderr, redirect_stdout
from dataclasses import replace

import numpy as np
import pydicom
from hl7.client import MLLPClient

from leadwire.codecs import files
from leadwire.codecs.dicom import Identity, read_waveform, write_waveform
from leadwire.codecs.dicom.datasets import query
from leadwire.codecs.hl7 import read_oru
from leadwire.codecs.recording import Patient, join
from leadwire.node.cli.app import run
from leadwire.node.hospital.patients.worklist import Worklist
from leadwire.node.hospital.report import exchange_status
from leadwire.node.store.database import open_store
from leadwire.transport.dicom.user import Call
from leadwire.transport.tcp.peers import Address
from support import CASES, data, leadwire, listening, wait_until
from support.hospital import (
    Orthanc,
    dciodvfy_errors,
    dcmtk_server,
    engine,
    field,
    isolated,
    message,
    order,
    recording,
)
from support.servers import daemon, mosquitto
from support.ward import Ward

LEADWIRE_AE = "LEADWIRE@127.0.0.1:11112"


def command(*arguments, code=0):
    """What a client prints. It runs in this process, since starting one costs more than its job."""
    with redirect_stdout(printed := io.StringIO()), redirect_stderr(logged := io.StringIO()):
        assert run([str(each) for each in arguments]) == code, logged.getvalue()
    return logged.getvalue() if code else printed.getvalue()


class Site:
    def __init__(self, folder, broker):
        self.folder, self.broker, self.state = folder, broker, ("--state", folder / "hospital")
        self.code = command("invite", *self.state).strip()

    def receiver(self, *options):
        common = (*self.state, "--broker", self.broker, "--http", "off")
        return daemon("receiver", *common, *options, log=self.folder / "receiver.log")

    def play(self, source, patient_id):
        edge = ("--state", self.folder / "edge", "--broker", self.broker, "--code", self.code)
        leadwire("edge", *edge, "--source", source, "--patient-id", patient_id, "--fast")

    def queues(self):
        with open_store(self.state[1]) as store, store.reading() as db:
            return {each["protocol"]: each for each in exchange_status(db)["destinations"]}


def joined(objects):
    read = sorted(map(read_waveform, objects), key=lambda each: each.identity.instance_number)
    return join([each.recording for each in read])


@isolated
def test_everything_reaches_the_hospital_through_outages_and_a_crash(tmp_path):
    source = files.read(data("mitdb/101.hea")).cut(0, 360 * 150)
    for name, part in (("first", source.cut(0, 360 * 90)), ("second", source.cut(360 * 90, 10**9))):
        files.write(replace(part, annotations=()), tmp_path / f"{name}.hea")
    options = ("--forward-dicom", Orthanc.address, "--forward-hl7", "127.0.0.1:2576")
    options += ("--hl7-listen", "127.0.0.1:2575", "--object-seconds", "30")
    orthanc, received = Orthanc(tmp_path), []

    def results():
        return [each for each in received if "R01^" in field(each, "MSH", 9)]

    with mosquitto(tmp_path) as broker:
        site = Site(tmp_path, broker)
        with site.receiver(*options) as receiver:
            wait_until(lambda: listening(2575))
            with MLLPClient("127.0.0.1", 2575) as his:
                assert b"MSA|AA" in his.send_message(message("ADT^A01", "PID|||P1||Шевченко^Тарас"))
                assert b"MSA|AA" in his.send_message(order("P1", "A77"))
            with engine(2576, received, verdict=lambda _: None):  # it takes one, and never answers
                with orthanc:
                    site.play(tmp_path / "first.hea", "P1")
                    wait_until(lambda: site.queues()["dicom"]["sent"] == 3 and received)
                site.play(tmp_path / "second.hea", "P2")
                wait_until(lambda: site.queues()["dicom"]["waiting"] == 2)
                receiver.stop(signal.SIGKILL)
        with orthanc, site.receiver(*options) as receiver, engine(2576, received):
            wait_until(lambda: len({field(each, "MSH", 10) for each in results()}) == 5)
            wait_until(lambda: site.queues()["dicom"]["sent"] == 5)
            assert receiver.stop() == 0
            for patient_id in ("P1", "P2"):
                out = tmp_path / patient_id
                command("dicom", "get", Orthanc.address, out, "--patient-id", patient_id)
            assert len(json.loads(orthanc.get("studies"))) == 2
            in_pacs = {read_waveform(each).identity.instance_uid for each in orthanc.files()}

    paths = [sorted((tmp_path / patient_id).iterdir()) for patient_id in ("P1", "P2")]
    first, second = (joined(path.read_bytes() for path in each) for each in paths)
    assert join([first, second]).same_signal(source)
    assert (first.patient, len(in_pacs)) == (Patient("P1", "Шевченко^Тарас"), 5)
    assert dciodvfy_errors(paths[0][0]) == []
    dataset = pydicom.dcmread(paths[0][0])
    assert dataset.AccessionNumber == "A77"
    assert "Normal beat" in str(dataset.WaveformAnnotationSequence[:])
    texts = [str(each) for each in results()]
    assert len(texts) > len(set(texts)) == 5  # the repeat is the same message, byte for byte
    observations = [read_oru(text.encode()) for text in dict.fromkeys(texts)]
    assert {uid for each in observations for uid in each.instance_uids} <= in_pacs
    assert all(each.instance_uids and each.patient == first.patient for each in observations[:3])
    assert all(55 < each.measurements.heart_rate_bpm < 80 for each in observations)
    assert "Шевченко" not in receiver.output


@isolated
def test_a_monitors_arrest_alarms_and_is_moved_to_the_right_patient(tmp_path):
    def told(event):
        its = (each for each in received if field(each, "MSH", 9).startswith(f"ORU^{event}"))
        return [(field(each, "PID", 3), field(each, "OBX", 11)) for each in its]

    options = ("--forward-dicom", Orthanc.address, "--forward-hl7", "127.0.0.1:2576")
    options += ("--hl7-listen", "127.0.0.1:2575", "--object-seconds", "35")
    options += ("--assigning-authority", "NORTH", "--id-type", "MR")
    received, refusals, wrong, right = [], ["AR"], "710^^^NORTH^MR", "711^^^NORTH^MR"
    with (
        mosquitto(tmp_path) as broker,
        Orthanc(tmp_path) as orthanc,
        engine(2576, received, lambda _: refusals.pop() if refusals else "AA"),
    ):
        site = Site(tmp_path, broker)
        with site.receiver(*options):
            wait_until(lambda: listening(2575))
            command("hl7", "send", "127.0.0.1:2575", CASES / "hospital" / "one-second-stream.hl7")
            wait_until(lambda: told("R01") and "Asystole" in str(list(map(str, received))))
            # The first got AR. It must go again before the move, which would drop it.
            wait_until(lambda: list(map(str, received)).count(str(received[0])) == 2)
            command("assign", "--run", 1, "--patient-id", 711, "--move", *site.state)
            wait_until(lambda: (right, "R") in told("R01") and (right, "F") in told("R40"))
            wait_until(lambda: site.queues()["dicom"]["sent"] == 3)
            stored = [pydicom.dcmread(io.BytesIO(each)) for each in orthanc.files()]
    assert {(wrong, "W")} <= set(told("R01")) & set(told("R40"))
    by_kind = {(each.Modality, each.PatientID, each.IssuerOfPatientID): each for each in stored}
    assert set(by_kind) == {
        ("ECG", "710", "NORTH"),
        ("KO", "710", "NORTH"),
        ("ECG", "711", "NORTH"),
    }
    (cited,) = by_kind["KO", "710", "NORTH"].ContentSequence[0].ReferencedSOPSequence
    assert cited.ReferencedSOPInstanceUID == by_kind["ECG", "710", "NORTH"].SOPInstanceUID


@isolated
def test_breath_sounds_eeg_and_a_carts_ecg_reach_orthanc(tmp_path):
    sources = {"AU": min(data("sprsound").rglob("*.wav")), "EEG": data("edf/S001R01.edf")}
    cart = data("dicom/mortara_eli250_12lead.dcm")
    options = ("--forward-dicom", Orthanc.address, "--forward-hl7", "127.0.0.1:2576")
    options += ("--dicom-listen", LEADWIRE_AE, "--object-seconds", "100")
    received = []
    with mosquitto(tmp_path) as broker, Orthanc(tmp_path) as orthanc, engine(2576, received):
        site = Site(tmp_path, broker)
        with site.receiver(*options):
            for modality, path in sources.items():
                site.play(path, modality)
            command("dicom", "send", LEADWIRE_AE, cart, "--ae-title", "CART")
            wait_until(lambda: len(received) >= 3 and len(orthanc.files()) == 3)
        stored = {pydicom.dcmread(io.BytesIO(each)).Modality: each for each in orthanc.files()}
    for modality, path in sources.items():
        source = files.read(path)
        assert read_waveform(stored[modality]).recording.same_signal(source)
        values = pydicom.dcmread(io.BytesIO(stored[modality])).waveform_array(0).T
        assert np.allclose(values, [source.physical(lead) for lead in range(len(source.leads))])
    services = {each["OBR.F4.R1.C2"]: read_oru(str(each).encode()) for each in received}
    assert set(services) == {"Breath sounds", "EEG study", "EKG study"}
    assert services["EEG study"].measurements.heart_rate_bpm is None
    assert abs(services["EKG study"].measurements.heart_rate_bpm - 61) < 3  # as the cart says
    assert services["EKG study"].instance_uids == (pydicom.dcmread(cart).SOPInstanceUID,)


@isolated
def test_the_clients_against_orthanc(tmp_path):
    def dicom(verb, *arguments, **options):
        return command("dicom", verb, Orthanc.address, *arguments, **options)

    (tmp_path / "a.dcm").write_bytes(write_waveform(source := recording()))
    (moved := tmp_path / "moved").mkdir()
    assert "Connection refused" in dicom("echo", code=1)
    with Orthanc(tmp_path), dcmtk_server("storescp", "-od", moved, port=11113, folder=tmp_path):
        assert "answers" in dicom("echo")
        dicom("send", tmp_path / "a.dcm", data("dicom/ge_maclab_hemodynamic.dcm"))
        keys = ("--patient-name", "Шев*", "--date", "2026-03-01..2026-03-04")
        (found,) = json.loads(dicom("find", *keys, "--level", "image", "--json"))
        assert (found["patient_name"], found["modality"]) == ("Шевченко^Тарас", "ECG")
        dicom("get", "--study-uid", found["study_uid"], "--move-to", "SCP")
        assert "STRANGER" in dicom("find", "--ae-title", "STRANGER", code=1)
        (tmp_path / "b.dcm").write_bytes(write_waveform(source, Identity("", "1.2", "1.3")))
        assert "1 of 2 files" in dicom("send", tmp_path / "b.dcm", tmp_path / "a.dcm", code=1)
    assert joined(path.read_bytes() for path in moved.iterdir()).same_signal(source)


@isolated
def test_the_worklist_gives_demographics_and_an_accession_number(tmp_path):
    (folder := tmp_path / "RIS").mkdir()
    (folder / "lockfile").touch()
    for id_, name, modality in (("P1", "Шевченко^Тарас", "ECG"), ("P2", "Doe^Jo", "CT")):
        item = query(PatientID=id_, PatientName=name, AccessionNumber=f"A-{id_}")
        item.update(query(StudyInstanceUID=f"1.2.{id_[1]}", RequestedProcedureID="1"))
        item.RequestedProcedureDescription = "Routine"
        step = {"StartDate": "20260304", "StartTime": "0900", "ID": "1", "Description": "Rest"}
        step = {f"ScheduledProcedureStep{key}": value for key, value in step.items()}
        item.ScheduledProcedureStepSequence = [
            query(Modality=modality, ScheduledStationAETitle="LEADWIRE", **step)
        ]
        item.save_as(folder / f"{id_}.wl", implicit_vr=True, little_endian=True)
    ris = "RIS@127.0.0.1:11114"
    with dcmtk_server("wlmscpfs", "-csk", "-dfp", tmp_path, port=11114, folder=tmp_path):
        (row,) = json.loads(command("dicom", "worklist", ris, "--modality", "ECG", "--json"))
        assert (row["patient_name"], row["scheduled"]) == ("Шевченко^Тарас", "2026-03-04T09:00")
        with open_store(tmp_path / "state") as store:
            ward = Ward(store)
            ward.filer.consult = Worklist(store, Call(Address.parse_dicom(ris))).consult
            ward.play(recording(patient=Patient("P1")))
            (filed,) = ward.file()
    assert (filed.identity.accession, filed.identity.study_uid) == ("A-P1", "1.2.1")
    assert filed.recording.patient.name == "Шевченко^Тарас"
