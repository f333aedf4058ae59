"""Erasing a patient: nothing of them is left or comes back, and nobody else loses anything."""

import io
import json
from dataclasses import replace
from datetime import date, timedelta

import pytest
import sqlalchemy as sa
import zstandard

from leadwire.codecs.dicom import Identity, write_waveform
from leadwire.codecs.dicom.document import Document, write_document
from leadwire.codecs.hl7 import write_oru
from leadwire.codecs.recording import Patient, Reading
from leadwire.codecs.report import Report
from leadwire.codecs.wire.messages import Flags, Verdict
from leadwire.codecs.wire.notices import Notice
from leadwire.node.cli.app import run
from leadwire.node.clinical.review import Correction
from leadwire.node.hospital.inbound.archive import Archive
from leadwire.node.hospital.outbound.results import report_objects
from leadwire.node.receiver.analysis import analyse_pending
from leadwire.node.store import conclusions, erasure, reports
from leadwire.node.store.alarms import Sighting, sight
from leadwire.node.store.clock import now
from leadwire.node.store.corrections import add_correction
from leadwire.node.store.database import open_store
from leadwire.node.store.devices import assign
from leadwire.node.store.quarantine import set_aside
from leadwire.node.store.runs import find_runs
from support.bench import START, PairedDevice, heartbeat, stored_runs, stored_signal
from support.hospital import message, order
from support.simulation import SimulatedEdge, World
from support.ward import Ward

GONE = Patient("GONE-7", "Zebedee^Quill", date(1931, 2, 3), "M")
STAYS = Patient("GONE-77", "Other^Olga")
TRACES = (b"Zebedee", b"GONE-7|", b"GONE-7^", b"OLD-1", b"his own words")


class Hospital:
    """Two patients, each of whom has something in every place that can hold it."""

    def __init__(self, store):
        self.store, self.ward, self.archive = store, Ward(store), Archive(store)
        self.devices, self.signals, self.segments, self.objects, self.results = {}, {}, {}, {}, {}
        self.ward.add("hl7", "his:2575")
        self.ward.tell(message("ADT^A01", "PID|||OLD-1||Zebedee^Quill"))
        self.ward.tell(message("ADT^A40", "PID|||GONE-7||Zebedee^Quill", "MRG|OLD-1"))
        for seed, patient in enumerate((GONE, STAYS)):
            self._admit(patient, seed)
        while analyse_pending(store):
            pass
        self.sent = self.ward.file()
        while report_objects(store):
            pass

    def _admit(self, patient, seed):
        words = "his own words" if patient is GONE else "hers"
        device = self.devices[patient] = PairedDevice(self.store, "ab"[seed])
        with self.store.writing() as db:
            assign(db, device.id, patient.id, now() - timedelta(hours=1))
        self.ward.tell(order(f"{patient.id}||{patient.name}", f"A{seed}"))
        signal = heartbeat(30, seed=seed, patient=patient, reading=Reading("cart", (words,)))
        self.signals[patient], self.segments[patient] = signal, device.segments(signal)
        device.deliver(*self.segments[patient][:4], age_s=60)
        self.objects[patient] = write_waveform(signal.cut(0, 2500))
        self.archive.store(self.objects[patient], "CART")
        paper = Document(
            f"%PDF-1.4 {words}".encode(), patient, Identity("1", "1", f"1.{seed}"), START
        )
        self.archive.store(write_document(paper, Report("", 0, START)), "CART")
        self.results[patient] = signal.cut(2500, 5000)
        self.ward.tell(write_oru(self.results[patient], "m1", waveform=True))
        its = stored_runs(self.store, device_id=device.id)[0]
        with self.store.writing() as db:
            bad = self.segments[patient][5]
            set_aside(db, device.id, bad.digest, bad.encode(), "for the test")
            add_correction(db, its, Correction("beat", 5, 6, "V"), "anna")
            signed = Report(f"r{seed}", 1, now(), conclusion=words, signed_by="anna")
            reports.add_report(db, its, reports.Issued(signed, its.id, 0, 5000), words.encode())
            sight(db, alarm(device, patient, its.assignment_id))


def alarm(device, patient, assignment_id):
    return Sighting(device.id, assignment_id, patient.id, None, "vf", now(), now(), True, None)


def erase(store, *flags, patient=GONE):
    return run(["erase", "--db", store.url, "--patient-id", patient.id, *flags])


def rows(store, table):
    with store.reading() as db:
        return db.execute(sa.text(f"SELECT * FROM {table}")).all()


def contents(store):
    """Every value but those of the audit log."""
    with store.reading() as db:
        tables = set(sa.inspect(db).get_table_names()) - {"audit_log"}
    values = (value for table in tables for row in rows(store, table) for value in row)
    return b"|".join(
        zstandard.decompress(value) if value.startswith(zstandard.FRAME_HEADER) else value
        for value in (each if isinstance(each, bytes) else str(each).encode() for each in values)
        if value[:4] != b"\x28\xb5\x2f\xfd" or zstandard.frame_content_size(value) > 0
    )


def test_all_of_one_patient_goes_and_all_of_the_other_stays(store, capsys):
    hospital = Hospital(store)
    with store.writing() as db:
        assign(db, hospital.devices[GONE].id, "")
    tables = ("alarms", "cart_readings", "corrections", "deliveries", "dicom_objects", "findings")
    tables += ("hl7_messages", "orders", "quarantine", "reports", "runs", "segments")
    before = {table: len(rows(store, table)) for table in tables}
    assert all(trace in contents(store) for trace in TRACES)
    assert erase(store, "--yes", "--json") == 0
    assert [trace for trace in TRACES if trace in contents(store)] == []
    assert {table: 2 * len(rows(store, table)) for table in tables} == before
    assert min(before.values()) > 0
    said = json.loads(capsys.readouterr().out)
    assert said["deleted"]["runs"] == 3
    assert "PACS@pacs:104 was sent" in said["remains"][0]
    assert [(row.action, row.patient_id) for row in rows(store, "audit_log")] == [
        ("erase", GONE.id)
    ]
    assert stored_signal(store, device_id=hospital.devices[STAYS].id).length == 5000
    assert erase(store, "--yes") == 0


def test_no_page_of_the_database_or_its_log_keeps_a_scrap(tmp_path):
    with open_store(tmp_path) as store:
        sa.event.listen(store.engine, "checkout", lambda c, *_: c.execute("PRAGMA secure_delete=0"))
        Hospital(store)
        with store.writing() as db:
            packed = db.scalar(sa.text("SELECT samples FROM segments ORDER BY id"))[20:80]
            db.execute(sa.text("DELETE FROM hl7_messages"))  # as retention would have
        assert erase(store, "--yes") == 0
        on_disk = b"".join(path.read_bytes() for path in tmp_path.iterdir())
    assert [trace for trace in (*TRACES[:3], TRACES[4], packed) if trace in on_disk] == []
    assert b"Other^Olga" in on_disk


def test_nothing_erased_comes_back_but_what_is_new_is_stored(store):
    hospital = Hospital(store)
    device, ours = hospital.devices[GONE], hospital.sent
    assert erase(store, "--yes") == 0
    resent_and_backlog = device.deliver(*hospital.segments[GONE], age_s=30)
    assert set(resent_and_backlog) == {Verdict.STORED}
    hospital.archive.store(hospital.objects[GONE], "ANOTHER")
    for each in ours:
        if each.recording.patient.id == GONE.id:
            hospital.archive.store(write_waveform(each.recording, each.identity), "PACS")
    assert hospital.ward.tell(write_oru(hospital.results[GONE], "m2", waveform=True)) in (
        "AA",
        "CA",
    )
    assert stored_runs(store, patient_id=GONE.id) == []
    (told,) = (row for row in rows(store, "directives") if row.name == "erase")
    assert (told.device_id, *json.loads(told.value).values()) == (device.id, [[0, 5]])

    later = heartbeat(5, patient=GONE, start=START + timedelta(days=1))
    device.deliver(*device.segments(later, Flags.LIVE), at=now() + timedelta(seconds=10))
    hospital.archive.store(write_waveform(later), "CART")
    first, second = stored_runs(store, patient_id=GONE.id)
    with store.writing() as db:
        sight(db, alarm(device, GONE, max(first.assignment_id, second.assignment_id)))
    assert GONE.id in [row.patient_id for row in rows(store, "alarms")]
    played_again = device.segments(hospital.signals[GONE])[:4]
    device.deliver(*played_again, at=now() + timedelta(seconds=20))
    assert len(stored_runs(store, patient_id=GONE.id)) == 2
    misfiled = replace(hospital.results[GONE], patient=Patient("RIGHT-1"))
    hospital.archive.store(write_waveform(misfiled), "CART")
    assert stored_runs(store, patient_id="RIGHT-1")


def test_an_edge_on_a_thin_link_shows_the_conclusion_and_then_forgets_all(
    tmp_path, monkeypatch, capsys
):
    def shown():
        capsys.readouterr()
        assert run(["status", "--state", str(tmp_path / "edge")]) == 0
        return capsys.readouterr().out

    def kept():
        return edge.outbox._db.execute("SELECT acquired_s, sealed FROM segments").fetchall()

    words = "Синусовый ритм. " * 250
    with open_store(tmp_path / "hospital") as store:
        world = World(store, monkeypatch, bit_per_s=4800)
        world.pair(tmp_path / "edge")
        edge = SimulatedEdge(world, tmp_path / "edge", heartbeat(120, patient=GONE))
        edge.uplink.patient_id = GONE.id
        world.run(15)
        with store.writing() as db:
            signed = Report("r", 1, now(), conclusion=words, signed_by="anna")
            conclusions.tell_edge(db, find_runs(db)[0], signed)
        world.run(25)
        assert words.strip() in shown()

        edge.link.connected = False
        world.run(15)
        edge.events.append(Notice(1, "vt", edge.seconds() - 9, edge.seconds() - 3, False))
        edge.events.append(Notice(2, "vf", edge.seconds() - 2, edge.seconds(), True))
        before, erased_s = kept(), world.now_s
        assert erase(store, "--yes") == 0
        assert "is still on this patient" in capsys.readouterr().out
        assert rows(store, "slices") == []
        assert [row.previews for row in rows(store, "streams")] == [b""]

        edge.link.connected = True
        world.run(40)
        assert "Conclusion" not in shown()
        assert min(at_s for at_s, _ in kept()) > erased_s - 1
        on_disk = b"".join(path.read_bytes() for path in (tmp_path / "edge").iterdir())
        assert not any(sealed[40:80] in on_disk for at_s, sealed in before if at_s < erased_s - 1)
        (new,) = stored_runs(store, patient_id=GONE.id)
        assert new.start_at.timestamp() > erased_s - 6
        assert new.stored_samples >= 30 * new.rate_hz
        assert [row.kind for row in rows(store, "alarms")] == ["vf"]
        edge.stop()


@pytest.mark.parametrize(
    ("patient_id", "typed", "cause"),
    [
        ("GONE-7", "n\n", "nothing was erased"),
        ("GONE-7", "", "give --yes"),
        ("GONE", "y\n", "holds nothing of patient GONE;"),
        ("OLD-1", "y\n", "merged into GONE-7"),
    ],
)
def test_nothing_is_erased_by_mistake(tmp_path, monkeypatch, capsys, patient_id, typed, cause):
    with open_store(tmp_path) as store:
        ward = Ward(store)
        ward.tell(message("ADT^A40", "PID|||GONE-7||Zebedee^Quill", "MRG|OLD-1"))
        ward.play(heartbeat(5, patient=GONE))
        monkeypatch.setattr("sys.stdin", io.StringIO(typed))
        assert erase(store, patient=Patient(patient_id)) == 1
        assert cause in capsys.readouterr().err
        assert stored_runs(store)


def test_a_large_database_is_not_rewritten_while_alarms_may_come(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(erasure, "QUICK_BYTES", 1000)
    with open_store(tmp_path) as store:
        device = PairedDevice(store)
        device.deliver(*device.segments(heartbeat(5, patient=GONE), Flags.LIVE))
        assert erase(store, "--yes") == 0
    printed = capsys.readouterr().out
    assert "erase again while the receiver is stopped" in printed
    assert "is still on this patient" in printed
