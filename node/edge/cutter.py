"""Cutting the stream into segments: every few seconds, and at once when an alarm begins."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

from leadwire.codecs.recording import SEGMENT_S, Recording, join
from leadwire.codecs.wire.messages import Flags
from leadwire.dsp.ecg import Limits
from leadwire.node.edge.alarms import BedsideAlarms
from leadwire.node.edge.bedside import Bedside
from leadwire.node.edge.watch import Report, Watch
from leadwire.transport.outbox import Bookmark

# Of raw samples. A released receiver takes only whole segments, and even noise that cannot be
# packed then passes the 128 kB of the strictest known broker.
MAX_SEGMENT_BYTES = 120_000
LOOK_EVERY_S = 1.0
IDLE_READS = 4  # after this many empty ones, what is held goes to the outbox


@dataclass(frozen=True)
class Piece:
    """Some signal, and its place in its run."""

    recording: Recording
    run: bytes
    first_sample: int
    acquired_s: float  # when its last sample was
    flags: Flags
    bookmark: Bookmark | None = None  # of the file it came from

    def bookmark_after(self) -> Bookmark | None:
        position = self.first_sample + self.recording.length
        return self.bookmark and replace(self.bookmark, position=position)

    def split(self, at: int) -> tuple["Piece", "Piece"]:
        head, tail = self.recording.cut(0, at), self.recording.cut(at, self.recording.length)
        earlier_s = self.acquired_s - tail.duration_s
        return (
            replace(self, recording=head, acquired_s=earlier_s, flags=self.flags & ~Flags.LAST),
            replace(self, recording=tail, first_sample=self.first_sample + at),
        )


def segment_samples(recording: Recording) -> int:
    instant_bytes = len(recording.leads) * recording.samples.itemsize
    return max(1, min(round(SEGMENT_S * recording.rate_hz), MAX_SEGMENT_BYTES // instant_bytes))


def cut(
    pieces: Iterable[Piece | None], limits: Limits, bedside: Bedside | None = None
) -> Iterator[tuple[Piece, Report]]:
    """Every sample of the pieces, once and in order, in segments with the edge's report."""
    alarms = bedside.alarms if bedside else BedsideAlarms()
    alarms.own_limits = limits
    held = _Held(b"", Watch(alarms))
    idle = 0
    for piece in pieces:
        idle = 0 if piece else idle + 1
        if idle == IDLE_READS:
            yield from held.release()
        if piece is None:
            continue
        if piece.run != held.run:
            yield from held.release()
            held = _Held(piece.run, Watch(alarms, piece.first_sample))
        full = segment_samples(piece.recording)
        while piece.recording.length > full - held.length:
            head, piece = piece.split(full - held.length)
            held.add(head)
            yield from held.release()
        held.add(piece)
        if held.length == full or Flags.LAST in piece.flags or held.shows_new_alarm():
            yield from held.release()
    yield from held.release()


class _Held:
    """The pieces of one run that are not yet a segment."""

    def __init__(self, run: bytes, watch: Watch) -> None:
        self.run, self.length = run, 0
        self._watch, self._unseen_s = watch, 0.0
        self._pieces: list[Piece] = []

    def add(self, piece: Piece) -> None:
        self._pieces.append(piece)
        self._watch.feed(piece.recording, piece.acquired_s, Flags.LIVE in piece.flags)
        self.length += piece.recording.length
        self._unseen_s += piece.recording.duration_s

    def shows_new_alarm(self) -> bool:
        if self._unseen_s < 0.99 * LOOK_EVERY_S:  # steps are rounded to whole samples
            return False
        self._unseen_s = 0.0
        return self._watch.sees_new_alarm()

    def release(self) -> Iterator[tuple[Piece, Report]]:
        if self.length:
            first, last = self._pieces[0], self._pieces[-1]
            recording = join([piece.recording for piece in self._pieces])
            self._pieces, self.length, self._unseen_s = [], 0, 0.0
            segment = replace(last, recording=recording, first_sample=first.first_sample)
            yield segment, self._watch.report(recording.duration_s)
