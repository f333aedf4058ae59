"""The real edge's uplink and the real receiver, joined by a modelled link, in simulated time."""

import heapq
import itertools
import math
import os
import random
import types
from dataclasses import dataclass, replace
from datetime import UTC, datetime

from leadwire.codecs.wire.messages import Flags
from leadwire.node.edge.bedside import Bedside
from leadwire.node.edge.cutter import Piece
from leadwire.node.edge.directives import Directives
from leadwire.node.edge.documents import Stream
from leadwire.node.edge.gauge import Gauge
from leadwire.node.edge.keys import load_keys
from leadwire.node.edge.previewer import Previewer
from leadwire.node.edge.spool import Spool
from leadwire.node.edge.uplink import Uplink
from leadwire.node.edge.watch import Report
from leadwire.node.receiver import daemon
from leadwire.node.receiver.status import device_statuses
from leadwire.node.store import clock
from leadwire.node.store.tables.devices import devices
from leadwire.transport.dating import Dating
from leadwire.transport.link import Connected, Message
from leadwire.transport.mqtt.address import Broker
from leadwire.transport.outbox import Outbox

BEGAN_S = 1_800_000_000.0
MQTT_BYTES = 38
STEP_S = 0.25


@dataclass
class Pipe:
    """One direction: a queue without end, drained at a steady rate, then a delay."""

    bit_per_s: float = 1e7
    delay_s: float = 0.02
    loss: float = 0.0
    jitter_s: float = 0.0
    carried: int = 0
    idle_s: float = 0.0

    def arrival_s(self, size, now_s, draw):
        self.carried += size + MQTT_BYTES
        self.idle_s = max(self.idle_s, now_s) + 8 * (size + MQTT_BYTES) / self.bit_per_s
        lost = draw.random() < self.loss
        return None if lost else self.idle_s + self.delay_s + self.jitter_s * draw.random()


class End:
    connected, frame_bytes, queued_bytes, bit_per_s = True, 32_000, 0, None

    def __init__(self, send):
        self.send = send


class World:
    def __init__(self, store, monkeypatch, bit_per_s=1e7, seed=0):
        self.store, self.now_s, self.draw = store, BEGAN_S, random.Random(seed)
        self.up, self.down = Pipe(bit_per_s), Pipe(bit_per_s)
        self.edges, self.frames, self.largest_frame = [], [], math.inf
        self.hangs_up = True  # on a frame that is too large; or else the broker only drops it
        self._due, self._order = [], itertools.count()
        told = types.SimpleNamespace(now=lambda zone: datetime.fromtimestamp(self.now_s, zone))
        monkeypatch.setattr(clock, "datetime", told)
        monkeypatch.setattr(daemon, "time", types.SimpleNamespace(monotonic=lambda: self.now_s))
        monkeypatch.setattr(daemon, "TICK_S", 0)
        monkeypatch.setattr(daemon, "BATCH_S", 60)
        self.receiver = daemon.Receiver(store, Broker("127.0.0.1", 1))
        self.receiver._link = End(self._send_down)

    @property
    def now(self):
        return datetime.fromtimestamp(self.now_s, UTC)

    def pair(self, state):
        state.mkdir()
        keys = load_keys(state).paired(os.urandom(32))
        row = {"id": keys.device_id, "label": "", "secret": keys.shared_secret}
        with self.store.writing() as db:
            db.execute(devices.insert().values(**row, paired_at=self.now))
        return keys.device_id

    def status(self):
        with self.store.reading() as db:
            (status,) = device_statuses(db)
        return status

    def run(self, seconds, each_step=lambda: None, tick_s=0.05):
        until_s = self.now_s + seconds
        while self.now_s < until_s:
            self.now_s += tick_s
            heard = False
            while self._due and self._due[0][0] <= self.now_s:
                _, _, upward, message = heapq.heappop(self._due)
                heard |= upward
                for edge in () if upward else self.edges:
                    edge.uplink.hear(message, edge.seconds())
                if upward:
                    self.receiver._inbox.put(message)
            if heard:
                self.receiver.step()
            for edge in self.edges:
                edge.step()
            each_step()

    def send_up(self, device_id, frame, urgent=False):
        self.frames.append(frame)
        if len(frame) > self.largest_frame:
            for edge in self.edges if self.hangs_up else ():
                edge.events.append(Connected())
        else:
            self._carry(self.up, Message(device_id, frame))

    def _send_down(self, device_id, frame, urgent=False):
        self._carry(self.down, Message(device_id, frame))

    def _carry(self, pipe, message):
        if (at_s := pipe.arrival_s(len(message.frame), self.now_s, self.draw)) is not None:
            heapq.heappush(self._due, (at_s, next(self._order), pipe is self.up, message))


class SimulatedEdge:
    """One start of an edge. It plays `recording` in real time, as a board would."""

    def __init__(self, world, state, recording, wrong_by_s=0.0, boot="boot"):
        self.world, self.recording, self.wrong_by_s = world, recording, wrong_by_s
        keys, self.events = load_keys(state), [Connected()]
        self.outbox = Outbox(state / "outbox.db", keys.outbox_envelope, 10**9)
        self.outbox._db.execute("PRAGMA synchronous = OFF")
        dating = Dating(self.outbox.adopt_clock(boot, wrong_by_s, self.seconds()))
        self.spool, self.previewer = Spool(self.outbox, self.events.append), Previewer()
        self.stream, self.directives = Stream(keys.device_id), Directives(state)
        parts = self.stream.token, self.spool, self.previewer, dating, self.directives
        self.uplink, self.link = Uplink(keys, *parts), End(world.send_up)
        self.run, self.began_s, self.position, self.cut_at = os.urandom(8), self.seconds(), 0, 0
        self.bedside = Bedside(keys, self.outbox, self, self.directives, self.events.append)
        self.alarm, self.gauge = False, Gauge(self.bedside, self.uplink)
        world.edges.append(self)

    def seconds(self):
        return self.world.now_s + self.wrong_by_s

    def stop(self):
        self.world.edges.remove(self)
        self.outbox.close()

    def step(self):
        rate_hz, length = self.recording.rate_hz, self.recording.length
        while self.position < length:
            stop = min(self.position + round(STEP_S * rate_hz), length)
            if self.began_s + stop / rate_hz > self.seconds():
                break
            self.previewer.feed(self._piece(self.position, stop), 72.0)
            self.position = stop
            if stop - self.cut_at >= 5 * rate_hz or stop == length:
                piece, self.cut_at = self._piece(self.cut_at, stop), stop
                segment = self.stream.compose(piece, Report(alarm=self.alarm))
                self.spool.put_from_board(segment, piece.acquired_s)
                self.gauge.live_bytes += len(segment.bundle)
                self.alarm = False
        self.gauge.read(self.link.connected, in_memory=False)
        while self.events:
            self.uplink.hear(self.events.pop(0), self.seconds())
        if self.link.connected:
            self.uplink.speak(self.link, self.seconds())

    def _piece(self, start, stop):
        rate_hz = self.recording.rate_hz
        began = datetime.fromtimestamp(self.began_s + start / rate_hz, UTC)
        signal = replace(self.recording.cut(start, stop), start=began)
        flags = Flags.LIVE | Flags.EDGE_CLOCK
        return Piece(signal, self.run, start, self.began_s + stop / rate_hz, flags)
