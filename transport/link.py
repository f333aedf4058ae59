"""What delivery asks of a link: that it carries frames both ways, most of the time.

The protocol above copes with frames that are lost, repeated or out of order, so a link keeps
nothing and promises nothing. It hands `Connected` and `Message` events to a callback, from a
thread of its own.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol, Self


@dataclass(frozen=True)
class Connected:
    """The link is up. Anything sent before may have been lost."""


@dataclass(frozen=True)
class Message:
    """A frame from or for a device."""

    device_id: str
    frame: bytes


Deliver = Callable[[Connected | Message], None]


class Link(Protocol):
    def __enter__(self) -> Self: ...

    def __exit__(self, *error: object) -> None: ...

    @property
    def connected(self) -> bool:
        """Whether a frame that is sent now has a chance to arrive."""

    @property
    def frame_bytes(self) -> int:
        """The largest frame that travels well. A larger one may still be sent."""

    @property
    def queued_bytes(self) -> int:
        """What has been sent and has not yet left, and so stands in front of an alarm."""

    @property
    def bit_per_s(self) -> float | None:
        """What the link expects to carry of frames, if it knows that by itself."""

    def send(self, device_id: str, frame: bytes, *, urgent: bool = False) -> None:
        """Send without waiting. An urgent frame overtakes the others, where the link allows."""
