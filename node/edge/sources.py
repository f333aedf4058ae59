"""Where the edge's signal comes from: a file or a board, both as a series of pieces."""

import hashlib
import logging
import math
import os
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from datetime import timedelta
from typing import Protocol

import numpy as np

from leadwire.codecs.recording import Patient, Recording
from leadwire.codecs.wire.messages import TOKEN_BYTES, Flags
from leadwire.device.board import Board, Chunk
from leadwire.dsp.errors import LeadwireError
from leadwire.node.edge.bedside import Bedside
from leadwire.node.edge.boards import KnownBoards
from leadwire.node.edge.cutter import Piece, segment_samples
from leadwire.transport.outbox import Bookmark

log = logging.getLogger(__name__)

STEP_S = 0.5  # how much signal is taken at a time when it comes in real time


class Source(Protocol):
    def pieces(self, bedside: Bedside) -> Iterator[Piece | None]:
        """The signal until it ends or the edge stops. None says that nothing came for a while."""


@dataclass(frozen=True)
class FailedSource:
    """One that could not be opened. The edge delivers what it has, and then ends with the error."""

    error: Exception

    def pieces(self, bedside: Bedside) -> Iterator[Piece | None]:
        raise self.error


@dataclass(frozen=True)
class FileSource:
    """Plays a recording with its own rate and values, from where the outbox says it stopped."""

    recording: Recording
    fast: bool = False

    def pieces(self, bedside: Bedside) -> Iterator[Piece | None]:
        mark, clock = self._bookmark(bedside), bedside.clock
        recording = replace(self.recording, start=mark.start, annotations=())
        rate_hz, length = recording.rate_hz, recording.length
        if mark.position == length:
            log.info("this file was already recorded to its end")
        elif mark.position:
            log.info("resuming at %.1f s", mark.position / rate_hz)
        flags = Flags(0) if self.fast else Flags.LIVE
        if not self.fast and self.recording.start is None:
            flags |= Flags.EDGE_CLOCK
        step = segment_samples(recording) if self.fast else max(1, round(STEP_S * rate_hz))
        began_s = clock.seconds() - mark.position / rate_hz
        for at in range(mark.position, length, step):
            stop = min(at + step, length)
            due_s = clock.seconds() if self.fast else began_s + stop / rate_hz
            if bedside.stop.wait(max(0.0, due_s - clock.seconds())):
                return
            last = Flags.LAST if stop == length else Flags(0)
            yield Piece(recording.cut(at, stop), mark.run, at, due_s, flags | last, mark)

    def _bookmark(self, bedside: Bedside) -> Bookmark:
        recording = self.recording
        content = hashlib.sha256()
        for lead in recording.samples:
            content.update(np.ascontiguousarray(lead, lead.dtype.newbyteorder("<")).data)
        about = (
            recording.patient.id or recording.patient.name,
            recording.start and recording.start.timestamp(),
            float(recording.rate_hz),
            [(lead.name, lead.gain and float(lead.gain)) for lead in recording.leads],
        )
        source = bedside.keys.fingerprint(content.digest() + repr(about).encode())
        # A file without a time is dated so that none of it lies in the future when it arrives.
        played = timedelta(seconds=recording.duration_s if self.fast else 0)
        start = recording.start or (bedside.clock.now() - played).replace(microsecond=0)
        return bedside.outbox.bookmark(source) or Bookmark(source, _new_run(), 0, start)


@dataclass(frozen=True)
class BoardSource:
    """Reads a board until the edge stops, or for so many seconds of signal.

    A port that is not there is waited for if it is `known`, and else only while segments wait.
    """

    board: Board
    patient: Patient
    seconds: float = math.inf
    tap: Callable[[Chunk], object] = lambda chunk: None  # sees all that is acquired
    known: KnownBoards | None = None

    def pieces(self, bedside: Bedside) -> Iterator[Piece | None]:
        run, position, left_s = _new_run(), 0, self.seconds
        for chunk in self._chunks(bedside):
            link = bedside.link()
            self.board.spare_link(link.choked or (link.answering and link.behind))
            if chunk is None:
                yield None
                continue
            if not chunk.continues:
                run, position = _new_run(), 0
                if self.known:
                    self.known.remember(self.board.url, self.board.identity.expected)
            recording, flags = chunk.recording, Flags.LIVE | Flags.EDGE_CLOCK
            if recording.duration_s + 0.5 / recording.rate_hz >= left_s:
                recording = recording.cut(0, max(1, round(left_s * recording.rate_hz)))
                flags |= Flags.LAST
            self.tap(replace(chunk, recording=recording))
            end = recording.time_of(recording.length) or bedside.clock.now()
            acquired_s = min(end.timestamp(), bedside.clock.seconds())
            yield Piece(replace(recording, patient=self.patient), run, position, acquired_s, flags)
            if Flags.LAST in flags:
                return
            position, left_s = position + recording.length, left_s - recording.duration_s

    def _chunks(self, bedside: Bedside) -> Iterator[Chunk | None]:
        board = self.board
        used_before = self.known and board.url in self.known.identities()
        if board.refusal and (used_before or bedside.outbox.unsettled_bytes):
            log.warning("no board: %s. Delivering the outbox, and waiting for it", board.refusal)
        while not bedside.stop.is_set():
            if (refusal := board.refusal) and not (used_before or bedside.outbox.unsettled_bytes):
                raise LeadwireError(refusal)
            chunks, fault = board.read(STEP_S), board.fault
            for kind in ("no_board", "wrong_board"):
                bedside.condition(kind, fault == kind)
            yield from chunks
            if not chunks:
                yield None
        yield from self.board.flush()


def _new_run() -> bytes:
    return os.urandom(TOKEN_BYTES)
