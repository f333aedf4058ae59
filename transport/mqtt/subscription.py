"""A plain MQTT topic, read as a serial port is: what a sketch publishes there, as lines."""

import json
import re
from typing import Any
from urllib.parse import unquote, urlsplit

from paho.mqtt import client as paho

from leadwire.dsp.errors import LeadwireError
from leadwire.transport.mqtt.address import Broker

SCHEMES = ("mqtt://", "mqtts://")
KEEPALIVE_S = 10
ANSWER_ROUNDS, ROUND_S = 50, 0.1
FEWEST_IN_A_BATCH = 5  # fewer numbers are more likely a time, a sample and flags


class Topic:
    """The address `mqtt://USER:PASSWORD@HOST:PORT/TOPIC`. As text, it leaves the password out."""

    def __init__(self, url: str) -> None:
        self.broker, self.name = Broker.parse(url), unquote(urlsplit(url).path[1:])
        if not self.name or re.search("[+#\0]", self.name) or "#" in url:
            raise LeadwireError(
                "name the one topic of one patient's board, with no + or #, as in"
                " mqtt://HOST:1883/bed4/ecg"
            )

    def __str__(self) -> str:
        return f"{self.broker}/{self.name}"


class Subscription:
    """Raises OSError when the broker cannot be reached or goes away, as a port does."""

    def __init__(self, topic: Topic) -> None:
        self._lines: list[bytes] = []
        answers: list[Any] = []
        self._client = client = topic.broker.client()
        client.on_connect = lambda _, __, ___, reason, ____: answers.append(reason)
        client.on_subscribe = lambda _, __, ___, reasons, ____: answers.extend(reasons)
        client.on_message = self._on_message
        client.connect(topic.broker.host, topic.broker.port, KEEPALIVE_S)
        client.subscribe(topic.name)
        for _ in range(ANSWER_ROUNDS):
            if client.loop(ROUND_S) or len(answers) > 1:
                break
        if len(answers) < 2 or any(answer.is_failure for answer in answers):
            self.close()
            if refusals := [answer for answer in answers if answer.is_failure]:
                raise LeadwireError(f"{topic} is refused ({refusals[0]}): check user and password")
            raise ConnectionError("no MQTT broker answers")

    def read(self, size: int) -> bytes:
        """The lines of all the messages that have come."""
        before = -1
        while len(self._lines) > before and len(self._lines) < size:
            before = len(self._lines)
            if self._client.loop(0) and not self._lines:
                raise ConnectionError("the broker has gone")
        lines, self._lines = self._lines, []
        return b"".join(lines)

    def write(self, data: bytes) -> None:
        """Nothing is published: other programs read the topic too."""

    def close(self) -> None:
        self._client.disconnect()

    def _on_message(self, _: paho.Client, __: object, message: paho.MQTTMessage) -> None:
        # A retained message is an old one, perhaps another patient's.
        self._lines.append(b"" if message.retain else as_lines(bytes(message.payload)))


def as_lines(payload: bytes) -> bytes:
    """A line for each sample of a message that holds a batch. Any other is a line as it is."""
    payload = payload.strip(b"\0\r\n\t ,;")
    if payload[:1] in b"[{" and b"[" in payload:
        try:
            batch = _longest_list(json.loads(payload))
        except (ValueError, RecursionError):
            batch = []
        if batch:
            return "".join(f"{_line(sample)}\n" for sample in batch).encode()
    cells = re.split(rb"[,; \t]+", payload.strip(b"[]"))
    numeric = all(re.fullmatch(rb"[-+]?[\d.]+|!|nan", cell) for cell in cells)
    return b"\n".join(cells if numeric and len(cells) >= FEWEST_IN_A_BATCH else [payload]) + b"\n"


def _longest_list(value: Any) -> list[Any]:
    """Of lists that are equally long, the one under a key that says ECG."""
    if isinstance(value, dict):
        keys = sorted(value, key=lambda key: not re.search("e[ck]g", key, re.I))
        return max((_longest_list(value[key]) for key in keys), key=len, default=[])
    return value if isinstance(value, list) else []


def _line(sample: Any) -> str:
    if sample is None:
        return "nan"
    return " ".join(sample.split()) if isinstance(sample, str) else json.dumps(sample).strip("[]")
