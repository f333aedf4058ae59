"""Comparing what an edge believes delivered with what is really here."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import sqlalchemy as sa

from leadwire.codecs.wire.messages import Name, Span
from leadwire.node.store.bulk import ForEach, Given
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


def _fate(given: Given, dialect: sa.Dialect) -> sa.Select[Any]:
    digest = sa.select(segments.c.digest).where(*(segments.c[at] == given[at] for at in given))
    deleted = sa.exists().where(
        expired.c.device_id == given["device_id"],
        expired.c.stream == given["stream"],
        given["number"].between(expired.c.first_number, expired.c.last_number),
    )
    named = (each.label(name) for name, each in given.items())
    found = digest.correlate_except(segments).scalar_subquery(), deleted.correlate_except(expired)
    return sa.select(*named, found[0].label("digest"), found[1].label("has_expired"))


_FATES = ForEach(segments.c["device_id", "stream", "number"], _fate)


def look_up(
    db: sa.Connection, names: Iterable[tuple[str, Name]]
) -> dict[tuple[str, Name], tuple[bytes | None, bool]]:
    """By device and name: the digest of what is stored, and whether retention has deleted it."""
    asked = [{"device_id": id_, "stream": n.stream.hex(), "number": n.number} for id_, n in names]
    return {
        (device_id, Name(bytes.fromhex(stream), number)): (digest, has_expired)
        for device_id, stream, number, digest, has_expired in _FATES(db, asked)
    }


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


def places(db: sa.Connection, run_id: int) -> Sequence[sa.Row[Any]]:
    """The name, bounds and time of arrival of each segment of a run, in the order of the signal."""
    wanted = segments.c["stream", "number", "first_sample", "stop_sample", "received_at"]
    query = sa.select(*wanted).filter_by(run_id=run_id).order_by(segments.c.first_sample)
    return db.execute(query).all()


def note_expired(db: sa.Connection, device_id: str, stream: str, numbers: Iterable[int]) -> None:
    merged: list[dict[str, int]] = []
    for first, last in sorted(expired_ranges(db, device_id, stream) + [(n, n) for n in numbers]):
        if merged and first <= merged[-1]["last_number"] + 1:
            merged[-1]["last_number"] = max(last, merged[-1]["last_number"])
        else:
            merged.append({"first_number": first, "last_number": last})
    db.execute(expired.delete().filter_by(device_id=device_id, stream=stream))
    db.execute(expired.insert().values(device_id=device_id, stream=stream), merged)
