from datetime import date

import hl7
import pytest

from leadwire.codecs.hl7 import read_oru
from leadwire.codecs.hl7.ack import read_ack, write_ack
from leadwire.codecs.hl7.check import find_problems
from leadwire.codecs.hl7.er7 import parse, split_messages
from leadwire.codecs.hl7.incoming import read_orders, read_patients
from leadwire.codecs.order import Order
from leadwire.codecs.recording import Patient
from leadwire.dsp.errors import FormatError
from support import data
from support.hospital import START, field, message

ADMIT = message("ADT^A01", "ZXX|1", "PID|||9^^^^SS~7^^^H^MR||Müller^Zoë||19500102|F").decode()
ADMITTED = Patient("7", "Müller^Zoë", date(1950, 1, 2), "F")


def declaring(character_set, text=ADMIT):
    return text.replace("2.5.1", f"2.5.1||||||{character_set}")


DIALECTS = {
    "line feeds": ADMIT.replace("\r", "\n").encode(),
    "both, and blank lines": ADMIT.replace("\r", "\r\n\r\n").encode(),
    "no last line end": ADMIT.rstrip().encode(),
    "byte-order mark": ADMIT.encode("utf-8-sig"),
    "UTF-16": ADMIT.encode("utf-16"),
    "UTF-16 without a mark": ADMIT.encode("utf-16-be"),
    "framed": b"\x0b" + ADMIT.encode() + b"\x1c\r",
    "batch": f"FHS|^~\\&\rBHS|^~\\&\r{ADMIT}BTS|1\rFTS|1\r".encode(),
    "other delimiters": ADMIT.translate(str.maketrans("|^~\\&", "#$*!@")).encode(),
    "truncation character": ADMIT.replace("\\&", "\\&#").encode(),
    "backslash doubled": ADMIT.replace("\\", "\\\\").encode(),
    "from a web page": ADMIT.replace("&", "&amp;").encode(),
    "Latin-1": declaring("8859/1").encode("latin-1"),
    "Latin-1 undeclared": ADMIT.encode("latin-1"),
    "UTF-8 declared as Latin-1": declaring("8859/1").encode(),
    "hex escapes": declaring("8859/1").replace("ü", "\\XFC\\").encode("latin-1"),
}


@pytest.mark.parametrize("name", DIALECTS)
def test_every_dialect_reads_the_same_and_is_acknowledged(name):
    for raw in (DIALECTS[name], *split_messages(DIALECTS[name])):
        parsed = parse(raw)
        assert read_patients(parsed)[0].patient == ADMITTED
        assert not any(problem.fatal for problem in find_problems(parsed))
        ack = hl7.parse(write_ack(parsed, START).decode("latin-1"))
        assert (field(ack, "MSA", 1), field(ack, "MSA", 2)) == ("AA", "1")
        assert (field(ack, "MSH", 5), field(ack, "MSH", 12)) == ("HIS", "2.5.1")


@pytest.mark.parametrize(
    ("declared", "encoding", "name"),
    [
        ("8859/5", "iso8859-5", "Шевченко^Тарас"),
        ("windows-1251", "cp1251", "Шевченко^Тарас"),
        ("~ISO IR87", "iso2022-jp", "山田^太郎"),
        ("BIG-5", "big5", "許^功蓋"),  # each ends in the byte of a backslash
    ],
)
def test_a_declared_character_set_is_believed(declared, encoding, name):
    raw = declaring(declared, ADMIT.replace("Müller^Zoë", name)).encode(encoding)
    assert read_patients(parse(raw))[0].patient.name == name


def test_escapes():
    pid = parse(message("ADT^A01", r"PID|a\F\b\.br\c\E\ C:\temp\x|A\S\B|||A\S\B^C")).first("PID")
    assert pid.get(1) == "a|b\nc\\ C:\\temp\\x"
    assert read_patients(parse(message("ADT^A01", r"PID|||1||A\S\B^C")))[0].patient.name == "A B^C"


@pytest.mark.parametrize("raw", [b"", b"PID|1", b"MSH", b"MSH|", b"MSH|^^^^|", b"\xff\xfe\xff"])
def test_what_is_no_message(raw):
    with pytest.raises(FormatError):
        parse(raw)


@pytest.mark.parametrize(
    ("raw", "code", "place"),
    [
        (message("ADT^A01"), "AE", "PID"),
        (message("ADT^A01", "PID|1"), "AE", "PID-3"),
        (message("ADT^A40", "PID|||1"), "AE", "MRG-1"),
        (message("ORM^O01", "PID|||1"), "AE", "ORC"),
        (message("ORM^O01", "PID|||1", "ORC|NW|a", "PID|||2", "ORC|NW|b"), "AE", "PID"),
        (message("SIU^S12"), "AR", "MSH-9"),
        (message("ADT^A01", "PID|||1", control_id=""), "AR", "MSH-10"),
        (message("ADT^A01", "PID|||1") * 2, "AR", "MSH"),
        (message("ADT^A01").replace(b"2.5.1", b"2.3|||AL|NE"), "CE", "PID"),
    ],
)
def test_a_fault_is_named_in_the_answer(raw, code, place):
    problem = next(each for each in find_problems(parse(raw)) if each.fatal)
    ack = read_ack(write_ack(parse(raw), START, problem))
    assert (ack.code, ack.accepted) == (code, False)
    assert ack.text.startswith(f"{place}: ")


@pytest.mark.parametrize(
    "rate",
    ["67981^MDC_ATTR_TIME_PD_SAMP^MDC||3.333333|ms^ms^UCUM", "68320^MDC_ATTR_SAMPLE_RATE^MDC||300"],
)
def test_other_ways_to_give_the_rate(rate):
    raw = message("ORU^R01", "OBX|1|NA|131330||1^2|uV", f"OBX|2|NM|{rate}")
    assert read_oru(raw).recording.rate_hz == 300


def test_doubtful_values_are_warnings():
    raw = message("ORU^R01", "PID|||1||A||01/02/1950|Q", "OBR|1", "OBX|1|NM|x||6,5", "and so on")
    problems = list(find_problems(parse(raw)))
    places = [(each.segment, each.field) for each in problems]
    assert places == [("PID", 7), ("PID", 8), ("OBX", 5), ("", 0)]
    assert not any(each.fatal for each in problems)


@pytest.mark.parametrize("name", ["OMG_O19-GeneralClinicalOrder-Eyecare", "OMI_O23-ImagingOrder"])
def test_public_orders(name):
    (order,) = read_orders(parse(data(f"hl7/dcm4che_{name}.hl7").read_bytes()))
    assert (order.accession, order.modality) == ("AccessionNumber", "CT")
    assert order.study_uid == "1.2.392.200036.9125.0.198811291108.7"
    assert f"{order.scheduled:%F %R}" == "2000-08-16 15:10"


def test_one_message_may_merge_several_patients():
    news = read_patients(parse(data("hl7/ms_ADT-A40-02.hl7").read_bytes()))
    assert [(n.former_id, n.patient.id) for n in news] == [("56789", "12345"), ("569", "145")]


@pytest.mark.parametrize(
    ("modality", "description", "for_ecg"),
    [
        ("ECG", "", True),
        ("EC", "anything", True),
        ("", "12-lead EKG", True),
        ("RAD", "Holter 24 h", True),
        ("", "Routine EEG", False),
        ("CT", "ECG-gated angiography", False),
        ("", "CT Head", False),
        ("LAB", "Troponin", False),
        ("", "Procedure 7", None),
    ],
)
def test_what_an_order_asks_for(modality, description, for_ecg):
    assert Order(modality=modality, description=description).asks_for("ecg") is for_ecg
