"""Acknowledgements, in original and enhanced mode (HL7 v2 section 2.9)."""

from dataclasses import dataclass, replace
from datetime import datetime
from hashlib import sha256

from leadwire.codecs.hl7.er7 import STANDARD, Field, Message, Segment, parse
from leadwire.codecs.hl7.segments import APPLICATION, CONTROL_ID_CHARACTERS, VERSION, timestamp
from leadwire.dsp.errors import FormatError

# HL7 table 0357. From 200 on, the message as a whole is rejected; below, its content is wrong.
SEGMENT_SEQUENCE, FIELD_MISSING, DATA_TYPE, UNSUPPORTED_TYPE, INTERNAL = 100, 101, 102, 200, 207
UNSUPPORTED_PROCESSING = 202
ERROR_NAMES = {
    SEGMENT_SEQUENCE: "Segment sequence error",
    FIELD_MISSING: "Required field missing",
    DATA_TYPE: "Data type error",
    UNSUPPORTED_TYPE: "Unsupported message type",
    UNSUPPORTED_PROCESSING: "Unsupported processing id",
    INTERNAL: "Application internal error",
}
MSA_TEXT_CHARACTERS = 80
_ASKS = ("AL", "SU")  # HL7 table 0155: always, or on success
_OLD_VERSIONS = ("2.1", "2.2", "2.3", "2.4")  # whose ERR segment has one field


@dataclass(frozen=True)
class Problem:
    """Something wrong with a message. One that is not `fatal` does not stop us from using it."""

    text: str
    code: int = SEGMENT_SEQUENCE
    segment: str = ""
    field: int = 0
    fatal: bool = True

    def __str__(self) -> str:
        where = f"{self.segment}-{self.field}" if self.field else self.segment
        return f"{where}: {self.text}" if where else self.text


@dataclass(frozen=True)
class Ack:
    code: str
    control_id: str
    text: str = ""

    @property
    def accepted(self) -> bool:
        return self.code in ("AA", "CA")

    @property
    def may_be_retried(self) -> bool:
        """A rejection says nothing against the content, and often means "not now"."""
        return self.code in ("AR", "CR")


def read_ack(data: bytes) -> Ack:
    message = parse(data)
    answer, error = message.first("MSA"), message.first("ERR")
    if not answer.get(1):
        raise FormatError("its answer has no MSA segment")
    words = (answer.get(3), error.get(8), error.get(7), error.get(3, 2), answer.get(6, 2))
    text = max(words, key=len) or error.raw(1)
    return Ack(answer.get(1).upper(), answer.get(2), text)


def asks_for_two(message: Message) -> bool:
    """Whether a message that is accepted gets a commit acknowledgement and then another."""
    return all(message.header.get(field).upper() in _ASKS for field in (15, 16))


def write_acks(message: Message, now: datetime, problem: Problem | None = None) -> list[bytes]:
    """All the answers to a message, in order."""
    first = write_ack(message, now, problem)
    if problem or not asks_for_two(message):
        return [first]
    return [first, write_ack(message, now, application=True)]


def write_ack(
    message: Message | None,
    now: datetime,
    problem: Problem | None = None,
    control_id: str = "",
    *,
    application: bool = False,
) -> bytes:
    """The first answer to a message, or to bytes that were none, in the sender's dialect."""
    header = message.header if message else Segment(("MSH",))
    syntax = header.syntax if message else STANDARD
    if syntax.encoding.startswith(("utf-16", "utf-32")):  # their bytes would upset the framing
        syntax = replace(syntax, encoding="utf-8")
    version = header.get(12) or VERSION
    old = version.startswith(_OLD_VERSIONS)
    code = _code(header, problem, application)
    fields: dict[int, Field] = {
        3: header.raw(5) or APPLICATION,
        4: header.raw(6),
        5: header.raw(3),
        6: header.raw(4),
        7: timestamp(now.replace(microsecond=0)),
        9: ("ACK", message.event if message else "", "" if old else "ACK"),
        10: sha256(f"{now}{code}{header.fields!a}".encode()).hexdigest()[:CONTROL_ID_CHARACTERS],
        11: header.raw(11) or "P",
        12: version,
        15: "NE" if application else "",
        16: "NE" if application else "",
        18: header.raw(18),
    }
    answer: dict[int, Field] = {1: code, 2: header.raw(10) or control_id}
    if not problem:
        return syntax.message([syntax.segment("MSH", fields), syntax.segment("MSA", answer)])
    answer[3] = str(problem)[:MSA_TEXT_CHARACTERS].rstrip()
    place = (problem.segment, "1" if problem.segment else "", str(problem.field or ""))
    kind = (str(problem.code), ERROR_NAMES[problem.code], "HL70357")
    error: dict[int, Field] = (
        {1: (*place, kind[0])} if old else {2: place, 3: kind, 4: "E", 8: str(problem)}
    )
    parts = {"MSH": fields, "MSA": answer, "ERR": error}
    return syntax.message(syntax.segment(name, values) for name, values in parts.items())


def write_batch(acks: list[bytes], now: datetime) -> bytes:
    """The answer to a batch: a batch of the answers to its messages."""
    sent = timestamp(now.replace(microsecond=0))
    header = f"BHS|^~\\&|{APPLICATION}||||{sent}\r"
    return b"".join([header.encode(), *acks, f"BTS|{len(acks)}\r".encode()])


def _code(header: Segment, problem: Problem | None, application: bool) -> str:
    """An answer is always given, after processing, whatever MSH-15 and MSH-16 ask for."""
    commit = header.get(15).upper() in _ASKS and not application
    if problem is None:
        outcome = "A"
    else:
        outcome = "R" if problem.code >= UNSUPPORTED_TYPE or problem.segment in ("", "MSH") else "E"
    return ("C" if commit else "A") + outcome
