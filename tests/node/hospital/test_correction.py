"""Moving signal that was filed under the wrong patient."""

import io
import json
from datetime import timedelta

import pydicom
import pytest

from leadwire.codecs.dicom import read_waveform
from leadwire.codecs.dicom.datasets import query
from leadwire.codecs.recording import Gap, Patient, join
from leadwire.codecs.report import Report
from leadwire.dsp.errors import LeadwireError
from leadwire.node.cli.app import run as command
from leadwire.node.hospital.correction import move
from leadwire.node.hospital.inbound.archive import Archive
from leadwire.node.hospital.outbound import filing
from leadwire.node.hospital.outbound.handover import Handover
from leadwire.node.store import audit
from leadwire.node.store.alarms import find_alarms, raise_alarm
from leadwire.node.store.clock import now
from leadwire.node.store.reports import Issued, add_report
from leadwire.node.store.tables.devices import devices
from support.hospital import START, dciodvfy_errors, field, message, order, recording
from support.ward import on_sqlite

MINUTE = recording(360 * 60, gaps=(Gap(7000, 7500, "leads_off"),))
NURSE = audit.Actor("nurse", "here")
KEY_OBJECT = "1.2.840.10008.5.1.4.1.1.88.59"


def at(seconds):
    return None if seconds is None else START + timedelta(seconds=seconds)


def moved(ward, run_id, patient_id, since_s=None, until_s=None):
    with ward.store.writing() as db:
        return move(db, run_id, patient_id, NURSE, at(since_s), at(until_s))


def spans(ward):
    return [
        (run.patient.id, run.first_sample // 360, run.stop_sample // 360, run.awaited_samples)
        for run in ward.runs()
    ]


class Pacs:
    """What an archive that heeds rejection notes is left with."""

    def __init__(self, ward):
        self.ward, self.held, self.rejected, self.notes = ward, {}, set(), []

    def signal_of(self, patient_id):
        for content in self.ward.objects():
            dataset = pydicom.dcmread(io.BytesIO(content))
            assert dataset.SOPInstanceUID not in self.rejected | set(self.held)
            if dataset.SOPClassUID != KEY_OBJECT:
                self.held[dataset.SOPInstanceUID] = read_waveform(content)
                continue
            assert dataset.ConceptNameCodeSequence[0].CodeValue == "113037"
            self.notes.append(content)
            for item in dataset.ContentSequence:
                self.rejected.add(uid := item.ReferencedSOPSequence[0].ReferencedSOPInstanceUID)
                gone = self.held.pop(uid)
                assert gone.identity.study_uid == dataset.StudyInstanceUID
                assert gone.recording.patient.id == dataset.PatientID
        theirs = [w.recording for w in self.held.values() if w.recording.patient.id == patient_id]
        return join(sorted(theirs, key=lambda each: each.start)) if theirs else None


def test_a_run_is_withdrawn_and_sent_again_and_can_come_back(ward, tmp_path):
    ward.tell(message("ADT^A01", "PID|||2||Doe^Jo"))
    ward.tell(order("P1", "A"))
    run, pacs = ward.play(MINUTE), Pacs(ward)
    assert pacs.signal_of("P1").same_signal(MINUTE)
    first = ward.results()
    assert moved(ward, run.id, "2").withdrawn_objects == 3
    assert pacs.signal_of("P1") is None
    assert pacs.signal_of("2").same_signal(MINUTE)
    assert pacs.signal_of("2").patient == Patient("2", "Doe^Jo")
    assert {each.identity.accession for each in pacs.held.values()} == {""}
    later = ward.results()
    statuses = [(m["PID.F3.R1.C1"], {str(obx[11]) for obx in m.segments("OBX")}) for m in later]
    assert statuses == [("P1", {"W"})] * 3 + [("2", {"R"})] * 3
    assert [field(m, "OBR", 3) for m in later[:3]] == [field(m, "OBR", 3) for m in first]
    assert len({field(m, "MSH", 10) for m in first + later}) == 9
    (tmp_path / "note.dcm").write_bytes(pacs.notes[0])
    assert dciodvfy_errors(tmp_path / "note.dcm") == []
    found = Archive(ward.store).find(query(QueryRetrieveLevel="STUDY", PatientID=""))
    assert [each.PatientID for each in found] == ["2"]
    with ward.store.reading() as db:
        entries = audit.find_entries(db, user_name="nurse", limit=9)
    assert {each.patient_id for each in entries} == {"P1", "2"}
    assert all("from patient P1 to patient 2" in each.detail for each in entries)
    moved(ward, run.id, "P1")
    assert (pacs.signal_of("2"), pacs.signal_of("P1").same_signal(MINUTE)) == (None, True)
    assert {each.identity.accession for each in pacs.held.values()} == {"A"}


@pytest.mark.parametrize(
    ("since_s", "until_s", "start", "stop"),
    [(26, 44, 25, 45), (None, 10, 0, 10), (40, 999, 40, 60)],
)
def test_part_of_a_run_moves_and_no_sample_is_lost_or_doubled(ward, since_s, until_s, start, stop):
    run, pacs = ward.play(MINUTE, age_s=60), Pacs(ward)
    pacs.signal_of("P1")
    moved(ward, run.id, "2", since_s, until_s)
    parts = [("P1", 0, start, 0), ("2", start, stop, 0), ("P1", stop, 60, 0)]
    assert spans(ward) == [each for each in parts if each[1] < each[2]]
    assert sum(each.gap_samples for each in ward.runs()) == 500
    assert pacs.signal_of("2").same_signal(MINUTE.cut(start * 360, stop * 360))
    rest = join([MINUTE.cut(0, start * 360), MINUTE.cut(stop * 360, 60 * 360)])
    assert pacs.signal_of("P1").same_signal(rest)
    archive = Archive(ward.store)
    selected = archive.select(query(QueryRetrieveLevel="PATIENT", PatientID="P1\\2"))
    assert {read_waveform(archive.load(each)).identity.instance_uid for each in selected} == set(
        pacs.held
    )


def test_signal_that_comes_after_a_move_goes_to_the_patient_of_its_time(ward):
    run = ward.play(MINUTE, [1, 3, 4, 6, 8], live=True, age_s=60)
    part = moved(ward, run.id, "2", 15, 35).run
    moved(ward, part.id, "3", 30)
    ward.play(MINUTE, [0, 2, 5, 7, 9, 10, 11], live=True, age_s=60)
    assert spans(ward) == [("P1", 0, 15, 0), ("2", 15, 30, 0), ("3", 30, 35, 0), ("P1", 35, 60, 0)]
    assert Pacs(ward).signal_of("2").same_signal(MINUTE.cut(15 * 360, 30 * 360))


def test_what_was_not_yet_sent_is_never_sent(ward):
    ward.add("dicom", "PACS@pacs:104")
    ward.add("hl7", "his:2575")
    run = ward.play(MINUTE)
    ward.filer.step()
    ward.results(deliver=False)
    moved(ward, run.id, "2")
    assert {each.recording.patient.id for each in ward.file()} == {"2"}
    assert {m["PID.F3.R1.C1"] for m in ward.results()} == {"2"}
    assert ward.deliver("dicom", "NEW@new:1") == ward.deliver("hl7", "new:2") == []


def test_an_object_that_was_being_made_during_a_move_is_dropped(ward, monkeypatch):
    def move_meanwhile(*arguments, **options):
        monkeypatch.undo()
        moved(ward, run.id, "2")
        return filing.write_waveform(*arguments, **options)

    run = ward.play(MINUTE)
    monkeypatch.setattr(filing, "write_waveform", move_meanwhile)
    ward.filer.step()
    assert [each.recording.patient.id for each in ward.file()] == ["2"] * 3


def test_alarms_move_with_their_signal_and_are_reported_afresh(ward):
    def told():
        return [
            (m["PID.F3.R1.C1"], m["OBX.F5.R1.C2"], m["OBX3.F5"], field(m, "OBX", 11))
            for m in ward.alerts()
        ]

    ward.add("hl7", "his:2575")
    run = ward.play(MINUTE)
    with ward.store.writing() as db:
        raise_alarm(db, run, "pause", at(2), at(5))
        raise_alarm(db, run, "asystole", at(30), at(36))
    assert {patient_id for patient_id, *_ in told()} == {"P1"}
    moved(ward, run.id, "2", 25, 45)
    with ward.store.reading() as db:
        assert {each.kind: each.patient_id for each in find_alarms(db)} == {
            "pause": "P1",
            "asystole": "2",
        }
    assert told()[:2] == [("P1", "Asystole", "end", "W"), ("2", "Asystole", "start", "F")]


def test_a_signed_report_is_withdrawn_and_returns_only_with_its_whole_signal(ward):
    def handed_over():
        ward.add("hl7", "his:2575")
        datasets, statuses = [], []
        for _ in range(2):  # a report follows its signal and that signal's result
            datasets += [pydicom.dcmread(io.BytesIO(each)) for each in ward.objects()]
            statuses += [(m["PID.F3.R1.C1"], field(m, "OBX", 11)) for m in ward.results()]
            Handover(ward.store).step()
        return [each.SOPInstanceUID for each in datasets if each.Modality == "DOC"], statuses

    run = ward.play(MINUTE.cut(0, 3600), age_s=60)
    report = Report("r", 1, START, conclusion="Fine", signed_by="doctor")
    with ward.store.writing() as db:
        add_report(db, run, Issued(report, run.id, 0, 3600), b"%PDF-")
    (first,), statuses = handed_over()
    assert statuses == [("P1", "R"), ("P1", "F")]
    moved(ward, run.id, "2")
    assert handed_over() == ([], [("P1", "W"), ("P1", "W"), ("2", "R")])
    moved(ward, run.id, "P1")
    (second,), statuses = handed_over()
    assert (second != first, statuses) == (True, [("2", "W"), ("P1", "R"), ("P1", "F")])
    moved(ward, run.id, "2", None, 5)
    documents, statuses = handed_over()
    assert (documents, "F" in dict(map(reversed, statuses))) == ([], False)


def test_fhir_results_are_marked_as_entered_in_error(ward):
    def sent():
        ward.objects()
        bundles = ward.deliver("fhir", "https://fhir")
        return [
            {
                (e["request"]["url"], e["resource"]["status"])
                for e in entries
                if e["request"]["method"] == "PUT"
            }
            for entries in (json.loads(each)["entry"] for each in bundles)
        ]

    ward.add("fhir", "https://fhir")
    run = ward.play(recording())
    (first,) = sent()
    moved(ward, run.id, "2")
    withdrawn, again = sent()
    assert withdrawn == {(url, "entered-in-error") for url, _ in first}
    assert not {url for url, _ in again} & {url for url, _ in first}


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ((9, "2"), "no run 9"),
        ((1, "P1"), "already belongs"),
        ((1, "2", 70, 80), "no whole segment"),
    ],
)
@on_sqlite
def test_a_move_that_makes_no_sense_changes_nothing(ward, arguments, words):
    ward.play(MINUTE)
    with pytest.raises(LeadwireError, match=words):
        moved(ward, *arguments)
    assert spans(ward) == [("P1", 0, 60, 0)]


@on_sqlite
def test_since_says_what_it_leaves_and_how_to_move_that(ward, capsys):
    def assign(*arguments):
        return command(["assign", *arguments, "--db", ward.store.url]), "".join(capsys.readouterr())

    with ward.store.writing() as db:
        db.execute(devices.insert().values(id="bed", label="", secret=b"", paired_at=now()))
    ward.play(MINUTE)
    code, said = assign("bed", "--patient-id", "2", "--since", at(30).isoformat())
    assert (code, "Not moved: run 1" in said, spans(ward)) == (0, True, [("P1", 0, 60, 0)])
    assert "--move" in assign("--run", "1", "--patient-id", "2")[1]
    assert assign("--run", "1", "--patient-id", "2", "--from", at(30).isoformat())[0] == 2
    code, said = assign(*said.partition("leadwire assign")[2].split())
    assert (code, spans(ward)) == (0, [("P1", 0, 30, 0), ("2", 30, 60, 0)])
    assert "from patient P1 to patient 2" in said
