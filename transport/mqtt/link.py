"""A connection to the broker that comes back by itself and keeps nothing.

Each connection gets a new paho client, because an old one would resend its whole queue. What must
arrive is in the outbox, and is sent again from there.
"""

import logging
import secrets
import socket
import threading
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Self

from paho.mqtt import client as paho
from paho.mqtt.enums import CallbackAPIVersion, MQTTProtocolVersion
from paho.mqtt.reasoncodes import ReasonCode

from leadwire.transport.link import Connected
from leadwire.transport.mqtt.address import Broker

log = logging.getLogger(__name__)

KEEPALIVE_S = 30
RETRY_S = 1.0  # short and steady, since alarms wait for the link's return
TICK_S = 0.25
PATIENCE_S = 5.0  # for any answer from the broker; after it the connection counts as half-open
MOST_PATIENCE_S = 160.0
SLOWER = 4  # a link may become this many times slower than it was, and still count as alive
SMALLEST_BYTES = 100  # about what signing in takes; the time of anything smaller is only delay


@dataclass(frozen=True)
class Message:
    topic: str
    payload: bytes


class Link:
    """Publishes, and hands `Connected` and `Message` events to `deliver` from its own thread."""

    def __init__(
        self,
        broker: Broker,
        topic: str,
        deliver: Callable[[Connected | Message], None],
        *,
        share: str | None = None,
    ) -> None:
        """With `share`, links of that name split the topic's messages, if the broker can."""
        self._broker, self._topic, self._deliver, self._share = broker, topic, deliver, share
        self._connection: _Connection | None = None
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._keep_up, name="mqtt", daemon=True)
        self._complaints: set[str] = set()
        self._patience = _Patience()

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *error: object) -> None:
        self._closing.set()
        self._thread.join(4 * TICK_S)  # not for a connection attempt that hangs

    @property
    def connected(self) -> bool:
        connection = self._connection
        return connection is not None and connection.subscribed and not connection.failure

    def publish(self, topic: str, payload: bytes, *, confirm: bool = False) -> None:
        """Send if the link is up. `confirm` asks for a PUBACK, which shows that the link lives."""
        connection = self._connection
        if connection is not None and self.connected:
            connection.publish(topic, payload, confirm)

    def _keep_up(self) -> None:
        while not self._closing.is_set():
            connection = self._hold(self._share)
            if self._share and connection.reached and not connection.subscribed:
                connection = self._hold(None)  # sharing needs MQTT 5, which not all brokers speak
            if not self._closing.is_set():
                self._complain(connection)
            self._closing.wait(RETRY_S)

    def _hold(self, share: str | None) -> "_Connection":
        """Connect, and return when that connection has ended."""
        topic = f"$share/{share}/{self._topic}" if share else self._topic
        version = paho.MQTTv5 if share else paho.MQTTv311
        connection = _Connection(self._broker, topic, version, self._hand_over, self._patience)
        self._connection = connection
        connection.open()
        while not connection.failure and not self._closing.wait(TICK_S):
            connection.check(time.monotonic())
        self._connection = None
        connection.close()
        return connection

    def _hand_over(self, event: Connected | Message) -> None:
        if isinstance(event, Connected):
            log.info("connected to the broker at %s", self._broker)
            self._complaints.clear()
        self._deliver(event)

    def _complain(self, connection: "_Connection") -> None:
        """Say once that the broker is away, and once more if it turns out to refuse us."""
        about = connection.failure if connection.refused else "away"
        if about not in self._complaints:
            self._complaints.add(about)
            what = "lost" if connection.subscribed else "cannot reach"
            cause = connection.failure
            log.warning("%s the broker at %s (%s); waiting for it", what, self._broker, cause)


class _Patience:
    """How long to wait for the broker. It follows the link, so that slow is not taken for dead."""

    def __init__(self) -> None:
        self._least_s, self._s_per_byte = PATIENCE_S, 0.0

    def allowed_s(self, size: int) -> float:
        return self._least_s + SLOWER * self._s_per_byte * size

    def answered(self, size: int, after_s: float) -> None:
        size = max(size, SMALLEST_BYTES)
        weight = size / (size + 5 * SMALLEST_BYTES)  # a large frame says more about the speed
        self._s_per_byte += weight * (after_s / size - self._s_per_byte)
        if size > SMALLEST_BYTES:
            self._least_s = max(PATIENCE_S, self._least_s / 2, min(self._least_s, 2 * after_s))

    def ran_out(self) -> None:
        self._least_s = min(2 * self._least_s, MOST_PATIENCE_S)


class _Connection:
    """One life of a paho client."""

    def __init__(
        self,
        broker: Broker,
        topic: str,
        version: MQTTProtocolVersion,
        deliver: Callable[[Connected | Message], None],
        patience: _Patience,
    ) -> None:
        self._patience = patience
        self.reached = self.subscribed = self.refused = False
        self.failure = ""
        self.unconfirmed: deque[int] = deque()  # sizes, oldest first
        self._broker, self._topic, self._deliver = broker, topic, deliver
        self._waiting_since = time.monotonic()
        self._client = client = paho.Client(
            CallbackAPIVersion.VERSION2,
            client_id=f"lw{secrets.token_hex(8)}",
            protocol=version,
            reconnect_on_failure=False,
        )
        client.connect_timeout = PATIENCE_S
        client.max_inflight_messages = 0  # the caller bounds what is in flight
        client.on_connect, client.on_subscribe = self._on_connect, self._on_subscribe
        client.on_message, client.on_publish = self._on_message, self._on_publish
        client.on_disconnect = lambda *_: self._fail("the connection closed")
        if broker.user:
            client.username_pw_set(broker.user, broker.password)
        if broker.tls:
            client.tls_set_context(broker.tls)

    def open(self) -> None:
        try:
            self._client.connect(self._broker.host, self._broker.port, KEEPALIVE_S)
        except OSError as error:
            certificate = getattr(error, "verify_message", None)
            self._fail(certificate or error.strerror or str(error), refused=bool(certificate))
            return
        self.reached, self._waiting_since = True, time.monotonic()
        if isinstance(stream := self._client.socket(), socket.socket):
            stream.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._client.loop_start()

    def publish(self, topic: str, payload: bytes, confirm: bool) -> None:
        if confirm:
            if not self.unconfirmed:
                self._waiting_since = time.monotonic()
            self.unconfirmed.append(len(payload))
        self._client.publish(topic, payload, qos=int(confirm))

    def check(self, now: float) -> None:
        with suppress(IndexError):  # nothing is awaited
            size = self.unconfirmed[0] if self.subscribed else SMALLEST_BYTES
            if now - self._waiting_since > self._patience.allowed_s(size):
                if self.subscribed:  # or an outage would leave us slow to notice its end
                    self._patience.ran_out()
                self._fail("it does not answer")

    def close(self) -> None:
        stream = self._client.socket()
        if not self.failure:
            self._client.disconnect()
        elif isinstance(stream, socket.socket):
            with suppress(OSError):
                socket.socket.shutdown(stream, socket.SHUT_RDWR)  # ends paho's thread at once
        with suppress(AttributeError):  # paho's thread may forget itself while we join it
            self._client.loop_stop()
        self._client.on_connect = self._client.on_subscribe = self._client.on_disconnect = None
        self._client.on_message = self._client.on_publish = None  # so its sockets close now

    def _fail(self, cause: str, *, refused: bool = False) -> None:
        if not self.failure:
            self.failure, self.refused = cause, refused

    def _on_connect(
        self, client: paho.Client, _: Any, flags: Any, reason: ReasonCode, properties: Any
    ) -> None:
        self._waiting_since = time.monotonic()
        if reason.is_failure:
            self._fail(f"it refused us: {reason}", refused=True)
        else:
            client.subscribe(self._topic)

    def _on_subscribe(
        self, client: paho.Client, _: Any, mid: int, reasons: list[ReasonCode], properties: Any
    ) -> None:
        if any(reason.is_failure for reason in reasons):
            self._fail(f"it does not let us subscribe to {self._topic}", refused=True)
        else:
            self._patience.answered(0, time.monotonic() - self._waiting_since)
            self.subscribed = True
            self._deliver(Connected())

    def _on_publish(self, *_: Any) -> None:
        began, self._waiting_since = self._waiting_since, time.monotonic()
        with suppress(IndexError):  # paho also reports what was sent without `confirm`
            self._patience.answered(self.unconfirmed.popleft(), self._waiting_since - began)

    def _on_message(self, client: paho.Client, _: Any, message: paho.MQTTMessage) -> None:
        with suppress(UnicodeDecodeError):  # an exception here would end paho's thread
            self._deliver(Message(message.topic, bytes(message.payload)))
