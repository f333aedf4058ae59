from datetime import date

import pytest

from leadwire.codecs.hl7 import write_oru
from leadwire.codecs.hl7.ack import read_ack
from leadwire.codecs.hl7.er7 import split_messages
from leadwire.codecs.recording import Patient
from leadwire.dsp.errors import LeadwireError
from leadwire.node.hospital.inbound import hl7
from leadwire.node.hospital.patients import registry
from leadwire.node.hospital.patients.likeness import names_agree
from leadwire.node.store.runs import find_runs
from leadwire.node.store.signal import read_signal
from support.hospital import message, order, recording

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
    answer = hl7.answer(ward.store, b"FHS|^~\\&\rBHS|^~\\&\r" + bad + ADMIT + b"BTS|2\rFTS|1\r")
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
        ([order("P1", "A", service="1^Whatever"), order("P1", "B")], "B", 0),
        ([order("P1", "A"), order("P1", "B")], "", 1),
        ([order("P2", "A")], "", 0),
        ([order("P1", "A" * 17)], "", 0),
    ],
)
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
    garbled = read_ack(hl7.answer(ward.store, ADMIT.replace(b"^~", b"^^")))
    assert (garbled.code, garbled.control_id) == ("AR", "1")
    assert ward.tell(message("ADT^A01", "PID|||" + "9" * 9000)) == "AE"
    assert ward.tell(message("ADT^A01", "PID|||1||a\\X00\\b||00000000")) in ("AA", "AE")
    assert ward.tell(message("ORU^R01", "OBX|1|NA|131329||1^2")) == "AE"
    slow = message("ORU^R01", "OBX|1|NA|131329||1^2", "OBX|2|NM|0^MDC_ATTR_SAMP_RATE||1e-300")
    assert ward.tell(slow) == "AE"
