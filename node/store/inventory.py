"""Comparing what an edge believes delivered with what is really here."""

from collections.abc import Iterator

import sqlalchemy as sa

from leadwire.codecs.wire.messages import Span
from leadwire.node.store.tables import expired, segments


def lacking(db: sa.Connection, device_id: str, span: Span) -> Iterator[Span]:
    """The parts of a span that are not stored, and were not deleted on purpose."""
    stream = {"device_id": device_id, "stream": span.stream.hex()}
    gone_through = db.scalar(sa.select(expired.c.through_number).filter_by(**stream))
    expected = span.first if gone_through is None else max(span.first, gone_through + 1)
    numbers = sa.select(segments.c.number).filter_by(**stream)
    numbers = numbers.where(segments.c.number.between(expected, span.last))
    if db.scalar(sa.select(sa.func.count()).select_from(numbers.subquery())) == (
        span.last - expected + 1
    ):
        return
    for number in [*db.scalars(numbers.order_by(segments.c.number)), span.last + 1]:
        if number > expected:
            yield Span(span.stream, expected, number - 1)
        expected = number + 1
