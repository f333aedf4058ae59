"""The edge's dealings with the receiver: pairing, then sending segments until each is settled."""

import logging
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

from leadwire.codecs.wire.envelope import Kind, Session
from leadwire.codecs.wire.messages import (
    Receipt,
    Sending,
    Verdict,
    decode_receipts,
    decode_spans,
    encode_spans,
)
from leadwire.codecs.wire.notices import Notice
from leadwire.dsp.errors import FormatError
from leadwire.node.edge.keys import Keys
from leadwire.node.edge.spool import Lost, Spool
from leadwire.transport.delivery import Delivery, Waiting
from leadwire.transport.link import Connected, Message
from leadwire.transport.outbox import OutboxFull
from leadwire.transport.pairing import Exchange

log = logging.getLogger(__name__)

Event = Connected | Message | Waiting | Lost | Notice

ASK_AGAIN_S = 3.0  # for pairing frames and the inventory, until they are answered
INVENTORY_EVERY_S = 600.0
INVENTORY_STREAMS = 2048
SILENCE_S = 20.0  # without any answer, before the user is told


@dataclass
class Traffic:
    segments_settled: int = 0
    segments_rejected: int = 0
    frames_sent: int = 0
    bytes_up: int = 0
    bytes_down: int = 0


class Uplink:
    """Is told events and the time, and calls `send` with frames. It does no networking itself."""

    def __init__(
        self, keys: Keys, spool: Spool, send: Callable[[bytes], None], *, pair: bool
    ) -> None:
        self.traffic, self.delivery, self.revoked = Traffic(), Delivery(), False
        self._keys, self._spool, self._publish = keys, spool, send
        self._exchange = Exchange(keys.attempt, keys.identity) if pair and keys.attempt else None
        self._ask_at_s = 0.0
        self._inventory_answered = False
        self._unanswered_since_s: float | None = None
        for segment in spool.outbox.unsettled():
            self.delivery.add(segment)

    @property
    def settled(self) -> bool:
        """Whether the receiver has answered for every segment, old ones included."""
        return not self.delivery and self._inventory_answered

    @property
    def unpaired(self) -> bool:
        return not (self._keys.session or self._exchange)

    def hear(self, event: Event, now_s: float) -> None:
        match event:
            case Waiting():
                self.delivery.add(event)
            case Lost(name):
                self.delivery.forget(name)
            case Connected():
                self._start_over()
            case Message(_, frame):
                self.traffic.bytes_down += len(frame)
                if self._exchange:
                    self._hear_pairing(self._exchange, frame)
                elif self._keys.session:
                    with suppress(FormatError):  # anyone can publish on our topic
                        self._hear_sealed(*self._keys.session.down.open(frame), now_s)

    def speak(self, now_s: float, *, link_busy: bool) -> None:
        """Send whatever is due. Call it only while the link is up."""
        ask = now_s >= self._ask_at_s and not link_busy
        if ask:
            self._ask_at_s = now_s + ASK_AGAIN_S
        if self._exchange:
            if ask:
                self._send(self._exchange.outgoing, now_s)
        elif (session := self._keys.session) and not self.revoked:
            for segment in self.delivery.due(now_s, link_busy=link_busy):
                self._send_segment(session, segment, now_s)
            if ask:
                inventory = encode_spans(self._spool.outbox.inventory(INVENTORY_STREAMS))
                self._send(session.up.seal(Kind.INVENTORY, inventory), now_s)

    def _start_over(self) -> None:
        self.delivery.restart()
        self._ask_at_s, self._inventory_answered, self._unanswered_since_s = 0.0, False, None

    def _hear_pairing(self, exchange: Exchange, frame: bytes) -> None:
        before = exchange.outgoing
        if secret := exchange.hear(frame):
            self._keys, self._exchange = self._keys.paired(secret), None
            log.info("paired as device %s", self._keys.device_id)
        if secret or exchange.outgoing != before:
            self._start_over()

    def _hear_sealed(self, kind: Kind, body: bytes, now_s: float) -> None:
        self._unanswered_since_s = None
        if kind == Kind.RECEIPTS:
            self._settle(decode_receipts(body), now_s)
        elif kind == Kind.WANTED:
            self._send_again(body, now_s)
        elif kind == Kind.HELLO:
            self._start_over()
        elif kind == Kind.REVOKED:
            self.revoked = True

    def _settle(self, receipts: list[Receipt], now_s: float) -> None:
        new = [receipt for receipt in receipts if self.delivery.settle(receipt.name, now_s)]
        self._spool.settle(new)
        for name, verdict in new:
            if verdict == Verdict.STORED:
                self.traffic.segments_settled += 1
            else:
                self.traffic.segments_rejected += 1
                why = verdict.name.lower().replace("_", " ")
                log.error("the receiver rejected segment %d (%s); it is kept", name.number, why)

    def _send_again(self, wanted: bytes, now_s: float) -> None:
        with suppress(OutboxFull):  # the inventory then goes again
            again = self._spool.outbox.unsettle(decode_spans(wanted))
            self._inventory_answered, self._ask_at_s = True, now_s + INVENTORY_EVERY_S
            if again:
                log.warning("the receiver lacks %d earlier segments; sending them", len(again))
            for segment in again:
                self.delivery.add(segment)

    def _send_segment(self, session: Session, due: Waiting, now_s: float) -> None:
        try:
            segment = self._spool.load(due.name)
        except FormatError:
            log.error("segment %d is damaged on disk and cannot be sent", due.name.number)
            self.traffic.segments_rejected += 1
            segment = None
        if segment is None:
            self.delivery.forget(due.name)
            return
        in_doubt = due.acquired_s <= self._spool.outbox.doubt_until_s
        sending = Sending(segment, now_s - due.acquired_s, len(self.delivery) - 1, in_doubt)
        self._send(session.up.seal(Kind.SEGMENT, sending.encode()), now_s)

    def _send(self, frame: bytes, now_s: float) -> None:
        self.traffic.frames_sent += 1
        self.traffic.bytes_up += len(frame)
        self._publish(frame)
        if self._unanswered_since_s is None:
            self._unanswered_since_s = now_s
        elif now_s - self._unanswered_since_s > SILENCE_S:
            self._unanswered_since_s = float("inf")  # said once, until it answers again
            log.warning(
                "no answer from the receiver: is it running on this broker, and is it the one "
                "that issued the code? The signal is kept meanwhile"
            )
