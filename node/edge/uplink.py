"""The edge's dealings with the receiver: pairing, then frames out and answers in."""

import logging
import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import lru_cache

from leadwire.codecs.recording import MAX_ID_CHARACTERS
from leadwire.codecs.wire.envelope import Kind, Session
from leadwire.codecs.wire.layers import DIGEST_BYTES, Down, Slice, Up, greeted, greeting
from leadwire.codecs.wire.messages import (
    LARGEST_COUNT,
    SPAN,
    Name,
    Receipt,
    Segment,
    Sending,
    Span,
    Verdict,
    decode_receipts,
    decode_spans,
    encode_spans,
)
from leadwire.codecs.wire.notices import Notice
from leadwire.dsp.errors import FormatError
from leadwire.node.edge.directives import Directives
from leadwire.node.edge.keys import Keys
from leadwire.node.edge.spool import Lost, Spool
from leadwire.transport.dating import Dating
from leadwire.transport.delivery import Cut, Waiting
from leadwire.transport.link import Connected, Link, Message
from leadwire.transport.outbox import OutboxFull
from leadwire.transport.pairing import Exchange
from leadwire.transport.scheduler import Load, Previews, Scheduler

log = logging.getLogger(__name__)

Event = Connected | Message | Waiting | Lost | Notice

ASK_AGAIN_S = 3.0  # for pairing frames and the inventory, until they are answered
INVENTORY_EVERY_S = 600.0
INVENTORY_STREAMS = 2047  # and a greeting
KEEP_CLOCK_EVERY_S = 600.0
NAME_EVERY_S = 20.0
SILENCE_S = 20.0  # without any answer, before the user is told


@dataclass
class Traffic:
    segments_settled: int = 0
    segments_rejected: int = 0
    frames_sent: int = 0
    bytes_up: int = 0
    bytes_down: int = 0


class Uplink:
    """Is told events and the time, and sends on the link. It does no waiting or networking."""

    def __init__(
        self,
        keys: Keys,
        stream: bytes,
        spool: Spool,
        previews: Previews,
        dating: Dating,
        directives: Directives,
        *,
        pair: bool = False,
        channel: Callable[[bytes], bytes | None] | None = None,
    ) -> None:
        self.traffic, self.revoked, self.answered_s = Traffic(), False, -math.inf
        self.patient_id, self._named_s = "", -math.inf  # of the signal that is being recorded
        self.scheduler = Scheduler(self._size_of, previews)
        self._keys, self._stream, self._spool, self._channel = keys, stream, spool, channel
        self._dating, self._directives = dating, directives
        self._exchange = Exchange(keys.attempt, keys.identity) if pair and keys.attempt else None
        self._segment = lru_cache(16)(spool.load)  # a thin link asks for each many times
        self._confirmed: dict[str, int] = {}  # directives, until that is said
        self._unlisted: list[Span] | None = None  # what is left of the inventory, once begun
        self._listing: tuple[int, int] | None = None  # the frame that is out, and its spans
        self._ask_at_s, self._pairing_gap_s, self._newest_answered = 0.0, ASK_AGAIN_S, -1
        self._clock_kept: tuple[float, float] = (-math.inf, math.inf)  # when, and how wide
        self._unanswered_since_s: float | None = None
        for segment in spool.outbox.unsettled():
            self.scheduler.delivery.add(segment)
        directives.on_change("erase", self._erase)

    @property
    def settled(self) -> bool:
        """Whether the receiver has answered for every segment, old ones included."""
        return not (self.scheduler.delivery or self.scheduler.has_news) and self._unlisted == []

    @property
    def unpaired(self) -> bool:
        return not (self._keys.session or self._exchange)

    def hear(self, event: Event, now_s: float) -> None:
        match event:
            case Waiting():
                self.scheduler.delivery.add(event)
            case Lost(name):
                self.scheduler.delivery.settle(name)
            case Notice():
                self.scheduler.announce(event, now_s)
            case Connected():
                self._start_over(now_s)
            case Message(_, frame):
                self.traffic.bytes_down += len(frame)
                if self._exchange:
                    self._hear_pairing(self._exchange, frame, now_s)
                elif self._keys.session:
                    with suppress(FormatError):  # anyone can publish on our topic
                        self._hear_sealed(*self._keys.session.down.open(frame), now_s)

    def speak(self, link: Link, now_s: float) -> None:
        """Send whatever is due. Call it only while the link is up."""
        scheduler = self.scheduler
        scheduler.pace.state_rate(link.bit_per_s)
        if self._exchange:
            if now_s >= self._ask_at_s and not link.queued_bytes:
                self._ask_at_s = now_s + self._pairing_gap_s
                self._pairing_gap_s = min(1.3 * self._pairing_gap_s, 4 * ASK_AGAIN_S)
                self._send(link, self._exchange.outgoing, now_s)
        elif (session := self._keys.session) and not self.revoked:
            while True:
                load = scheduler.next(
                    now_s, link.queued_bytes, link.frame_bytes, wanted=bool(self._confirmed)
                )
                if load is None:
                    break
                self._launch(link, load, self._frame(session, load, now_s), now_s)
                self._take_stock(session, link, now_s, in_turn=not load.urgent)
            self._take_stock(session, link, now_s)

    def _start_over(self, now_s: float) -> None:
        self.scheduler.pace.restart(now_s)
        self._ask_at_s, self._pairing_gap_s = 0.0, ASK_AGAIN_S
        self._unlisted = self._listing = self._unanswered_since_s = None

    def _hear_pairing(self, exchange: Exchange, frame: bytes, now_s: float) -> None:
        before = exchange.outgoing
        if secret := exchange.hear(frame):
            self._keys, self._exchange = self._keys.paired(secret), None
            self._directives.forget()
            log.info("paired as device %s", self._keys.device_id)
        if secret or exchange.outgoing != before:
            self._start_over(now_s)

    def _hear_sealed(self, kind: Kind, body: bytes, now_s: float) -> None:
        if kind == Kind.DOWN:
            self._hear_answer(Down.decode(body), now_s)
        elif kind == Kind.RECEIPTS:
            receipts = decode_receipts(body)
            numbers = [self.scheduler.carrying(each.name) for each in receipts]
            self._settle(receipts)
            for number in sorted(set(filter(None, numbers))) if not self.scheduler.layered else ():
                self._answered(number, Down(self._stream, number, 0, 0), now_s)
        elif kind == Kind.WANTED:
            self._hear_wanted(decode_spans(body), now_s)
        elif kind == Kind.HELLO:
            self._start_over(now_s)
        elif kind == Kind.REVOKED:
            self.revoked = True

    def _hear_answer(self, down: Down, now_s: float) -> None:
        """Only the first answer to a frame of this start is fresh. Receipts never go stale."""
        self._settle([each for each in down.receipts if each.verdict != Verdict.INCOMPLETE])
        flight = self.scheduler.pace.flights.get(down.answers)
        if down.stream != self._stream or flight is None:
            return
        for name, verdict in down.receipts:
            if verdict == Verdict.INCOMPLETE:
                self.scheduler.delivery.begin_again(name)
        self._dating.measure(flight.sent_s, down.sent_s - down.held_s, down.sent_s, now_s)
        self._keep_clock(now_s)
        self.scheduler.use_layers(True, now_s)
        self._answered(down.answers, down, now_s)
        if down.answers > self._newest_answered:
            self._newest_answered = down.answers
            self.scheduler.preview_every_s = down.preview_every_s
            for directive in filter(self._directives.take, down.directives):
                self._confirmed[directive.name] = directive.version

    def _answered(self, number: int, down: Down, now_s: float) -> None:
        if number in self.scheduler.pace.flights:
            self.answered_s, self._unanswered_since_s = now_s, None
            self.scheduler.answered(number, down.heard, down.held_s, now_s)

    def _hear_wanted(self, spans: list[Span], now_s: float) -> None:
        ours = [greeted(span) for span in spans if span.stream == self._stream]
        number = next((each for each in ours if each is not None), None)
        if number is None:
            return
        if self._listing and number == self._listing[0]:
            with suppress(OutboxFull):  # that part of the inventory then goes again
                self._send_again(spans, self._listing[1], now_s)
        elif number in self.scheduler.pace.flights:  # only the first release lacks a bare greeting
            self.scheduler.use_layers(False, now_s)
        self._answered(number, Down(self._stream, number, 0, 0), now_s)

    def _send_again(self, wanted: list[Span], listed: int, now_s: float) -> None:
        again = self._spool.outbox.unsettle(wanted)
        self._unlisted, self._listing = (self._unlisted or [])[listed:], None
        self._ask_at_s = now_s + (0 if self._unlisted else INVENTORY_EVERY_S)
        if again:
            log.warning("the receiver lacks %d earlier segments; sending them", len(again))
        for segment in again:
            self.scheduler.delivery.add(segment)

    def _settle(self, receipts: list[Receipt]) -> None:
        if not (new := [each for each in receipts if self.scheduler.settle(each.name)]):
            return
        self._spool.settle(new)
        for name, verdict in new:
            if verdict == Verdict.STORED:
                self.traffic.segments_settled += 1
            else:
                self.traffic.segments_rejected += 1
                why = verdict.name.lower().replace("_", " ")
                log.error("the receiver rejected segment %d (%s); it is kept", name.number, why)

    def _erase(self, ranges: dict[str, list[tuple[int, int]]] | None) -> None:
        """Delete an erased patient's segments, given as first and last numbers by stream."""
        spans = [
            Span(bytes.fromhex(stream), *ends)
            for stream, its_ranges in (ranges or {}).items()
            for ends in its_ranges
        ]
        for name in self._spool.outbox.erase(spans):
            self.scheduler.settle(name)
        self._segment.cache_clear()

    def _keep_clock(self, now_s: float) -> None:
        offset, (kept_s, kept_width_s) = self._dating.eras[-1].offset, self._clock_kept
        width_s = offset.high_s - offset.low_s if offset else math.inf
        if now_s - kept_s > KEEP_CLOCK_EVERY_S or width_s < kept_width_s - 1:
            self._clock_kept = now_s, width_s
            with suppress(OutboxFull):
                self._spool.outbox.keep_eras(self._dating.eras)

    def _take_stock(
        self, session: Session, link: Link, now_s: float, *, in_turn: bool = False
    ) -> None:
        """List the settled segments that are kept, a frame at a time, for a receiver to check.

        It may follow a frame `in_turn`, or a link that is always full would never carry it.
        """
        pace = self.scheduler.pace
        if now_s < self._ask_at_s or pace.silent:
            return
        if not (in_turn or pace.has_room(now_s, link.queued_bytes)):
            return
        self._unlisted = self._unlisted or self._spool.outbox.inventory(INVENTORY_STREAMS)
        if not self._unlisted:
            self._ask_at_s = now_s + INVENTORY_EVERY_S
            return
        room = min(pace.frame_bytes(now_s), link.frame_bytes) // 2
        load, spans = self.scheduler.aside(), self._unlisted[: max(room // SPAN.size, 1)]
        body = encode_spans([greeting(self._stream, load.number), *spans])
        self._launch(link, load, session.up.seal(Kind.INVENTORY, body), now_s)
        self._listing = load.number, len(spans)
        self._ask_at_s = pace.answer_due_s(now_s) + ASK_AGAIN_S

    def _size_of(self, name: Name) -> int | None:
        segment = self._segment(name)
        return len(segment.encode()) if segment else None

    def _frame(self, session: Session, load: Load, now_s: float) -> bytes:
        if load.probe:
            hello = encode_spans([greeting(self._stream, load.number)])
            return session.up.seal(Kind.INVENTORY, hello)
        backlog = len(self.scheduler.delivery)
        if not self.scheduler.layered:
            ((_, due),) = load.cuts
            in_doubt = due.acquired_s <= self._spool.outbox.doubt_until_s
            sending = Sending(self._loaded(due), now_s - due.acquired_s, backlog - 1, in_doubt)
            return session.up.seal(Kind.SEGMENT, sending.encode())
        sent = self._dating.date(now_s)
        shift_s, preview = sent.at_s - now_s, load.preview
        up = Up(
            self._stream,
            load.number,
            sent,
            backlog - len(load.cuts),
            round(8 * self.scheduler.pace.rate),
            math.ceil(min((self.scheduler.lasts_s or 0) / 60, LARGEST_COUNT)),
            tuple(notice.moved(shift_s) for notice in load.notices),
            (replace(preview, end_s=preview.end_s + shift_s),) if preview else (),
            tuple(self._slice(*each) for each in load.cuts),
            tuple(self._confirmed.items()),
            self._name_to_give(load, now_s),
        )
        self._confirmed.clear()  # if this frame is lost, the directives come again
        return session.up.seal(Kind.UP, up.encode(), up.nonce)

    def _name_to_give(self, load: Load, now_s: float) -> str:
        """Only what a receiver will take as an ID: it would refuse the frame, alarm and all."""
        if not (load.notices or (load.preview and now_s - self._named_s > NAME_EVERY_S)):
            return ""
        self._named_s, name = now_s, self.patient_id
        return name if name.isprintable() and len(name) <= MAX_ID_CHARACTERS else ""

    def _slice(self, cut: Cut, due: Waiting) -> Slice:
        segment = self._loaded(due)
        encoded = segment.encode()
        data = encoded[cut.start : cut.stop] or segment.digest[:DIGEST_BYTES]
        return Slice(cut.name, len(encoded), cut.start, data, self._dating.date(due.acquired_s))

    def _loaded(self, due: Waiting) -> Segment:
        segment = self._segment(due.name)
        assert segment, "the scheduler has just asked for its size"
        return segment

    def _launch(self, link: Link, load: Load, frame: bytes, now_s: float) -> None:
        self.scheduler.sent(load, len(frame), now_s)
        self._send(link, frame, now_s, urgent=load.urgent)

    def _send(self, link: Link, frame: bytes, now_s: float, *, urgent: bool = False) -> None:
        self.traffic.frames_sent += 1
        self.traffic.bytes_up += len(frame)
        if carried := self._channel(frame) if self._channel else frame:
            link.send(self._keys.device_id, carried, urgent=urgent)
        if self._unanswered_since_s is None:
            self._unanswered_since_s = now_s
        elif now_s - self._unanswered_since_s > SILENCE_S:
            self._unanswered_since_s = math.inf  # said once, until it answers again
            log.warning(
                "no answer from the receiver: is it running on this broker, and is it the one "
                "that issued the code? The signal is kept meanwhile"
            )
