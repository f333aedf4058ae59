"""The edge's key file: who it is, the key of its outbox, and the secret of its pairing."""

import hmac
import json
import logging
import os
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from leadwire.codecs.pairing_code import PairingCode
from leadwire.codecs.wire.envelope import Envelope, Session, derive_key
from leadwire.codecs.wire.pairing_messages import Offer
from leadwire.dsp.errors import LeadwireError
from leadwire.node.store.folder import EDGE_KEYS, OUTBOX, private_file
from leadwire.transport.pairing import Attempt, device_id_of

log = logging.getLogger(__name__)

VERSION = 1


@dataclass(frozen=True, repr=False)
class Keys:
    """Each method that returns new `Keys` has saved them first, or said that it could not."""

    path: Path
    own_secret: bytes
    shared_secret: bytes | None = None
    used_codes: tuple[str, ...] = ()  # as fingerprints
    attempt: Attempt | None = None
    attempt_code: str | None = None

    @cached_property
    def identity(self) -> Ed25519PrivateKey:
        return Ed25519PrivateKey.from_private_bytes(derive_key(self.own_secret, "identity"))

    @cached_property
    def device_id(self) -> str:
        return device_id_of(self.identity.public_key().public_bytes_raw())

    @cached_property
    def session(self) -> Session | None:
        return Session.keyed(self.shared_secret, self.device_id) if self.shared_secret else None

    @property
    def outbox_envelope(self) -> Envelope:
        return Envelope.keyed(self.own_secret, self.device_id, "outbox")

    def fingerprint(self, content: bytes) -> str:
        """Recognises a code or a patient again without storing it."""
        return hmac.digest(derive_key(self.own_secret, "fingerprint"), content, "sha256").hex()

    def has_used(self, code: PairingCode) -> bool:
        return self.fingerprint(code.digits.encode()) in self.used_codes

    def trying(self, code: PairingCode) -> "Keys":
        """Keys with an attempt at this code: the same attempt as before a restart, if any."""
        fingerprint = self.fingerprint(code.digits.encode())
        if fingerprint == self.attempt_code:
            return self
        attempt = Attempt.begin(code, self.identity)
        return _saved(replace(self, attempt=attempt, attempt_code=fingerprint))

    def paired(self, shared_secret: bytes) -> "Keys":
        used = (*self.used_codes, str(self.attempt_code))
        keys = Keys(self.path, self.own_secret, shared_secret, used)
        try:
            _saved(keys)
        except OSError as error:  # a full disk must not keep the signal from going
            log.error("the pairing is not saved (%s); give the code again at the next start", error)
        return keys


def load_keys(folder: Path) -> Keys:
    """The keys in a state folder, made on first use."""
    path = folder / EDGE_KEYS
    if not path.exists():
        if (folder / OUTBOX).exists():
            raise LeadwireError(f"{path} is missing and the outbox needs it; restore it")
        return _saved(Keys(path, os.urandom(32)))
    try:
        saved = json.loads(private_file(path).read_bytes())
        if saved["version"] > VERSION:
            raise LeadwireError(f"{path} was written by a newer leadwire; upgrade this one")
        attempt = saved["attempt"] and Attempt(
            Offer.decode(bytes.fromhex(saved["attempt"]["offer"])),
            bytes.fromhex(saved["attempt"]["spake_state"]),
        )
        return Keys(
            path,
            bytes.fromhex(saved["own_secret"]),
            saved["shared_secret"] and bytes.fromhex(saved["shared_secret"]),
            tuple(saved["used_codes"]),
            attempt,
            saved["attempt"]["code"] if attempt else None,
        )
    except (ValueError, KeyError, TypeError):
        raise LeadwireError(f"{path} is damaged; restore it from a backup") from None


def _saved(keys: Keys) -> Keys:
    attempt = keys.attempt and {
        "code": keys.attempt_code,
        "offer": keys.attempt.offer.encode().hex(),
        "spake_state": keys.attempt.spake_state.hex(),
    }
    content = {
        "version": VERSION,
        "own_secret": keys.own_secret.hex(),
        "shared_secret": keys.shared_secret and keys.shared_secret.hex(),
        "used_codes": keys.used_codes,
        "attempt": attempt,
    }
    save_json(keys.path, content)
    return keys


def save_json(path: Path, content: object) -> None:
    """Replace a private file, whole or not at all."""
    draft = private_file(path.with_suffix(".new"))
    with draft.open("w") as file:
        json.dump(content, file, indent=2)
        file.flush()
        os.fsync(file.fileno())
    draft.replace(path)
    if os.name == "posix":  # the new name must outlast a power cut too
        folder = os.open(path.parent, os.O_RDONLY)
        os.fsync(folder)
        os.close(folder)
