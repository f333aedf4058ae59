"""Opening a board at any kind of address, and the edge's memory of the boards that it has read."""

import json
import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from leadwire.device.port import is_port, is_tcp
from leadwire.device.reader.identity import Identity
from leadwire.dsp.errors import LeadwireError
from leadwire.node.edge.keys import save_json
from leadwire.transport.mqtt.subscription import SCHEMES, Subscription, Topic

KNOWN_BOARDS = "boards.json"
ANY_BOARD = "any"


def reach(source: str) -> tuple[str, Callable[[], Any] | None]:
    """A board's address without a password, and how to connect if pyserial cannot."""
    if not source.lower().startswith(SCHEMES):
        return source, None
    topic = Topic(source)
    return str(topic), partial(Subscription, topic)


def identity_at(address: str, asked: str | None, remembered: str = "") -> Identity:
    """On a network, where an address may pass to another board, the first to answer is kept."""
    if asked is None:
        return Identity(remembered, pin=True) if is_tcp(address) else Identity()
    if asked.lower() == ANY_BOARD:
        return Identity()
    if not re.fullmatch("[0-9a-f]{12}", board := re.sub("[:-]", "", asked.strip().lower())):
        raise LeadwireError(f"--board takes the 12 hex digits that a board prints, or {ANY_BOARD}")
    return Identity(board)


@dataclass(frozen=True)
class KnownBoards:
    """The addresses that have given this edge signal, each with its board's identity, if any."""

    state: Path

    def identities(self) -> dict[str, str]:
        path = self.state / KNOWN_BOARDS
        try:
            return dict(json.loads(path.read_bytes())) if path.exists() else {}
        except (ValueError, TypeError):
            raise LeadwireError(f"{path} is damaged; delete it, and give --board") from None

    def is_board(self, source: str) -> bool:
        """A link to a port goes with its board, and is then known only by having been used."""
        return is_port(source) or (not Path(source).is_file() and source in self.identities())

    def remember(self, address: str, board: str) -> None:
        if (known := self.identities()).get(address) != board:
            with suppress(OSError):  # a full disk must not stop the recording
                save_json(self.state / KNOWN_BOARDS, known | {address: board})
