"""Answering pairing frames, at a pace that makes guessing at invite numbers slow."""

import logging
import time
from collections.abc import Callable

from leadwire.codecs.wire.envelope import Kind, kind_of
from leadwire.codecs.wire.pairing_messages import Confirmation, Offer, Reason, Refusal
from leadwire.dsp.errors import FormatError
from leadwire.node.receiver.inbox import Frame, session_for
from leadwire.node.store.database import Store
from leadwire.node.store.invites import answer_offer, confirm_pairing
from leadwire.transport.pairing import device_id_of

log = logging.getLogger(__name__)

MAX_FAILURES = 30  # in any minute; beyond it offers go unanswered, and honest edges retry
FAILURE_WINDOW_S = 60.0
# A receiver with another database may share the broker. An edge that it answers stops offering.
OTHERS_TURN_S = 5.0


class PairingDesk:
    def __init__(self, store: Store, clock: Callable[[], float] = time.monotonic) -> None:
        self._store, self._clock = store, clock
        self._refused: dict[bytes, float] = {}  # when each failed offer was first heard

    def reply_to(self, frame: Frame) -> bytes:
        """The frame to send back. Raises FormatError for one that deserves none.

        An invited edge pairs on a borrowed topic, so its ID comes from its key, not from `frame`.
        """
        if frame.kind == Kind.OFFER:
            return self._answer(Offer.decode(frame.body))
        confirmation = Confirmation.decode(frame.body)
        with self._store.writing() as db:
            paired = confirm_pairing(db, confirmation)
        if paired is None:
            raise FormatError("the confirmation proves nothing")
        device_id, secret = paired
        log.info("paired device %s", device_id)
        return session_for(secret, device_id).down.seal(Kind.HELLO)

    def _answer(self, offer: Offer) -> bytes:
        device_id, now_s = device_id_of(offer.public_key), self._clock()
        recent = self._refused.items()
        self._refused = {tag: at_s for tag, at_s in recent if now_s - at_s < FAILURE_WINDOW_S}
        if len(self._refused) >= MAX_FAILURES and offer.tag not in self._refused:
            raise FormatError("too many pairing attempts have failed")
        with self._store.writing() as db:
            reply = answer_offer(db, device_id, offer)
        if kind_of(reply) == Kind.REFUSAL:
            first_heard_s = self._refused.setdefault(offer.tag, now_s)
            unknown = Refusal.decode(reply).reason == Reason.UNKNOWN
            if unknown and now_s - first_heard_s < OTHERS_TURN_S:
                raise FormatError("the code may be another receiver's")
            log.warning("refused an unknown, used or expired pairing code from %s", device_id)
        return reply
