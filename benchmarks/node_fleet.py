"""Many edges, simulated from one connection to the broker.

The edge's own code makes the segments of a few MIT-BIH records beforehand. Each device sends one of
these records, under a patient ID and UIDs of its own, a segment to a frame as on a good link.
"""

import base64
import os
import threading
import time
from dataclasses import dataclass, replace
from functools import cache

import zstandard
from node_rig import DATA, Site, dated, first_lead

from leadwire.codecs.dicom import read_waveform
from leadwire.codecs.packing import inflate
from leadwire.codecs.recording import SEGMENT_S
from leadwire.codecs.wire import bundle
from leadwire.codecs.wire.envelope import Kind, Session
from leadwire.codecs.wire.layers import Dated, Down, Slice, Up
from leadwire.codecs.wire.messages import TOKEN_BYTES, Flags, Name, Segment
from leadwire.dsp.ecg import Limits
from leadwire.node.edge.cutter import Piece, cut
from leadwire.node.edge.documents import Stream
from leadwire.node.store.clock import now
from leadwire.node.store.database import Store
from leadwire.node.store.tables.devices import devices
from leadwire.transport.mqtt.address import Broker, up_topic
from leadwire.transport.mqtt.link import Link, Message
from support import wait_until

RECORDS = 8
IN_FLIGHT = 400  # segments of a burst


@dataclass(frozen=True)
class Model:
    """A segment, opened so that its patient ID and UIDs can be replaced."""

    segment: Segment
    text: bytes
    packed: bytes
    patient_id: bytes
    uid: bytes


@cache
def models(count: int) -> list[list[Model]]:
    """So many segments of each record."""
    headers = sorted((DATA / "mitdb").glob("*.hea"))
    return [_models_of(each.stem, count) for each in headers[:: len(headers) // RECORDS][:RECORDS]]


def _models_of(record: str, count: int) -> list[Model]:
    signal = dated(first_lead(f"mitdb/{record}", 0, SEGMENT_S * count))
    stream, made, uid = Stream("model"), [], ""
    for piece, report in cut([Piece(signal, bytes(TOKEN_BYTES), 0, 0, Flags.LIVE)], Limits()):
        segment = stream.compose(piece, report)
        uid = uid or read_waveform(bundle.unpack_bundle(segment.bundle)[0]).identity.study_uid
        rest, packed = bundle.split_bundle(segment.bundle)
        text = inflate(rest[bundle.HEADER.size :], bundle.MAX_TEXT_BYTES, bundle._dictionary())
        made.append(Model(segment, text, packed, signal.patient.id.encode(), uid.encode()))
    return made


class Fleet:
    """Paired devices that publish segments and time their receipts."""

    def __init__(self, site: Site, store: Store, count: int, segments: int) -> None:
        secret, self.count, self._models = os.urandom(32), count, models(segments)
        self._names = [base64.b32encode(os.urandom(10)).decode().lower() for _ in range(count)]
        with store.writing() as db:
            paired = {"label": "", "secret": secret, "paired_at": now()}
            db.execute(devices.insert(), [{"id": name, **paired} for name in self._names])
        self._sessions = {name: Session.keyed(secret, name) for name in self._names}
        self._compressor = zstandard.ZstdCompressor(3, bundle._dictionary())
        self._room = threading.Semaphore(IN_FLIGHT)
        self.unanswered: dict[Name, float] = {}
        self.waits_s: list[float] = []
        link = Link(Broker.parse(site.broker), "leadwire/v1/+/down", self._hear)
        self._link = site.enter_context(link)
        wait_until(lambda: self._link.connected)

    def segment(self, turn: int) -> Segment:
        """The devices take turns."""
        number, device = divmod(turn, self.count)
        model, own = self._models[device % RECORDS][number], b"%07d" % device
        text = model.text.replace(model.uid, model.uid[:-7] + own)
        text = self._compressor.compress(text.replace(model.patient_id, b"MRN-" + own))
        whole = bundle.HEADER.pack(bundle.VERSION, len(text)) + text + model.packed
        token = (1 + device).to_bytes(TOKEN_BYTES)
        return replace(model.segment, name=Name(token, number), run=token, bundle=whole)

    def frame(self, turn: int, acquired_s: float) -> tuple[Name, str, bytes]:
        segment, device_id = self.segment(turn), self._names[turn % self.count]
        encoded, acquired, sent = (
            segment.encode(),
            *(Dated(at_s, at_s - 0.05, at_s + 0.05) for at_s in (acquired_s, time.time())),
        )
        whole = Slice(segment.name, len(encoded), 0, encoded, acquired)
        up = Up(*segment.name, sent, slices=(whole,))
        sealed = self._sessions[device_id].up.seal(Kind.UP, up.encode(), up.nonce)
        return segment.name, up_topic(device_id), sealed

    def send(self, name: Name, topic: str, frame: bytes) -> None:
        self.unanswered[name] = time.monotonic()
        self._link.publish(topic, frame)

    def burst(self, turns: range, began_s: float) -> float:
        """Segments a second, when a backlog since `began_s` is sent as fast as it is answered."""
        frames = [self.frame(turn, began_s + SEGMENT_S * (turn // self.count)) for turn in turns]
        first_s = time.monotonic()
        for frame in frames:
            assert self._room.acquire(timeout=60)
            self.send(*frame)
        wait_until(lambda: not self.unanswered)
        return len(frames) / (self._answered_s - first_s)

    def _hear(self, event: object) -> None:
        if isinstance(event, Message):
            kind, body = self._sessions[event.topic.split("/")[2]].down.open(event.payload)
            for receipt in Down.decode(body).receipts if kind == Kind.DOWN else ():
                assert not receipt.verdict
                self._answered_s = time.monotonic()
                self.waits_s.append(self._answered_s - self.unanswered.pop(receipt.name))
                self._room.release()
