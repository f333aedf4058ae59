"""Answering pairing frames, at a pace that makes guessing at invite numbers slow."""

import logging
import time
from collections import deque

from leadwire.codecs.wire.envelope import Kind, kind_of
from leadwire.codecs.wire.pairing_messages import Confirmation, Offer
from leadwire.dsp.errors import FormatError
from leadwire.node.receiver.inbox import Frame, session_for
from leadwire.node.store.database import Store
from leadwire.node.store.invites import answer_offer, confirm_pairing
from leadwire.transport.pairing import device_id_of

log = logging.getLogger(__name__)

MAX_FAILURES = 30  # in any minute; beyond it offers go unanswered, and honest edges retry
FAILURE_WINDOW_S = 60.0


class PairingDesk:
    def __init__(self, store: Store) -> None:
        self._store = store
        self._failed_at_s: deque[float] = deque(maxlen=MAX_FAILURES)

    def reply_to(self, frame: Frame) -> bytes:
        """The frame to send back. Raises FormatError for one that deserves none."""
        if frame.kind == Kind.OFFER:
            return self._answer(frame.device_id, Offer.decode(frame.body))
        confirmation = Confirmation.decode(frame.body)
        with self._store.writing() as db:
            secret = confirm_pairing(db, frame.device_id, confirmation)
        if secret is None:
            raise FormatError("the confirmation proves nothing")
        log.info("paired device %s", frame.device_id)
        return session_for(secret, frame.device_id).down.seal(Kind.HELLO)

    def _answer(self, device_id: str, offer: Offer) -> bytes:
        if device_id_of(offer.public_key) != device_id:
            raise FormatError("the offer's key does not belong to its device")
        failures, now_s = self._failed_at_s, time.monotonic()
        if len(failures) == MAX_FAILURES and now_s - failures[0] < FAILURE_WINDOW_S:
            raise FormatError("too many pairing attempts have failed")
        with self._store.writing() as db:
            reply = answer_offer(db, device_id, offer)
        if kind_of(reply) == Kind.REFUSAL:
            failures.append(now_s)
            log.warning("refused an unknown, used or expired pairing code from %s", device_id)
        return reply
