"""Comparing what an edge believes delivered with what is really here."""

from collections.abc import Iterable, Iterator

import sqlalchemy as sa

from leadwire.codecs.wire.messages import Name, Span
from leadwire.node.store.tables.signal import expired, segments

_IN_SPAN = (
    segments.c.device_id == sa.bindparam("device_id"),
    segments.c.stream == sa.bindparam("stream"),
    segments.c.number.between(sa.bindparam("first"), sa.bindparam("last")),
)
_COUNT = sa.select(sa.func.count()).where(*_IN_SPAN)
_NUMBERS = sa.select(segments.c.number).where(*_IN_SPAN)
_EXPIRED = sa.select(expired.c.first_number, expired.c.last_number).where(
    expired.c.device_id == sa.bindparam("device_id"), expired.c.stream == sa.bindparam("stream")
)
_FATE = sa.select(
    sa.select(segments.c.digest).where(*_IN_SPAN).scalar_subquery(),
    _EXPIRED.where(
        expired.c.first_number <= sa.bindparam("first"),
        expired.c.last_number >= sa.bindparam("last"),
    ).exists(),
)


def look_up(db: sa.Connection, device_id: str, name: Name) -> tuple[bytes | None, bool]:
    """The digest of what is stored under a name, and whether retention has deleted the name."""
    which = {"device_id": device_id, "stream": name.stream.hex()}
    digest, deleted = db.execute(_FATE, which | {"first": name.number, "last": name.number}).one()
    return digest, deleted


def lacking(db: sa.Connection, device_id: str, span: Span) -> Iterator[Span]:
    """The parts of a span that are not stored, and were not deleted on purpose."""
    which = {"device_id": device_id, **span._asdict(), "stream": span.stream.hex()}
    if db.scalar(_COUNT, which) == span.last - span.first + 1:
        return
    known = [(number, number) for number in db.scalars(_NUMBERS, which)]
    known += expired_ranges(db, device_id, span.stream.hex())
    expected = span.first
    for first, last in sorted([*known, (span.last + 1, span.last + 1)]):
        if expected < min(first, span.last + 1):
            yield Span(span.stream, expected, min(first - 1, span.last))
        expected = max(expected, last + 1)


def expired_ranges(db: sa.Connection, device_id: str, stream: str) -> list[tuple[int, int]]:
    """The first and last number of each stretch of a stream that retention has deleted."""
    rows = db.execute(_EXPIRED, {"device_id": device_id, "stream": stream})
    return [(first, last) for first, last in rows]


def note_expired(db: sa.Connection, device_id: str, stream: str, numbers: Iterable[int]) -> None:
    merged: list[dict[str, int]] = []
    for first, last in sorted(expired_ranges(db, device_id, stream) + [(n, n) for n in numbers]):
        if merged and first <= merged[-1]["last_number"] + 1:
            merged[-1]["last_number"] = max(last, merged[-1]["last_number"])
        else:
            merged.append({"first_number": first, "last_number": last})
    db.execute(expired.delete().filter_by(device_id=device_id, stream=stream))
    db.execute(expired.insert().values(device_id=device_id, stream=stream), merged)
