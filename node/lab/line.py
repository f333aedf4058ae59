"""Modems on a simulated line: in simulated time for experiments, or in real time on pipes."""

import os
import random
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from leadwire.codecs.modem.stream.listener import Listener
from leadwire.dsp.arrays import Floats
from leadwire.dsp.channel import LineFaults, SimulatedLine
from leadwire.transport.link import Message
from leadwire.transport.sound.ports import BLOCK_S, Pipes
from leadwire.transport.sound.station import ModemSettings, Station

# A poor call: steep filters, group delay at both edges, an echo, hum, and a clock that is off.
TELEPHONE_LINE = LineFaults(
    order=6,
    delay_peaks_hz=(400, 3200),
    echoes=((0.006, -0.2),),
    hum_db=-10,
    gain=-0.5,
    clock_ppm=200,
)


@dataclass
class End:
    station: Station
    listener: Listener
    line: SimulatedLine  # by which sound reaches this end
    arrived: list[tuple[float, Message]] = field(default_factory=list)
    playing: Floats = field(default_factory=lambda: np.zeros(0, np.float32))


class Simulation:
    """A gateway and its edges. On a half-duplex line all share one channel, and hear themselves."""

    def __init__(
        self,
        faults: LineFaults,
        settings: ModemSettings,
        *,
        edges: int = 1,
        rate_hz: float = 48_000,
        own_echo: float = 0.0,
        seed: int = 0,
    ) -> None:
        """`own_echo` is the gain at which each end of a full-duplex line hears itself."""
        self._own_echo = 1.0 if settings.half_duplex else own_echo
        self.now_s, self._block = 0.0, round(rate_hz * BLOCK_S)
        self.ends = [
            End(
                Station(settings, rate_hz, upward=number > 0, seed=100 * seed + number),
                Listener(settings.profile, rate_hz, upward=number == 0),
                SimulatedLine(faults, rate_hz, 100 * seed + number),
            )
            for number in range(1 + edges)
        ]
        self.gateway, self.edge = self.ends[:2]

    def set_snr(self, snr_db: float) -> None:
        for end in self.ends:
            end.line.snr_db = snr_db

    def run(self, seconds: float, each_step: Callable[[], object] = lambda: None) -> None:
        for _ in range(round(seconds / BLOCK_S)):
            each_step()
            played = [self._play(end) for end in self.ends]
            self.now_s += BLOCK_S
            for end, sound in zip(self.ends, played, strict=True):
                heard = end.line.carry(np.sum(played, axis=0) - (1 - self._own_echo) * sound)
                for burst in end.listener.hear(heard):
                    events = end.station.hear(burst, self.now_s)
                    end.arrived += [(self.now_s, e) for e in events if isinstance(e, Message)]

    def goodput_bit_per_s(self, seconds: float, settle_s: float = 6.0) -> float:
        """Of the frames that arrive whole while the edge sends as fast as it can."""
        station, draw = self.edge.station, random.Random(0)

        def fill() -> None:
            while station.packer.queued_bytes < 2 * (size := station.frame_bytes(self.now_s)):
                station.packer.add("a" * 16, draw.randbytes(size), False, self.now_s)

        self.run(settle_s, fill)
        before = len(self.gateway.arrived)
        self.run(seconds, fill)
        return 8 * sum(len(each.frame) for _, each in self.gateway.arrived[before:]) / seconds

    def _play(self, end: End) -> Floats:
        if (sound := end.station.speak(self.now_s)) is not None:
            end.playing = np.concatenate([end.playing, sound])
        block, end.playing = end.playing[: self._block], end.playing[self._block :]
        return np.pad(block, (0, self._block - len(block)))


@dataclass(frozen=True)
class PipedLine:
    edge_url: str
    gateway_url: str
    directions: tuple[SimulatedLine, ...]


@contextmanager
def piped_line(folder: Path, faults: LineFaults) -> Iterator[PipedLine]:
    """Two channels between four named pipes in `folder`, which pass sound in real time."""
    paths = [folder / name for name in ("edge.out", "gateway.in", "gateway.out", "edge.in")]
    for path in paths:
        os.mkfifo(path)
    lines = tuple(SimulatedLine(faults, Pipes.rate_hz, seed) for seed in range(2))
    stop = threading.Event()
    with ExitStack() as stack:
        for line, source, sink in zip(lines, paths[::2], paths[1::2], strict=True):
            # Opened both ways, a pipe neither waits for its other end nor minds losing it.
            ends = [os.open(path, os.O_RDWR | os.O_NONBLOCK) for path in (source, sink)]
            for descriptor in ends:
                stack.callback(os.close, descriptor)
            thread = threading.Thread(target=_pass, args=(line, *ends, stop), name="line")
            thread.start()
            stack.callback(thread.join)
            stack.callback(stop.set)
        yield PipedLine(f"pcm:{paths[3]},{paths[0]}", f"pcm:{paths[1]},{paths[2]}", lines)


def _pass(line: SimulatedLine, source: int, sink: int, stop: threading.Event) -> None:
    size, due_s = 2 * round(Pipes.rate_hz * BLOCK_S), time.monotonic()
    while not stop.wait((due_s := due_s + BLOCK_S) - time.monotonic()):
        due_s = max(due_s, time.monotonic() - 2 * BLOCK_S)  # a rush would run the pipe dry
        data = b""
        with suppress(BlockingIOError):
            data = os.read(source, size)
        heard = line.carry(np.frombuffer(data.ljust(size, b"\0"), "<i2") / 32768)
        with suppress(BlockingIOError):  # nobody listens, and the sound is lost as on a real line
            os.write(sink, np.rint(heard * 32767).astype("<i2").tobytes())
