"""An edge that was invited by a link: how it signs in while it pairs, and ever after."""

import json
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Self

from leadwire.codecs.wire.pairing_messages import Reason, Refusal
from leadwire.dsp.errors import LeadwireError
from leadwire.node.edge.keys import Keys, load_keys, save_json
from leadwire.node.store.folder import EDGE_BROKER
from leadwire.transport.link import Connected, Deliver, Message
from leadwire.transport.mqtt.access import Invitation, device_account, signed_in
from leadwire.transport.mqtt.address import Broker
from leadwire.transport.mqtt.frames import FRAME_BYTES, BrokerLink

REFUSED = "if this device was revoked, give it a new link from `leadwire invite --link`"


@dataclass(frozen=True)
class Home:
    """The broker of the site that this edge paired with."""

    url: str
    authority: bytes

    @classmethod
    def load(cls, state: Path) -> "Home | None":
        path = state / EDGE_BROKER
        try:
            saved = json.loads(path.read_bytes())
            return cls(saved["url"], bytes.fromhex(saved["authority"]))
        except FileNotFoundError:
            return None
        except (ValueError, KeyError, TypeError):
            raise LeadwireError(f"{path} is damaged; delete it and give --invite again") from None

    def save(self, state: Path) -> None:
        save_json(state / EDGE_BROKER, {"url": self.url, "authority": self.authority.hex()})

    def broker(self, keys: Keys) -> Broker:
        account = device_account(keys.device_id, keys.shared_secret or b"")
        return signed_in(self.url, self.authority, account, REFUSED)


def home_broker(state: Path, url: str | None = None) -> Broker | None:
    """How an invited edge signs in as itself; None for any other. `url` is a new address."""
    if home := Home.load(state):
        return replace(home, url=url or home.url).broker(load_keys(state))
    return None


class InvitedLink:
    """Uses the invite's account and topics until the edge has paired, and then the edge's own."""

    frame_bytes = FRAME_BYTES
    queued_bytes = 0
    bit_per_s = None

    def __init__(self, state: Path, invitation: Invitation, deliver: Deliver) -> None:
        self._state, self._invitation, self._deliver = state, invitation, deliver
        self._keys, self._pairing = load_keys(state), False
        if self._has_paired():  # a link that stays in a config file is ignored from then on
            self._link = self._own_link(Home.load(state) or self._settle())
        else:
            self._link = self._open(invitation.broker(), invitation.account.name)
            self._link.client.on_refusal = self._give_up_if_expired
            self._pairing = True

    def __enter__(self) -> Self:
        self._link.__enter__()
        return self

    def __exit__(self, *error: object) -> None:
        self._link.__exit__(*error)
        if self._pairing and self._has_paired():
            self._settle()

    @property
    def connected(self) -> bool:
        return self._link.connected

    def send(self, device_id: str, frame: bytes, *, urgent: bool = False) -> None:
        if self._pairing and self._has_paired():  # `Connected` will have this frame sent again
            self._link.__exit__()
            self._link, self._pairing = self._own_link(self._settle()).__enter__(), False
        else:
            name = self._invitation.account.name if self._pairing else device_id
            self._link.send(name, frame, urgent=urgent)

    def _has_paired(self) -> bool:
        assert self._invitation.code
        self._keys = load_keys(self._state)
        return self._keys.has_used(self._invitation.code)

    def _settle(self) -> Home:
        home = Home(self._invitation.url, self._invitation.authority)
        home.save(self._state)
        return home

    def _own_link(self, home: Home) -> BrokerLink:
        return self._open(home.broker(self._keys), self._keys.device_id)

    def _open(self, broker: Broker, name: str) -> BrokerLink:
        return BrokerLink(broker, self._hand_over, hear="down", say="up", device_id=name)

    def _hand_over(self, event: Connected | Message) -> None:
        if isinstance(event, Message):
            event = Message(self._keys.device_id, event.frame)
        self._deliver(event)

    def _give_up_if_expired(self) -> None:
        """The receiver cannot say so itself, since the link's account has ended with the code."""
        attempt, expires_at = self._keys.attempt, self._invitation.expires_at
        if attempt and expires_at and expires_at < datetime.now(UTC):
            refusal = Refusal(attempt.offer.tag, Reason.EXPIRED)
            self._deliver(Message(self._keys.device_id, refusal.encode()))
