"""The gateway's main loop."""

import logging
import queue
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

from leadwire.node.gateway.trial import TRIAL_DEVICE, Tally
from leadwire.transport import watchdog
from leadwire.transport.link import Connected, Deliver, Link, Message

log = logging.getLogger(__name__)

TICK_S = 0.25
REMEMBER_S = 3600.0  # for so long after an edge was heard, the hospital's frames go out to it
MOST_EDGES = 256
SHORT_BYTES = 256  # an acknowledgement is shorter, and should not wait behind a long list
QUEUED_EVENTS = 10_000


@dataclass
class Passed:
    """The keys of `leadwire gateway --json`."""

    frames_up: int = 0
    frames_down: int = 0
    bytes_up: int = 0
    bytes_down: int = 0


class Gateway:
    def __init__(
        self, to_edges: Callable[[Deliver], Link], to_broker: Callable[[Deliver], Link]
    ) -> None:
        self.passed = Passed()
        self._events: queue.Queue[tuple[Callable[[Message], None], Message]]
        self._events = queue.Queue(QUEUED_EVENTS)
        self._edges = to_edges(lambda event: self._note(self._pass_up, event))
        self._broker = to_broker(lambda event: self._note(self._pass_down, event))
        self._heard_at_s: dict[str, float] = {}  # the least recent first
        self._tally = Tally()

    def run(self, stop: threading.Event) -> Passed:
        with self._edges, self._broker, watchdog.watched("the gateway") as beat:
            while not stop.is_set():
                beat()
                with suppress(queue.Empty):
                    handle, message = self._events.get(timeout=TICK_S)
                    handle(message)
        return self.passed

    def _note(self, handle: Callable[[Message], None], event: Connected | Message) -> None:
        if isinstance(event, Message):
            with suppress(queue.Full):  # the edge sends again whatever matters
                self._events.put_nowait((handle, event))

    def _pass_up(self, message: Message) -> None:
        device_id = message.device_id
        if device_id == TRIAL_DEVICE:
            self._edges.send(device_id, self._tally.answer(message.frame))
            return
        if not self._knows(device_id):
            log.info("device %s is on the link", device_id)
        self._heard_at_s.pop(device_id, None)
        self._heard_at_s[device_id] = time.monotonic()
        if len(self._heard_at_s) > MOST_EDGES:
            del self._heard_at_s[next(iter(self._heard_at_s))]
        if self._broker.connected:
            self._broker.send(device_id, message.frame)
            self.passed.frames_up += 1
            self.passed.bytes_up += len(message.frame)

    def _pass_down(self, message: Message) -> None:
        """The broker also carries the frames of edges elsewhere, which would fill this link."""
        if self._knows(message.device_id):
            frame = message.frame
            self._edges.send(message.device_id, frame, urgent=len(frame) <= SHORT_BYTES)
            self.passed.frames_down += 1
            self.passed.bytes_down += len(frame)

    def _knows(self, device_id: str) -> bool:
        heard_at_s = self._heard_at_s.get(device_id)
        return heard_at_s is not None and heard_at_s > time.monotonic() - REMEMBER_S
