"""The simulated world with real modems and a simulated line in place of its modelled link."""

from leadwire.node.gateway.daemon import SHORT_BYTES
from support.simulation import SimulatedEdge, World


class ModemEnd:
    connected = True

    def __init__(self, line, station):
        self._line, self._station = line, station

    frame_bytes = property(lambda self: self._station.frame_bytes(self._line.now_s))
    queued_bytes = property(lambda self: self._station.queued_bytes(self._line.now_s))
    bit_per_s = property(lambda self: self._station.bit_per_s(self._line.now_s))

    def send(self, device_id, frame, urgent=False):
        self._station.packer.add(device_id, frame, urgent, self._line.now_s)


class ModemWorld(World):
    def __init__(self, store, monkeypatch, line):
        super().__init__(store, monkeypatch)
        self.line = line

    def edge(self, state, recording):
        self.pair(state)
        edge = SimulatedEdge(self, state, recording)
        edge.link = ModemEnd(self.line, self.line.ends[len(self.edges)].station)
        return edge

    def run(self, seconds, each_step=lambda: None):
        def step():
            gateway, *ends = self.line.ends
            for _, message in gateway.arrived:
                self.send_up(message.device_id, message.frame)
            for edge, end in zip(self.edges, ends, strict=True):
                edge.events += [message for _, message in end.arrived]
            for end in self.line.ends:
                end.arrived.clear()
            super(ModemWorld, self).run(0.01, each_step)

        self.line.run(seconds, step)

    def _send_down(self, device_id, frame, urgent=False):
        short = len(frame) <= SHORT_BYTES
        self.line.gateway.station.packer.add(device_id, frame, short, self.line.now_s)
