"""A connection to the broker that comes back by itself and keeps nothing.

Each connection gets a new paho client, because an old one would resend its whole queue. What must
arrive is in the outbox, and is sent again from there.
"""

import logging
import socket
import ssl
import threading
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Self

from paho.mqtt import client as paho
from paho.mqtt.enums import MQTTProtocolVersion
from paho.mqtt.reasoncodes import ReasonCode

from leadwire.transport.link import Connected
from leadwire.transport.mqtt.address import ALL_UP, Broker

log = logging.getLogger(__name__)

KEEPALIVE_S = 30
RECEIVER_KEEPALIVE_S = 10  # so that it notices a frozen broker within about 20 s
SUSPICIOUS = 3  # connections in a row that end the same way, before we say what that suggests
UNANSWERED_S = 4.0  # after the broker took our first frame, before we ask it what became of it
RETRY_S = 1.0  # short and steady, since alarms wait for the link's return
TICK_S = 0.25
PATIENCE_S = 5.0  # for any answer from the broker; after it the connection counts as half-open
MOST_PATIENCE_S = 160.0
SLOWER = 4  # a link may become this many times slower than it was, and still count as alive
NO_SUBSCRIBERS = 0x10
SMALLEST_BYTES = 100  # about what signing in takes; the time of anything smaller is only delay

CLOSED = "the connection closed"
OTHER_SCHEMES = {
    "mqtt": "if it expects TLS, start the address with mqtts://, or with wss:// for WebSockets",
    "mqtts": "try mqtt:// if it has no TLS, or wss:// for WebSockets, or give --broker-cert",
    "ws": "try wss:// if it expects TLS, or mqtt://, and check the path",
    "wss": "try ws:// if it has no TLS, or mqtts://, and check the path",
}
CERTIFICATE_CURES = {  # by OpenSSL's code for what is wrong
    9: "set this machine's clock",
    10: "renew it, or set this machine's clock",
    62: "use a name that it is made out to",
    64: "use an address that it is made out to",
}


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
        self._suspicion, self._times = "", 0
        self._heard = False  # anything at all, or why not
        self.on_refusal: Callable[[], None] = lambda: None  # of our user name and password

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
            if not self._heard and (
                frame := connection.taken_before(time.monotonic() - UNANSWERED_S)
            ):
                self._heard = True
                threading.Thread(target=self._inquire, args=[frame], daemon=True).start()
        self._connection = None
        connection.close()
        return connection

    def _hand_over(self, event: Connected | Message) -> None:
        if isinstance(event, Connected):
            log.info("connected to the broker at %s", self._broker)
            self._complaints.clear()
        else:
            self._heard = True
        self._deliver(event)

    def _complain(self, connection: "_Connection") -> None:
        """Say once that the broker is away, and once more if it turns out to refuse us."""
        suspicion = connection.suspicion()
        self._times = self._times + 1 if suspicion == self._suspicion else 1
        self._suspicion = suspicion
        if connection.turned_away:
            self.on_refusal()
        # One such ending may be the link's fault, or an account that is only being made.
        if suspicion and self._times == SUSPICIOUS:
            log.warning("cannot use the broker at %s: %s", self._broker, suspicion)
        about = connection.failure if connection.refused else "away"
        if about not in self._complaints and not connection.turned_away:
            self._complaints.add(about)
            what = "lost" if connection.subscribed else "cannot reach"
            cause = connection.failure
            log.warning("%s the broker at %s (%s); waiting for it", what, self._broker, cause)

    def _inquire(self, frame: Message) -> None:
        """In MQTT 3.1.1 a broker confirms even what it drops. In MQTT 5 it gives the reason."""
        client, reasons = self._broker.client(paho.MQTTv5), list[ReasonCode]()
        client.on_publish = lambda _, __, ___, reason, ____: reasons.append(reason)
        deadline_s = time.monotonic() + self._patience.allowed_s(len(frame.payload))
        with suppress(OSError, ValueError):
            client.connect(self._broker.host, self._broker.port)
            client.publish(frame.topic, frame.payload, qos=1)  # a repeat does no harm
            while not (reasons or client.loop(TICK_S) or time.monotonic() > deadline_s):
                pass
            client.disconnect()
        if reasons and reasons[0].is_failure:
            log.warning(
                "the broker at %s lets us in but refuses the topic %s (%s); check its access "
                "list, which may want the device's ID as --broker-user",
                *(self._broker, frame.topic, reasons[0]),
            )
        elif reasons and reasons[0].value == NO_SUBSCRIBERS:
            log.warning("no receiver listens at %s; start it, or check --broker", self._broker)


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
        self.reached = self.subscribed = self.refused = self.turned_away = False
        self._greeted = self._misunderstood = False
        self._first: Message | None = None
        self._first_taken_s = float("inf")
        self.failure = ""
        self.unconfirmed: deque[int] = deque()  # sizes, oldest first
        self._broker, self._topic, self._deliver = broker, topic, deliver
        self._waiting_since = time.monotonic()
        self._client = client = broker.client(version)
        client.connect_timeout = PATIENCE_S
        client.max_inflight_messages = 0  # the caller bounds what is in flight
        client.on_connect, client.on_subscribe = self._on_connect, self._on_subscribe
        client.on_message, client.on_publish = self._on_message, self._on_publish
        client.on_disconnect = lambda *_: self._fail(CLOSED)

    def open(self) -> None:
        try:
            keepalive_s = RECEIVER_KEEPALIVE_S if self._topic.endswith(ALL_UP) else KEEPALIVE_S
            self._client.connect(self._broker.host, self._broker.port, keepalive_s)
        except ssl.SSLCertVerificationError as error:
            cure = CERTIFICATE_CURES.get(error.verify_code, "give its authority to --broker-ca")
            self._fail(f"{error.verify_message.rstrip('.')}: {cure}", refused=True)
            return
        except OSError as error:
            self._misunderstood = isinstance(
                error, ssl.SSLError | ConnectionResetError | paho.WebsocketConnectionError
            )
            self._fail(error.strerror or str(error))
            return
        self.reached, self._waiting_since = True, time.monotonic()
        try:
            if stream := self._stream():
                stream.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            self._client.loop_start()
        except OSError as error:  # such as too many open files, which may pass
            self._fail(error.strerror or str(error))

    def publish(self, topic: str, payload: bytes, confirm: bool) -> None:
        if confirm:
            if not self.unconfirmed:
                self._waiting_since = time.monotonic()
            self.unconfirmed.append(len(payload))
            self._first = self._first or Message(topic, payload)
        self._client.publish(topic, payload, qos=int(confirm))

    def check(self, now: float) -> None:
        with suppress(IndexError):  # nothing is awaited
            size = self.unconfirmed[0] if self.subscribed else SMALLEST_BYTES
            if now - self._waiting_since > self._patience.allowed_s(size):
                if self.subscribed:  # or an outage would leave us slow to notice its end
                    self._patience.ran_out()
                self._fail("it does not answer")

    def taken_before(self, moment_s: float) -> Message | None:
        """Our first frame, if the broker had confirmed it by then and the line is idle now."""
        return self._first if self._first_taken_s < moment_s and not self.unconfirmed else None

    def suspicion(self) -> str:
        """The mistake that would explain how this connection ended, if it keeps doing so."""
        scheme = self._broker.endpoint.scheme
        if self.turned_away:
            return f"{self.failure}; {self._broker.advice}"
        if self._misunderstood or (self.reached and not self._greeted):
            return f"that port does not seem to speak {scheme}://; {OTHER_SCHEMES[scheme]}"
        if self._first and self._first_taken_s == float("inf") and self.failure == CLOSED:
            return f"it hangs up when we publish to {self._first.topic}; check its access list"
        return ""

    def _stream(self) -> socket.socket | None:
        stream = self._client.socket()
        stream = getattr(stream, "_socket", stream)  # paho's wrapper for WebSockets
        return stream if isinstance(stream, socket.socket) else None

    def close(self) -> None:
        stream = self._stream()
        if not self.failure:
            self._client.disconnect()
        elif stream:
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
        self._greeted = True
        if reason.is_failure:
            self.turned_away = reason in ("Not authorized", "Bad user name or password")
            self._fail(f"it refused us: {reason}", refused=True)
        else:
            client.subscribe(self._topic)

    def _on_subscribe(
        self, client: paho.Client, _: Any, mid: int, reasons: list[ReasonCode], properties: Any
    ) -> None:
        if any(reason.is_failure for reason in reasons):
            self._fail(
                f"it does not let us subscribe to {self._topic}; check its access list",
                refused=True,
            )
        else:
            self._patience.answered(0, time.monotonic() - self._waiting_since)
            self.subscribed = True
            self._deliver(Connected())

    def _on_publish(self, *_: Any) -> None:
        began, self._waiting_since = self._waiting_since, time.monotonic()
        with suppress(IndexError):  # paho also reports what was sent without `confirm`
            self._patience.answered(self.unconfirmed.popleft(), self._waiting_since - began)
            self._first_taken_s = min(self._first_taken_s, self._waiting_since)

    def _on_message(self, client: paho.Client, _: Any, message: paho.MQTTMessage) -> None:
        with suppress(UnicodeDecodeError):  # an exception here would end paho's thread
            self._deliver(Message(message.topic, bytes(message.payload)))
