import gzip
import sqlite3
from contextlib import closing
from datetime import date

import pytest
import zstandard
from hl7apy.consts import VALIDATION_LEVEL
from hl7apy.parser import parse_message

from leadwire.codecs.dicom import Identity, read_waveform, write_waveform
from leadwire.codecs.hl7 import write_oru
from leadwire.codecs.hl7.ack import read_ack
from leadwire.codecs.hl7.er7 import split_messages
from leadwire.codecs.identifier import Authority
from leadwire.codecs.recording import Patient
from leadwire.dsp.errors import LeadwireError
from leadwire.node.cli.app import run
from leadwire.node.hospital.inbound import hl7
from leadwire.node.hospital.patients import registry
from leadwire.node.hospital.patients.likeness import names_agree
from leadwire.node.store.database import open_store
from leadwire.node.store.runs import find_runs
from leadwire.node.store.signal import read_signal
from support import ROOT
from support.hospital import field, message, order, recording
from support.ward import Ward, on_sqlite

LUCY = Patient("1", "Smith^Lucy", date(1950, 1, 2), "F")
ADMIT = message("ADT^A01", "PID|||1^^^A||Smith^Lucy||19500102|F")
ONLY_ID = Patient("1")


def ids_of_runs(ward):
    with ward.store.reading() as db:
        return [run.patient.id for run in find_runs(db)]


@pytest.mark.parametrize(
    ("name", "agrees"),
    [
        ("", True),
        ("OBRIEN", True),
        ("zoe o’brien", True),
        ("O'Brien^Zoë^M", True),
        ("山田=O'Brien^Zoë", True),
        ("O'Brien^Jane", False),
        ("Smith^Zoë", False),
    ],
)
def test_names(name, agrees):
    assert names_agree("O'Brien^Zoë^Ann", name) == names_agree(name, "O'Brien^Zoë^Ann") == agrees


def test_an_update_changes_what_it_names_and_a_repeat_does_not_undo_it(ward):
    assert ward.tell(ADMIT) == "AA"
    assert ward.knows(ONLY_ID) == LUCY
    assert ward.tell(message("ADT^A08", 'PID|||1||Jones^Lucy|||""')) == "AA"  # same control ID
    assert ward.tell(ADMIT.replace(b"\r", b"\r\n")) == "AA"
    married = Patient("1", "Jones^Lucy", LUCY.birth_date)
    assert ward.knows(ONLY_ID) == ward.knows(Patient("1", LUCY.name)) == married


@pytest.mark.parametrize("event", ["A40", "A47"])
def test_signal_and_orders_follow_a_merge(ward, event):
    ward.tell(ADMIT)
    ward.tell(order("1", "ACC"))
    ward.play(recording(patient=LUCY))
    assert ward.tell(message(f"ADT^{event}", "PID|||2||Jones^Lucy", "MRG|1")) == "AA"
    assert ids_of_runs(ward) == ["2"]
    (filed,) = ward.file()
    assert filed.recording.patient == Patient("2", "Jones^Lucy", LUCY.birth_date, "F")
    assert filed.identity.accession == "ACC"
    ward.play(recording(patient=ONLY_ID), token="the edge still has the old ID")
    assert ward.file()[0].recording.patient.id == "2"


def test_a_run_keeps_its_order_through_a_merge(ward):
    ward.tell(order("P1", "A"))
    ward.play(source := recording(360 * 40), range(4))
    (before,) = ward.file()
    ward.tell(message("ADT^A40", "PID|||2", "MRG|P1"))
    ward.play(source, range(4, 8))
    (after,) = ward.file()
    assert after.recording.patient.id == "2"
    assert before.identity.accession == after.identity.accession == "A"


def test_each_message_of_a_batch_is_applied_and_answered(ward):
    bad = message("ADT^A01", "PID|1", control_id="2")
    (answer,) = hl7.answer(ward.store, b"FHS|^~\\&\rBHS|^~\\&\r" + bad + ADMIT + b"BTS|2\rFTS|1\r")
    acks = [read_ack(each) for each in split_messages(answer)]
    assert [(ack.code, ack.control_id) for ack in acks] == [("AE", "2"), ("AA", "1")]
    assert (answer[:4], answer[-6:], ward.knows(ONLY_ID)) == (b"BHS|", b"BTS|2\r", LUCY)


def test_merges_chain_and_can_be_turned_round(ward):
    for new, old in ("21", "32", "23"):
        ward.tell(message("ADT^A40", f"PID|||{new}||A", f"MRG|{old}"))
    assert [ward.knows(Patient(id_)).id for id_ in "123"] == ["2"] * 3
    assert not ward.status()["conflicts"]


def test_a_change_of_id_must_not_land_on_someone_else(ward):
    ward.tell(ADMIT)
    ward.play(recording(patient=Patient("9")))
    assert ward.tell(message("ADT^A47", "PID|||1||Doe^John", "MRG|9")) == "AA"
    assert (ids_of_runs(ward), ward.knows(ONLY_ID)) == (["9"], LUCY)
    assert "another person has" in ward.status()["conflicts"][0]["reason"]


def test_a_retired_id_may_be_given_to_someone_new(ward):
    ward.tell(message("ADT^A47", "PID|||2||Doe^John", "MRG|1"))
    ward.tell(ADMIT)
    assert (ward.knows(ONLY_ID), ward.knows(Patient("2")).name) == (LUCY, "Doe^John")


@pytest.mark.parametrize("stated", [Patient("1", "Smith^Jane"), Patient("1", "", date(1951, 1, 2))])
@on_sqlite
def test_a_run_that_contradicts_the_hospital_is_held_for_a_person(ward, stated):
    ward.tell(ADMIT)
    run = ward.play(recording(patient=stated))
    assert ward.knows(stated) == stated
    assert ward.file() == []
    assert [held["run"] for held in ward.status()["held_runs"]] == [run.id]
    with ward.store.writing() as db:
        registry.confirm_run(db, run.id)
        with pytest.raises(LeadwireError, match="not held"):
            registry.confirm_run(db, run.id, "2")
    assert ward.file()[0].recording.patient == LUCY
    assert ward.status()["held_runs"] == []


def test_an_id_that_two_people_claim_is_in_doubt_until_it_is_corrected(ward):
    ward.tell(ADMIT)
    assert ward.tell(message("ADT^A04", "PID|||1^^^B||Doe^John")) == "AA"
    ward.play(recording(patient=ONLY_ID))
    assert ward.file() == []
    assert len(ward.status()["conflicts"]) == 1
    ward.tell(ADMIT.replace(b"A01", b"A08"))
    assert ward.file()[0].recording.patient == LUCY


def test_an_order_introduces_a_patient_but_does_not_overrule_adt(ward):
    assert ward.tell(order("5||Doe^John", "A5")) == "AA"
    assert ward.knows(Patient("5")).name == "Doe^John"
    ward.tell(ADMIT)
    assert ward.tell(order("1||Doe^John", "A1")) == "AA"
    ward.play(recording(patient=ONLY_ID))
    (filed,) = ward.file()
    assert (filed.recording.patient, filed.identity.accession) == (LUCY, "")
    assert "an order gives another name" in ward.status()["conflicts"][0]["reason"]


@pytest.mark.parametrize(
    ("orders", "accession", "conflicts"),
    [
        ([order("P1", "A")], "A", 0),
        ([order("P1", "A"), order("P1", "A", "XO")], "A", 0),
        ([order("P1", "A"), message("ORM^O01", "PID|||P1", "ORC|CA|PL-A")], "", 0),
        ([order("P1", "A"), message("ORM^O01", "ORC|CA|PL-A")], "", 0),
        ([order("P1", "A", service="1^Head", modality="CT")], "", 0),
        ([order("P1", "A", service="1^Whatever")], "", 0),
        ([order("P1", "A", service="1^Echocardiogram", modality="EC")], "", 0),
        ([order("P1", "A", service="93005")], "A", 0),
        ([order("P1^^^SOUTH", "A"), message("ADT^A01", "PID|||P1^^^SOUTH")], "A", 0),
        ([message("ADT^A01", "PID|||P1^^^NORTH"), order("P1^^^SOUTH", "A")], "", 0),
        ([order("P1", "A", service="1^Whatever"), order("P1", "B")], "B", 0),
        ([order("P1", "A"), order("P1", "B")], "", 1),
        ([order("P2", "A")], "", 0),
        ([order("P1", "A" * 17)], "", 0),
    ],
)
@on_sqlite
def test_a_study_takes_the_one_order_that_fits(ward, orders, accession, conflicts):
    assert {ward.tell(each) for each in orders} == {"AA"}
    ward.play(recording(360 * 30))
    assert [filed.identity.accession for filed in ward.file()] == [accession] * 2
    assert len(ward.status()["conflicts"]) == conflicts


def test_an_order_gives_the_study_its_uid_and_serves_once(ward):
    ward.tell(order("P1", "A", study_uid="1.2.3"))
    ward.play(recording())
    assert ward.file()[0].identity.study_uid == "1.2.3"
    ward.play(recording(start=recording().start.replace(day=9)), token="days later")
    assert ward.file()[0].identity.accession == ""


def test_a_waveform_in_a_result_is_stored_once(ward):
    result = write_oru(source := recording(), "1", waveform=True)
    assert [ward.tell(result), ward.tell(result)] == ["CA", "CA"]
    with ward.store.reading() as db:
        (run,) = find_runs(db)
        assert read_signal(db, run, 0, run.stop_sample).same_signal(source)


def test_awkward_values_never_go_unanswered(ward):
    assert ward.tell(b"nonsense") == "AR"
    garbled = read_ack(hl7.answer(ward.store, ADMIT.replace(b"^~", b"^^"))[0])
    assert (garbled.code, garbled.control_id) == ("AR", "1")
    assert ward.tell(message("ADT^A01", "PID|||" + "9" * 9000)) == "AE"
    assert ward.tell(message("ADT^A01", "PID|||1||a\\X00\\b||00000000")) in ("AA", "AE")
    assert ward.tell(message("ORU^R01", "OBX|1|NA|131329||1^2")) == "AE"
    slow = message("ORU^R01", "OBX|1|NA|131329||1^2", "OBX|2|NM|0^MDC_ATTR_SAMP_RATE||1e-300")
    assert ward.tell(slow) == "AE"


def adt(event, *segments):
    return message(f"ADT^{event}", *segments)


@pytest.mark.parametrize("site", [{}, {"assigning_authority": "A&1.2.3&ISO"}])
@pytest.mark.parametrize(
    ("new", "old", "moves"),
    [
        ("2^^^A^MR", "1^^^A^MR", True),
        ("2^^^a^PI", "1", True),
        ("9^^^INS^MB~2^^^A^MR", "8^^^INS^MB~1^^^A^MR", True),
        ("7^^^B^MR~2^^^A^MR", "6^^^B^MR~1^^^A^MR", True),
        ("2^^^B^MR", "1^^^B^MR", False),
        ("2^^^B^MR", "1", False),
        ("2^^^A^MR", "1^^^B^MR", False),
        ("2^^^B^MR", "1^^^A^MR", False),
        ("2^^^&9.9&ISO^MR", "1^^^&9.9&ISO^MR", False),
        ("2^^^A^MR", "1^^^A^AN", False),
        ("2^^^A^SS", "1^^^A^SS", False),
        ("2^^^A^MR", "1^^^A^MR||||||Doe^John", False),
    ],
)
@on_sqlite
def test_only_a_merge_of_the_sites_own_ids_moves_signal(ward, site, new, old, moves):
    ward.name(**site)
    ward.tell(ADMIT)
    ward.play(recording(patient=ONLY_ID))
    assert ward.tell(adt("A40", f"PID|||{new}||Smith^Lucy", f"MRG|{old}")) == "AA"
    assert ids_of_runs(ward) == ["2" if moves else "1"]


def test_a_patient_whom_adt_never_named_is_of_the_usual_authority(ward):
    ward.tell(adt("A01", "PID|||5^^^A"))
    ward.play(recording(patient=ONLY_ID))
    ward.tell(adt("A40", "PID|||2^^^B", "MRG|1^^^B"))
    assert ids_of_runs(ward) == ["1"]


def test_another_sites_patient_with_one_of_our_numbers_is_not_ours(ward):
    ward.name(assigning_authority="A")
    ward.tell(adt("A08", "PID|||1^^^B||Doe^John"))
    assert (ward.knows(ONLY_ID), ward.status()["conflicts"]) == (ONLY_ID, [])
    ward.tell(write_oru(recording(patient=ONLY_ID), "1", waveform=True).replace(b"^^^^PI", b"^^^B"))
    issued_by_b = Identity("1.2", "1.3", "1.4", issuer=Authority("B"))
    ward.take(write_waveform(recording(patient=ONLY_ID), issued_by_b))
    ward.analyse()
    assert (ids_of_runs(ward), ward.file()) == (["", ""], [])
    assert ["patient 1 of B" in held["reason"] for held in ward.status()["held_runs"]] == [True] * 2


@on_sqlite
def test_a_training_receiver_takes_only_training_messages(ward):
    training = ADMIT.replace(b"|P|", b"|T|")
    assert (ward.tell(training), ward.tell(ADMIT.replace(b"|P|", b"|d|"))) == ("AR", "AR")
    assert ward.knows(ONLY_ID) == ONLY_ID
    ward.name(processing_id="T")
    assert (ward.tell(ADMIT), ward.tell(training), ward.knows(ONLY_ID)) == ("AR", "AA", LUCY)


@on_sqlite
def test_an_ecg_that_contradicts_the_survivor_of_a_merge_is_held(ward):
    ward.tell(ADMIT)
    ward.play(recording(patient=LUCY), token="before")
    ward.tell(adt("A40", "PID|||2||Doe^John||19900101|M", "MRG|1"))
    ward.play(recording(patient=LUCY), token="after")
    assert (ids_of_runs(ward), ward.file(), len(ward.status()["held_runs"])) == (["1", "1"], [], 2)


@pytest.mark.parametrize("undo", ["command", "readmission", "unlink"])
def test_a_merge_can_be_undone(ward, undo):
    ward.tell(ADMIT)
    ward.tell(order("1", "ACC"))
    ward.play(recording(patient=ONLY_ID), token="Lucy's")
    ward.play(recording(patient=Patient("2"), seed=1), token="John's")
    ward.tell(adt("A40", "PID|||2||Doe^John||19900101|M", "MRG|1"))
    assert {each.recording.patient.id for each in ward.file()} == {"2"}
    if undo == "command":
        assert run(["forward", "settle", "--unmerge", "1", "--db", ward.store.url]) == 0
    elif undo == "readmission":
        ward.tell(ADMIT.replace(b"A01", b"A04"))
    else:
        ward.tell(adt("A37", "PID|||1", "PID|||2"))
    assert (ids_of_runs(ward), ward.knows(ONLY_ID)) == (["1", "2"], LUCY)
    sent = ward.objects()
    assert [b"Rejected for Patient Safety" in each for each in sent] == [True, True, False, False]
    again = [(w.recording.patient.name, w.identity.accession) for w in map(read_waveform, sent[2:])]
    assert again == [("Smith^Lucy", "ACC"), ("Doe^John", "")]  # his had been put under her order


def test_undoing_one_merge_of_a_chain_keeps_the_other(ward):
    ward.play(recording(patient=ONLY_ID))
    for new, old in ("21", "32"):
        ward.tell(adt("A40", f"PID|||{new}", f"MRG|{old}"))
    ward.tell(adt("A37", "PID|||2", "PID|||3"))
    assert (ids_of_runs(ward), ward.knows(ONLY_ID).id) == (["2"], "2")
    ward.tell(adt("A37", "PID|||2", "PID|||1"))
    assert ids_of_runs(ward) == ["1"]


def test_what_goes_out_names_authority_facilities_and_visit(ward):
    def sent(token):
        ward.play(recording(patient=ONLY_ID, seed=len(token)), token=token)
        (filed,) = ward.file()
        assert filed.identity.issuer == Authority("A", "1.2.3", "ISO")
        return ward.results()[0]

    names = {"sending_facility": "CARDIO^1.9^ISO", "receiving_facility": "N|1"}
    ward.name(assigning_authority="A&1.2.3&ISO", id_type="mr", **names)
    ward.tell(adt("A01", "PID|||1^^^A", f"PV1||I|ICU^2^4^MAIN&1.8&ISO{'|' * 16}V7^^^A"))
    ward.tell(adt("A02", "PID|||1^^^A", "PV1||I|3W^1^2"))
    result = sent("admitted")
    assert [field(result, "MSH", at) for at in (4, 6)] == ["CARDIO^1.9^ISO", r"N\F\1"]
    assert field(result, "PID", 3) == "1^^^A&1.2.3&ISO^MR"
    assert [field(result, "PV1", at) for at in (2, 3, 19)] == ["I", "3W^1^2", "V7^^^A"]
    assert parse_message(str(result), validation_level=VALIDATION_LEVEL.STRICT).validate()
    ward.tell(adt("A03", "PID|||1^^^A", "PV1||I|3W^1^2"))
    assert "PV1|" not in str(sent("gone"))


def test_a_released_database_opens_with_each_patient_as_before(tmp_path):
    packed = (ROOT / "tests" / "formats" / "v1" / "clinic.db.gz").read_bytes()
    (tmp_path / "receiver.db").write_bytes(gzip.decompress(packed))
    with closing(sqlite3.connect(tmp_path / "receiver.db")) as old:
        names = dict(old.execute("SELECT id, name FROM patients WHERE merged_into IS NULL"))
        owners = [each for (each,) in old.execute("SELECT patient_id FROM runs")]
        objects = [
            zstandard.decompress(each)
            for (each,) in old.execute("SELECT content FROM dicom_objects")
        ]
    with open_store(tmp_path) as store:
        ward = Ward(store)
        ward.name(assigning_authority="NORTH")
        assert {id_: ward.knows(Patient(id_)).name for id_ in names} == names != {}
        assert (ids_of_runs(ward), ward.knows(Patient("P1")).id) == (owners, "P2")
        assert (ward.objects(), ward.status()["held_runs"]) == (objects, [])
        ward.tell(adt("A37", "PID|||P1^^^NORTH", "PID|||P2^^^NORTH"))
        assert (ids_of_runs(ward), ward.objects()) == (["P1"], [])
