"""What is wrong with a message. The listener refuses exactly those with a fatal problem."""

import re
from collections.abc import Iterator

from leadwire.codecs.hl7 import incoming
from leadwire.codecs.hl7.ack import (
    DATA_TYPE,
    FIELD_MISSING,
    SEGMENT_SEQUENCE,
    UNSUPPORTED_PROCESSING,
    UNSUPPORTED_TYPE,
    Problem,
)
from leadwire.codecs.hl7.er7 import Message, Segment, declared_encoding
from leadwire.codecs.hl7.segments import read_number, read_patient
from leadwire.codecs.recording import MAX_ID_CHARACTERS
from leadwire.codecs.timestamps import read_timestamp

KNOWN_TYPES = ("ADT", "ORU", "ACK", *incoming.ORDER_TYPES, *incoming.BYSTANDER_TYPES)
TIME_FIELDS = {"MSH": (7,), "EVN": (2,), "PID": (7,), "OBR": (7, 8), "OBX": (14,)}
PURPOSES = {"P": "production", "T": "training", "D": "debugging"}  # HL7 table 0103
SEXES = ("", "M", "F", "O", "U", "A", "N", "X")


def find_problems(message: Message, processing_id: str = "P") -> Iterator[Problem]:
    """No text quotes a patient's details, so a problem may be logged."""
    yield from _header(message, processing_id)
    yield from _content(message)
    for line, segment in enumerate(message.segments, 1):
        yield from _values(segment, line)


def _header(message: Message, processing_id: str) -> Iterator[Problem]:
    header = message.header
    hint = "; count the separators before it"
    if not message.type:
        yield Problem("the message type is empty" + hint, FIELD_MISSING, "MSH", 9)
    elif message.type not in KNOWN_TYPES:
        text = f"leadwire takes ADT, ORM, OMG, OMI and ORU messages, not {message.type[:20]!r}"
        yield Problem(text, UNSUPPORTED_TYPE, "MSH", 9)
    if not message.control_id:
        yield Problem("the control ID is empty" + hint, FIELD_MISSING, "MSH", 10)
    if len(message.all("MSH")) > 1:
        yield Problem("a second MSH: send each message in a frame of its own", segment="MSH")
    if not header.get(7):
        yield _warning("the time of the message is empty", header, 7)
    if (purpose := header.get(11).upper()) not in PURPOSES:
        yield _warning("the processing ID should be P, T or D", header, 11)
    elif purpose != processing_id:
        text = f"it is for {PURPOSES[purpose]}, and this receiver for {PURPOSES[processing_id]}"
        yield Problem(text, UNSUPPORTED_PROCESSING, "MSH", 11)
    if not re.fullmatch(r"2\.\d(\.\d)?", header.get(12)):
        yield _warning("the version should be one of HL7 v2, such as 2.5.1", header, 12)
    named = header.get(18, 1, header.repetitions(18)[-1])
    declared, used = declared_encoding(named), header.syntax.encoding
    if named and not declared:
        yield _warning(f"the character set is unknown; read as {used}", header, 18)
    elif used != declared and not all(map(_is_ascii, message.segments)):
        yield _warning(f"the text is {used}, but declared as {named or 'ASCII'}", header, 18)


def _content(message: Message) -> Iterator[Problem]:
    patients = incoming.read_patients(message)
    if message.type == "ADT" and message.event not in incoming.WITHOUT_PATIENT and not patients:
        yield Problem("an ADT message needs a PID segment", segment="PID")
    if message.type in ("ADT", *incoming.ORDER_TYPES) and not all(n.patient.id for n in patients):
        yield Problem("the patient ID is empty", FIELD_MISSING, "PID", 3)
    for id_ in (id_ for news in patients for id_ in _texts(news)):
        if len(id_) > MAX_ID_CHARACTERS or "\0" in id_:
            yield Problem("the patient ID is too long, or holds a NUL", DATA_TYPE, "PID", 3)
    replaces = message.type == "ADT" and message.event in incoming.MERGES + incoming.ID_CHANGES
    if replaces and not any(news.former_id for news in patients):
        yield Problem("a merge or change of ID needs the former ID", FIELD_MISSING, "MRG", 1)
    if message.type in incoming.ORDER_TYPES and not incoming.read_orders(message):
        yield Problem("an order needs an ORC segment", segment="ORC")
    if message.type in incoming.ORDER_TYPES and len({news.patient.id for news in patients}) > 1:
        yield Problem("an order message is about one patient", segment="PID")
    if message.type == "ORU" and not message.all("OBR"):
        yield Problem("a result should have an OBR segment", segment="OBR", fatal=False)
    if message.type == "ACK" and not message.first("MSA").get(1):
        yield Problem("an acknowledgement needs a code", FIELD_MISSING, "MSA", 1)


def _values(segment: Segment, line: int) -> Iterator[Problem]:
    if not re.fullmatch(r"[A-Z][A-Z0-9]{2}", segment.name):
        text = rf"line {line} is no segment and is ignored; write a line break in text as \.br" "\\"
        yield Problem(text, SEGMENT_SEQUENCE, fatal=False)
        return
    for field in TIME_FIELDS.get(segment.name, ()):
        if segment.get(field) and not read_timestamp(segment.get(field)):
            yield _warning(f"line {line}: a time is written YYYYMMDDHHMMSS+ZZZZ", segment, field)
    if segment.name == "PID":
        if segment.get(8).upper() not in SEXES:
            yield _warning("the sex should be M, F, O or U", segment, 8)
        if not read_patient(segment).name and segment.get(5, 7) != "U":
            yield _warning("the patient's name is empty", segment, 5)
    numeric = segment.name == "OBX" and segment.get(2) == "NM" and segment.get(5)
    if numeric and read_number(segment.get(5)) is None:
        yield _warning(f"line {line}: the type is NM, but the value is no number", segment, 5)


def _texts(news: incoming.PatientNews) -> Iterator[str]:
    for each in (*news.identifiers, *news.former):
        yield from (each.number, str(each.authority), each.type)


def _is_ascii(segment: Segment) -> bool:
    return all(field.isascii() for field in segment.fields)


def _warning(text: str, segment: Segment, field: int) -> Problem:
    return Problem(text, DATA_TYPE, segment.name, field, fatal=False)
