"""The simulator on a pseudo-terminal, where a reader cannot tell it from a board."""

import contextlib
import os
import select
import threading
import time
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta
from itertools import groupby, pairwise
from typing import Any, Self

import numpy as np

from leadwire.codecs.recording import Recording
from leadwire.device.frames import FRAMES_PER_S, MID_SCALE, Frame, first_sample
from leadwire.device.reader.chunks import TOP_OUTPUT_HZ, Chunk
from leadwire.device.virtual.simulator import Simulator
from leadwire.dsp.arrays import Floats
from leadwire.dsp.errors import SignalError
from leadwire.dsp.resample import REACH, decimate

BOOT_TEXT = b"\r\nrst:0x1 (POWERON_RESET),boot:0x13 (SPI_FAST_FLASH_BOOT)\r\nentry 0x400805f0\r\n"
WRONG_BAUD = bytes(0x80 | byte * 37 & 0xF8 for byte in range(256))  # what a UART makes of it
BACKLOG_BYTES = 1 << 18  # about what a USB adapter's driver holds for a reader that is busy
IDLE_S = 0.02


class VirtualBoard:
    """A board at `port` that plays a recording over and over. `options` go to `Simulator`.

    It starts when a reader first opens the port, as a real one resets. At a `speed` above 1 the
    reader must use `now` as its clock. With `keep`, all frames are kept for `sent`.
    """

    def __init__(
        self, recording: Recording, *, speed: float = 1.0, keep: bool = False, **options: Any
    ) -> None:
        import tty  # here, since Windows has none and can still use the simulator

        self.simulator = Simulator(recording, **options)
        self.baud = self.simulator.baud
        self._speed, self._keep = speed, keep
        self._kept: list[Frame] = []
        self._steps = 0
        self._began = datetime.now(UTC)
        self._master, slave = os.openpty()
        self.port = os.ttyname(slave)
        tty.setraw(slave)
        os.close(slave)
        os.set_blocking(self._master, False)
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._run, name="virtual board", daemon=True)
        self._thread.start()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        if not self._closing.is_set():
            self._closing.set()
            self._thread.join()
            os.close(self._master)

    @property
    def frames(self) -> list[Frame]:
        """All that it has sent, if it was made with `keep`."""
        return self._kept[:]

    def now(self) -> datetime:
        """The time in the board's world, which passes `speed` times faster than ours."""
        if self._speed == 1:
            return datetime.now(UTC)
        return self._began + timedelta(seconds=self._steps / FRAMES_PER_S)

    def clean(self, chunk: Chunk) -> Floats:
        """What a chunk would hold, in counts, if the converter added no noise."""
        times_s = (chunk.first + np.arange(chunk.recording.length)) / chunk.recording.rate_hz
        return MID_SCALE + self.simulator.front_end.counts(times_s)

    def sent(self, chunk: Chunk) -> Floats:
        """What the board put on the wire for the span of a chunk; NaN while leads were off.

        Above 1000 Hz it is decimated as the reader does it. Only the last 20 ms before the
        reader stopped or lost a frame can then differ, since the board knows what came next.
        """
        if not self._keep:
            raise SignalError("the virtual board kept nothing: make it with keep=True")
        values = np.full(chunk.recording.length, np.nan)
        numbers = chunk.first + np.arange(len(values))
        for (rate_hz, off), group in groupby(self.frames, lambda f: (f.rate_hz, f.leads_off)):
            if rate_hz == chunk.board_rate_hz and not off:
                stretch = [*group]
                samples = np.concatenate([frame.samples for frame in stretch])
                first = first_sample(stretch[0].sequence, rate_hz)
                factor = -(-rate_hz // TOP_OUTPUT_HZ)
                output = np.rint(decimate(samples, factor, first)) if factor > 1 else samples
                at = numbers + -first // factor
                inside = (at >= 0) & (at < len(output))
                values[inside] = output[at[inside]]
        return values

    def matches(self, chunks: Sequence[Chunk]) -> bool:
        """Whether there are chunks, and they hold just what was sent, with nothing lost."""
        if not chunks:
            return False
        got = np.concatenate([_counts(chunk.recording) for chunk in chunks])
        sent = np.concatenate([self.sent(chunk) for chunk in chunks])
        stop = -REACH if chunks[-1].board_rate_hz > TOP_OUTPUT_HZ else None  # see `sent`
        unbroken = all(
            _board_time_s(before, before.recording.length) == _board_time_s(after, 0)
            for before, after in pairwise(chunks)
        )
        return unbroken and np.array_equal(got[:stop], sent[:stop], equal_nan=True)

    def _run(self) -> None:
        while not self._has_reader():
            if self._closing.wait(IDLE_S):
                return
        backlog = bytearray(self._as_heard(BOOT_TEXT))
        due = time.monotonic()
        step_s = 1 / FRAMES_PER_S / self._speed
        while not self._closing.wait(max(due + step_s - time.monotonic(), 0)):
            with contextlib.suppress(OSError):  # nothing typed, or nobody there
                self.simulator.receive(os.read(self._master, 4096))
            if self._speed != 1 and backlog:  # time in a fast world waits for the reader
                due = time.monotonic()
            else:
                due += step_s
                frame = self.simulator.step()
                self._steps += 1
                if self._keep:
                    self._kept.append(frame)
                if len(backlog) < BACKLOG_BYTES:
                    backlog += self._as_heard(self.simulator.encode(frame))
            if not self._has_reader():
                backlog.clear()
            with contextlib.suppress(OSError):
                del backlog[: os.write(self._master, backlog)]

    def _has_reader(self) -> bool:
        poll = select.poll()
        poll.register(self._master, select.POLLHUP)
        return not poll.poll(0)

    def _as_heard(self, data: bytes) -> bytes:
        """Garbage, if the reader has set another baud rate. `cat` sets none and is let off."""
        import termios

        heard_at = termios.tcgetattr(self._master)[5]
        sent_at = getattr(termios, f"B{self.baud}", heard_at)
        return data if heard_at in (sent_at, termios.B38400) else data.translate(WRONG_BAUD)


def _counts(recording: Recording) -> Floats:
    return np.where(recording.missing(0), np.nan, recording.samples[0])


def _board_time_s(chunk: Chunk, sample: int) -> float:
    return (chunk.first + sample) / chunk.recording.rate_hz
