"""Turning a short one-time code into a strong key: SPAKE2, then proof of the key both ways.

    edge                                   receiver
    Offer(invite, public key, SPAKE2 A) ─▶ spends the code
    checks the proof                    ◀─ Answer(SPAKE2 B, proof)
    Confirmation(proof, signature)      ─▶ installs the key
    installs the key                    ◀─ HELLO, sealed

A device's ID is a hash of its public key. The signature is there so that someone who holds a good
code still cannot pair under the ID of another device.
"""

import base64
import hashlib
import hmac
import re
from contextlib import suppress
from dataclasses import dataclass, field

from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey, Ed25519PublicKey
from spake2 import SPAKE2_A, SPAKE2_B

from leadwire.codecs.pairing_code import PairingCode
from leadwire.codecs.wire.envelope import Kind, Session, derive_key, kind_of
from leadwire.codecs.wire.pairing_messages import Answer, Confirmation, Offer, Reason, Refusal
from leadwire.dsp.errors import FormatError, LeadwireError

RECEIVER_NAME = b"leadwire v1 receiver"
DEVICE_ID_BYTES = 10  # 16 letters and digits

_REFUSALS: dict[int, str] = {
    Reason.UNKNOWN: "the receiver did not issue this pairing code",
    Reason.EXPIRED: "the pairing code has expired",
    Reason.USED: "the pairing code has been tried before, and works only once",
}


class PairingFailed(LeadwireError):
    def __init__(self, cause: str) -> None:
        super().__init__(f"{cause}; get a new one from `leadwire invite`")


def device_id_of(public_key: bytes) -> str:
    return base64.b32encode(hashlib.sha256(public_key).digest()[:DEVICE_ID_BYTES]).decode().lower()


def is_device_id(text: str) -> bool:
    return re.fullmatch("[a-z2-7]{16}", text) is not None


@dataclass(frozen=True)
class Attempt:
    """The edge's one guess. It is saved before it is sent, so that a restart repeats it."""

    offer: Offer
    spake_state: bytes = field(repr=False)

    @classmethod
    def begin(cls, code: PairingCode, identity: Ed25519PrivateKey) -> "Attempt":
        public_key = identity.public_key().public_bytes_raw()
        spake = SPAKE2_A(code.digits.encode(), device_id_of(public_key).encode(), RECEIVER_NAME)
        offer = Offer(code.invite, public_key, spake.start())
        return cls(offer, spake.serialize())

    def confirm(self, answer: Answer, identity: Ed25519PrivateKey) -> tuple[Confirmation, bytes]:
        """The confirmation to send, and the shared secret."""
        secret = _finish(SPAKE2_A.from_serialized(self.spake_state), answer.spake_message)
        if not hmac.compare_digest(answer.proof, derive_key(secret, "receiver proof")):
            raise PairingFailed("the pairing code is wrong, and a code allows one try")
        proof = derive_key(secret, "edge proof")
        return Confirmation(self.offer.invite, proof, identity.sign(proof)), secret


class Exchange:
    """The edge's side as a state machine: send `outgoing` until `hear` returns the secret."""

    def __init__(self, attempt: Attempt, identity: Ed25519PrivateKey) -> None:
        self.outgoing = attempt.offer.encode()
        self._attempt, self._identity = attempt, identity
        self._secret: bytes | None = None
        self._bad_replies: set[bytes] = set()

    def hear(self, frame: bytes) -> bytes | None:
        """Take a frame from the receiver. Raises PairingFailed; ignores what is not for us.

        A receiver of another database may share the broker, and may be the first to reply. So a
        refusal counts only when it comes again, after the right receiver has had its chance.
        """
        try:
            return self._hear(frame)
        except PairingFailed:
            if frame in self._bad_replies:
                raise
            self._bad_replies.add(frame)
            return None

    def _hear(self, frame: bytes) -> bytes | None:
        offer = self._attempt.offer
        with suppress(FormatError):
            if self._secret:
                Session.keyed(self._secret, device_id_of(offer.public_key)).down.open(frame)
                return self._secret
            if kind_of(frame) == Kind.REFUSAL:
                if (refusal := Refusal.decode(frame)).offer_tag == offer.tag:
                    raise PairingFailed(_REFUSALS.get(refusal.reason, "the receiver refused"))
            elif (answered := Answer.decode(frame)).offer_tag == offer.tag:
                confirmation, self._secret = self._attempt.confirm(answered, self._identity)
                self.outgoing = confirmation.encode()
        return None


def answer(code: PairingCode, offer: Offer) -> tuple[Answer, bytes]:
    """The receiver's answer, and the secret that the edge shares if its code was right."""
    spake = SPAKE2_B(code.digits.encode(), device_id_of(offer.public_key).encode(), RECEIVER_NAME)
    message = spake.start()
    secret = _finish(spake, offer.spake_message)
    return Answer(offer.tag, message, derive_key(secret, "receiver proof")), secret


def is_confirmed(secret: bytes, offer: Offer, confirmation: Confirmation) -> bool:
    proof = derive_key(secret, "edge proof")
    try:
        Ed25519PublicKey.from_public_bytes(offer.public_key).verify(confirmation.signature, proof)
    except InvalidSignature:
        return False
    return hmac.compare_digest(confirmation.proof, proof)


def _finish(spake: SPAKE2_A | SPAKE2_B, message: bytes) -> bytes:
    try:
        return bytes(spake.finish(message))
    except Exception:  # the library refuses a bad point with errors that share no other base
        raise FormatError("the pairing message is not a valid SPAKE2 message") from None
