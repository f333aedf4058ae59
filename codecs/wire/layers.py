"""The frames that carry alarms, previews and pieces of segments up, and their answers down.

Bodies are MessagePack arrays. A reader skips fields after those that it knows, and records of a
type that it does not know, so that either can be added.
"""

import math
import struct
from dataclasses import dataclass
from typing import Any, NamedTuple

import msgpack

from leadwire.codecs.recording import MAX_ID_CHARACTERS
from leadwire.codecs.wire.messages import LARGEST_COUNT, TOKEN_BYTES, Name, Receipt, Span, Verdict
from leadwire.codecs.wire.notices import Notice
from leadwire.dsp.errors import FormatError

NONCE = struct.Struct(">8sI")  # of an UP frame: the stream, and the frame's number in it
GREETING = 2**31  # added to a frame's number, it names a segment that no stream has
HEARD_BITS = 32
DIGEST_BYTES = 8  # of a segment's digest, in a piece that only asks for its receipt
TICKS_PER_S = 100
LONGEST_S = 2**31  # no age or doubt is longer, and no date later than twice this
MAX_RECORDS = 64
MAX_TEXT = 64
RUN_BYTES = 2  # of a run's token, by which a preview names it
NOTICE, PREVIEW, PIECE, CONFIRMED, PATIENT = range(5)
STATES = ("", "leads_off", "noisy")


class Dated(NamedTuple):
    """A moment on the receiver's clock: the best guess, and the bounds that are certain."""

    at_s: float
    earliest_s: float
    latest_s: float

    def moved(self, by_s: float) -> "Dated":
        return Dated(self.at_s + by_s, self.earliest_s + by_s, self.latest_s + by_s)


@dataclass(frozen=True)
class Preview:
    """A lossy stretch of one lead, as `codecs.wire.preview` packs it."""

    run: bytes  # the first bytes of the run's token
    position: int  # of its first value in the run, at the preview's rate
    end_s: float
    lead: str
    calibrated: bool  # in mV; otherwise in counts
    state: str
    heart_rate_bpm: float | None
    packed: bytes


@dataclass(frozen=True)
class Slice:
    """Bytes of an encoded segment. One that starts at the segment's end asks for the receipt."""

    name: Name
    size: int
    offset: int
    data: bytes
    acquired: Dated  # of the segment's last sample


@dataclass(frozen=True)
class Up:
    """Every time in it is on the receiver's clock, which the edge has measured."""

    stream: bytes
    number: int
    sent: Dated
    backlog: int = 0
    bit_per_s: int = 0
    lasts_min: int = 0  # until the outbox is full, while the link is too slow for good
    notices: tuple[Notice, ...] = ()
    previews: tuple[Preview, ...] = ()
    slices: tuple[Slice, ...] = ()
    confirmed: tuple[tuple[str, int], ...] = ()  # directives, by name and version
    patient_id: str = (
        ""  # if the edge was given one, so that an alarm has a name before any segment
    )

    @property
    def nonce(self) -> bytes:
        return NONCE.pack(self.stream, self.number)

    def encode(self) -> bytes:
        second = int(self.sent.at_s)

        def age(at_s: float) -> int:
            return round((second - at_s) * TICKS_PER_S)

        records: list[list[object]] = [
            [NOTICE, each.number, each.kind, age(each.start_s),
             age(each.end_s), each.ongoing, _whole(each.heart_rate_bpm), each.own_start_s]
            for each in self.notices
        ]  # fmt: skip
        records += [
            [PREVIEW, each.run, each.position, age(each.end_s), each.lead, each.calibrated,
             STATES.index(each.state), _whole(each.heart_rate_bpm), each.packed]
            for each in self.previews
        ]  # fmt: skip
        records += [
            [PIECE, *_short(each.name, self.stream), each.size, each.offset, each.data,
             age(each.acquired.at_s), *_doubt(each.acquired)]
            for each in self.slices
        ]  # fmt: skip
        records += [[CONFIRMED, name, version] for name, version in self.confirmed]
        records += [[PATIENT, self.patient_id]] if self.patient_id else []
        link = self.backlog, self.bit_per_s, self.lasts_min
        return _pack([second, *_doubt(self.sent), *link, records])

    @classmethod
    def decode(cls, nonce: bytes, body: bytes) -> "Up":
        stream, number = NONCE.unpack(nonce)
        fields = _Fields.of(body)
        second = fields.count(2 * LONGEST_S)
        sent = fields.doubt_about(second)
        backlog, bit_per_s, lasts_min = fields.count(), fields.count(), fields.count()
        notices, previews, slices, confirmed, patient_id = [], [], [], [], ""
        for record in fields.records():
            kind = record.count()
            if kind == NOTICE:
                notices.append(_notice(record, second))
            elif kind == PREVIEW:
                previews.append(_preview(record, second))
            elif kind == PIECE:
                name, size, offset = record.name(stream), record.count(), record.count()
                data, acquired = record.take(bytes), record.doubt_about(record.before(second))
                slices.append(Slice(name, size, offset, data, acquired))
            elif kind == CONFIRMED:
                confirmed.append((record.text(), record.count(2**62)))
            elif kind == PATIENT:
                patient_id = record.text(MAX_ID_CHARACTERS)
        return cls(
            stream, number, sent, backlog, bit_per_s, lasts_min,
            tuple(notices), tuple(previews), tuple(slices), tuple(confirmed), patient_id,
        )  # fmt: skip


class Directive(NamedTuple):
    name: str
    version: int
    value: str  # as JSON


@dataclass(frozen=True)
class Heard:
    """Which frames of a stream have come: `newest`, and bit n for the one n + 1 before it."""

    newest: int = -1
    before: int = 0

    def __contains__(self, number: object) -> bool:
        if not isinstance(number, int):
            return False
        back = self.newest - number
        return back == 0 or (0 < back <= HEARD_BITS and bool(self.before >> (back - 1) & 1))

    def adding(self, number: int) -> "Heard":
        ahead, every = number - self.newest, 2**HEARD_BITS - 1
        if ahead > 0:
            kept = (self.before << 1 | (self.newest >= 0)) << min(ahead - 1, HEARD_BITS)
            return Heard(number, kept & every)
        if -HEARD_BITS <= ahead < 0:
            return Heard(self.newest, self.before | 1 << (-ahead - 1))
        return self


@dataclass(frozen=True)
class Down:
    """The answer to one frame, or to the last of several that came together."""

    stream: bytes
    answers: int
    sent_s: float
    held_s: float  # since that frame arrived
    heard: Heard = Heard()
    preview_every_s: float = 0.0  # 0 while nobody watches
    receipts: tuple[Receipt, ...] = ()
    directives: tuple[Directive, ...] = ()

    def encode(self) -> bytes:
        return _pack(
            [
                self.stream,
                self.answers,
                round(self.sent_s * 1000),
                int(self.held_s * 1000),
                self.heard.newest + 1,
                self.heard.before ^ 2**HEARD_BITS - 1,  # so that no loss is the shortest number
                round(self.preview_every_s * TICKS_PER_S),
                [[*_short(name, self.stream), verdict] for name, verdict in self.receipts],
                [list(directive) for directive in self.directives],
            ]
        )

    @classmethod
    def decode(cls, body: bytes) -> "Down":
        fields = _Fields.of(body)
        stream, answers = fields.token(), fields.count()
        return cls(
            stream,
            answers,
            fields.count(2000 * LONGEST_S) / 1000,
            fields.count(2000 * LONGEST_S) / 1000,
            Heard(fields.count() - 1, fields.count() ^ 2**HEARD_BITS - 1),
            fields.count() / TICKS_PER_S,
            tuple(
                Receipt(each.name(stream), Verdict(each.count(max(Verdict))))
                for each in fields.records(LARGEST_COUNT)
            ),
            tuple(
                Directive(each.text(), each.count(2**62), each.take(str))
                for each in fields.records()
            ),
        )


def greeting(stream: bytes, number: int) -> Span:
    """In an inventory, it asks for a `Down`. A receiver that knows none says that it lacks it."""
    return Span(stream, GREETING + number, GREETING + number)


def greeted(span: Span) -> int | None:
    """The number of the frame, if this span is a greeting."""
    return span.first - GREETING if span.first == span.last >= GREETING else None


class _Fields:
    """Takes the fields of an array in turn, refusing any that is not what it should be."""

    def __init__(self, values: object) -> None:
        if not isinstance(values, list):
            raise FormatError("the frame is malformed")
        self._values = iter(values)

    @classmethod
    def of(cls, body: bytes) -> "_Fields":
        try:
            return cls(msgpack.unpackb(body))
        except (ValueError, TypeError):
            raise FormatError("the frame is malformed") from None

    def take(self, *types: type) -> Any:
        value = next(self._values, ...)
        if type(value) not in types:
            raise FormatError("a field of the frame is missing or of the wrong type")
        return value

    def count(self, most: int = LARGEST_COUNT, least: int = 0) -> int:
        value: int = self.take(int)
        if not least <= value <= most:
            raise FormatError("a number in the frame is out of range")
        return value

    def text(self, most: int = MAX_TEXT) -> str:
        text: str = self.take(str)
        if len(text) > most or not text.isprintable():
            raise FormatError("a name in the frame is not plain text")
        return text

    def token(self, implied: bytes | None = None) -> bytes:
        token: bytes = self.take(bytes, type(None)) or implied or b""
        if len(token) != TOKEN_BYTES:
            raise FormatError("a stream in the frame is misnamed")
        return token

    def name(self, stream: bytes) -> Name:
        return Name(self.token(stream), self.count())

    def rate(self) -> float | None:
        value = self.take(int, type(None))
        return float(value) if value and 0 < value < 1000 else None

    def before(self, second: int) -> float:
        limit = LONGEST_S * TICKS_PER_S
        return second - self.count(limit, -limit) / TICKS_PER_S

    def doubt_about(self, at_s: float) -> Dated:
        early, late = (self.count(LONGEST_S * TICKS_PER_S) / TICKS_PER_S for _ in range(2))
        return Dated(at_s, at_s - early, at_s + late)

    def records(self, most: int = MAX_RECORDS) -> "list[_Fields]":
        records = self.take(list)
        if len(records) > most:
            raise FormatError("the frame holds too many records")
        return [_Fields(record) for record in records]


def _notice(record: _Fields, second: int) -> Notice:
    number, kind = record.count(least=-LARGEST_COUNT), record.text()
    start_s, end_s = record.before(second), record.before(second)
    ongoing, heart_rate_bpm, own_s = record.take(bool), record.rate(), record.take(float, int)
    if not abs(own_s) < 2 * LONGEST_S:
        raise FormatError("a number in the frame is out of range")
    return Notice(number, kind, start_s, end_s, ongoing, heart_rate_bpm, own_s)


def _preview(record: _Fields, second: int) -> Preview:
    run, position, end_s = record.take(bytes), record.count(2**48), record.before(second)
    lead, calibrated, state = record.text(), record.take(bool), record.count()
    known = STATES[state] if state < len(STATES) else ""
    return Preview(run, position, end_s, lead, calibrated, known, record.rate(), record.take(bytes))


def _short(name: Name, stream: bytes) -> tuple[bytes | None, int]:
    return None if name.stream == stream else name.stream, name.number


def _doubt(dated: Dated) -> list[int]:
    sides = dated.at_s - dated.earliest_s, dated.latest_s - dated.at_s
    return [math.ceil(min(max(side_s, 0), LONGEST_S) * TICKS_PER_S) for side_s in sides]


def _whole(rate: float | None) -> int | None:
    return round(rate) if rate and math.isfinite(rate) else None


def _pack(fields: list[Any]) -> bytes:
    packed: bytes = msgpack.packb(fields)
    return packed
