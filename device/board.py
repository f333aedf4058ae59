"""A board on a serial port, as a source of timed chunks of ECG."""

import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from datetime import UTC, datetime
from typing import Any, Literal, Self

from leadwire.device.port import Port, Received, is_port
from leadwire.device.reader.acquisition import Acquisition
from leadwire.device.reader.chunks import TOP_OUTPUT_HZ, Chunk, joined
from leadwire.device.reader.identity import Identity

__all__ = ["Board", "Chunk", "is_port"]

BATCH_S = 0.2  # bytes that come within this time are parsed together
SEARCH_S = 0.05  # a quicker round, until the baud rate and the first signal are found


class Board:
    """Reads the board at `url`, a serial port or a pyserial URL.

    The protocol is detected, and so is the baud rate unless it is given. `rate_hz` is asked of a
    board that can change its rate, and believed of one that cannot; without it the first is
    steered by the rate controller, if `adaptive`, and the second is timed. `gain` is in counts
    per mV. Signal above `top_hz` is decimated. Start times are on the clock `now`. `columns`
    picks one of several numbers on a line, by label or from 0, or channels of a packet. Only the
    board that `identity` admits is read. `reset`, `connect` and `wait` are as for a `Port`.
    """

    def __init__(
        self,
        url: str,
        *,
        baud: int | None = None,
        rate_hz: float | None = None,
        gain: float | None = None,
        lead_names: Sequence[str] = (),
        columns: Sequence[str] = (),
        now: Callable[[], datetime] = lambda: datetime.now(UTC),
        adaptive: bool = True,
        top_hz: float = TOP_OUTPUT_HZ,
        identity: Identity | None = None,
        reset: bool = True,
        connect: Callable[[], Any] | None = None,
        wait: bool = False,
    ) -> None:
        self.url, self.identity, self._listening = url, identity or Identity(), False
        self._now, self._round_s, self._top_hz = now, SEARCH_S, top_hz
        self._acquisition = Acquisition(
            baud=baud,
            rate_hz=rate_hz,
            gain=gain,
            lead_names=lead_names,
            columns=columns,
            adaptive=adaptive,
            top_hz=top_hz,
            identity=self.identity,
        )
        self._port = Port(
            url, self._acquisition.baud, self._now_s, reset=reset, connect=connect, wait=wait
        )

    @property
    def refusal(self) -> str:
        """Why the port has not been opened yet, if it has not."""
        return self._port.refusal

    @property
    def fault(self) -> Literal["no_board", "wrong_board"] | None:
        if self.identity.wrong:
            return "wrong_board"
        return "no_board" if self.refusal or self._acquisition.gives_no_ecg else None

    @property
    def trouble(self) -> str:
        """In words, why nothing is read, if nothing is."""
        return self.identity.wrong or self._acquisition.trouble

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Let go of the port. `flush` still hands over what was read."""
        self._port.close()

    def read(self, timeout_s: float) -> list[Chunk]:
        """The signal that has come, waiting up to `timeout_s` for some."""
        deadline = time.monotonic() + timeout_s
        while True:
            time.sleep(min(max(deadline - time.monotonic(), 0), self._round_s))
            if chunks := self._digest():
                self._round_s = BATCH_S
            self._port.baud, self._port.unwanted = self._acquisition.baud, bool(self.identity.wrong)
            if command := self._acquisition.command(self._now_s()):
                self._port.send(command)
            if chunks or time.monotonic() >= deadline:
                return self._finished(chunks)

    def spare_link(self, choking: bool) -> None:
        """While the link chokes, make no rise that costs bytes. What is decimated costs none."""
        self._acquisition.controller.rises_from_hz = self._top_hz if choking else 0.0

    def flush(self) -> list[Chunk]:
        """All that is still held. Whatever is read afterwards begins a new run."""
        return self._finished(self._digest() + self._acquisition.flush())

    def _digest(self) -> list[Chunk]:
        now_s = self._now_s()
        if self.refusal:
            return []
        if not self._listening:  # silence counts from now: no baud rate was tried before
            self._listening = True
            self._acquisition.wait(now_s)
        if not (batches := _batches(self._port.take())):
            return self._acquisition.wait(now_s)
        chunks = []
        for data, at_s, baud in batches:
            if data is None:
                chunks += self._acquisition.unplugged()
            else:
                chunks += self._acquisition.feed(data, at_s, baud)
        return chunks

    def _finished(self, chunks: list[Chunk]) -> list[Chunk]:
        """Joined up, and in the time zone of the clock."""
        zone = self._now().tzinfo
        return [
            replace(chunk, recording=replace(chunk.recording, start=start.astimezone(zone)))
            for chunk in joined(chunks)
            if (start := chunk.recording.start)
        ]

    def _now_s(self) -> float:
        return self._now().timestamp()


def _batches(reads: list[Received]) -> list[Received]:
    batches: list[Received] = []
    began_s = 0.0
    for read in reads:
        last = batches[-1] if batches else None
        close = abs(read.at_s - began_s) < BATCH_S
        if last and last.data and read.data and last.baud == read.baud and close:
            batches[-1] = read._replace(data=last.data + read.data)
        else:
            batches.append(read)
            began_s = read.at_s
    return batches
