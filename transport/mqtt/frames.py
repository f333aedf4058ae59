"""MQTT as one of the links that carry frames, with the device's ID in the topic."""

from typing import Literal, Self

from leadwire.transport.link import Connected, Deliver, Message
from leadwire.transport.mqtt import link as mqtt
from leadwire.transport.mqtt.address import Broker

Way = Literal["up", "down", "echo"]

FRAME_BYTES = 32_000  # a quarter of what the strictest known broker takes
ANY_DEVICE = "+"


class BrokerLink:
    """Hears one topic of a device, or of all, and says things on another."""

    frame_bytes = FRAME_BYTES
    queued_bytes = 0  # what waits in sockets and routers cannot be seen from here
    bit_per_s = None

    def __init__(
        self,
        broker: Broker,
        deliver: Deliver,
        *,
        hear: Way,
        say: Way,
        device_id: str = ANY_DEVICE,
        share: str | None = None,
    ) -> None:
        self._deliver, self._say = deliver, say
        topic = f"leadwire/v1/{device_id}/{hear}"
        self.client = mqtt.Link(broker, topic, self._hand_over, share=share)

    def __enter__(self) -> Self:
        self.client.__enter__()
        return self

    def __exit__(self, *error: object) -> None:
        self.client.__exit__(*error)

    @property
    def connected(self) -> bool:
        return self.client.connected

    def send(self, device_id: str, frame: bytes, *, urgent: bool = False) -> None:
        topic = f"leadwire/v1/{device_id}/{self._say}"
        self.client.publish(topic, frame, confirm=self._say != "down")

    def _hand_over(self, event: Connected | mqtt.Message) -> None:
        if isinstance(event, Connected):
            self._deliver(event)
        elif len(levels := event.topic.split("/")) == 4:
            self._deliver(Message(levels[2], event.payload))
