"""Deciding which samples of a run are ready to become an object.

Objects lie on a grid, so their bounds do not depend on the order in which segments arrive. A cell
is cut whole once it is full. What has waited too long for the rest of its cell is cut as it is, and
whatever comes after that makes further objects.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from leadwire.node.store.filings import Span, outside


@dataclass(frozen=True)
class Stored:
    """A segment, or a stretch of them."""

    start: int
    stop: int
    analysed: bool = True
    stale: bool = False  # it came so long ago that its neighbours are not worth waiting for


def ready_spans(
    segments: Iterable[Stored], filed: Sequence[Span], length: int, end: int | None
) -> tuple[list[Span], bool]:
    """The spans to file now, and whether any others remain. `segments` are in order of start.

    `end` is the run's last sample plus one, if it is known to have ended.
    """
    pieces = _pieces(segments, filed, length)
    edges = {edge for span in filed for edge in span} | {end}

    def full(piece: Stored) -> bool:
        return all(edge % length == 0 or edge in edges for edge in (piece.start, piece.stop))

    ready = [(p.start, p.stop) for p in pieces if p.analysed and (p.stale or full(p))]
    return ready, len(ready) < len(pieces)


def _pieces(segments: Iterable[Stored], filed: Sequence[Span], length: int) -> list[Stored]:
    """What is stored but not filed, in unbroken stretches that stay within a cell."""
    pieces: list[Stored] = []
    for segment in segments:
        unseen = max(segment.start, pieces[-1].stop) if pieces else segment.start
        for start, stop in outside(filed, unseen, segment.stop):
            for cell in range(start - start % length, stop, length):
                low, high = max(start, cell), min(stop, cell + length)
                analysed, stale = segment.analysed, segment.stale
                if pieces and pieces[-1].stop == low and low != cell:
                    last = pieces.pop()
                    low, analysed, stale = last.start, analysed & last.analysed, stale & last.stale
                pieces.append(Stored(low, high, analysed, stale))
    return pieces
