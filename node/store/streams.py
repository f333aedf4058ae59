"""Each start of an edge: which of its frames have come, its clock, and its newest previews."""

from collections import defaultdict
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from typing import Any

import msgpack
import sqlalchemy as sa

from leadwire.codecs.wire.layers import Heard, Preview, Slice
from leadwire.node.store.bulk import ForEach, Given, inserting
from leadwire.node.store.clock import now
from leadwire.node.store.database import insert
from leadwire.node.store.tables.devices import streams
from leadwire.node.store.tables.signal import counters, slices
from leadwire.transport.dating import Offset

PREVIEWS_S = 20.0  # a little more than a tile shows
MOST_PREVIEWS = 128
PREVIEWS_KEPT = timedelta(minutes=10)  # after a stream has fallen silent
SLICES_KEPT = timedelta(days=2)  # an edge that comes back later sends them again
MOST_SLICED_BYTES = 8_000_000  # of one device
WATCHED_UNTIL = "watched_until_s"

Stretch = tuple[float, float]  # in seconds since 1970, on our clock


@dataclass
class Stream:
    device_id: str
    name: str
    heard_at: datetime
    heard: Heard = field(default_factory=Heard)
    patient_id: str = ""  # as the edge states it
    bit_per_s: float | None = None
    outbox_lasts_s: float | None = None
    live: Stretch | None = None
    cloned: Stretch | None = None
    offset: Offset | None = None
    newest_segment: int | None = None
    packed_previews: bytes = b""

    @property
    def previews(self) -> list[Preview]:
        return [Preview(*each) for each in msgpack.unpackb(self.packed_previews or b"\x90")]

    def add_preview(self, new: Preview) -> None:
        kept = [each for each in self.previews if each.end_s > new.end_s - PREVIEWS_S]
        kept = sorted([*kept, new], key=lambda each: each.end_s)[-MOST_PREVIEWS:]
        self.packed_previews = msgpack.packb([list(vars(each).values()) for each in kept])


def _near(given: Given, dialect: sa.Dialect) -> sa.CompoundSelect[Any]:
    own = sa.select(streams).where(streams.c.device_id == given["device_id"])
    return sa.union_all(  # apart, so that each has an index
        own.where(streams.c.stream == given["stream"]),
        own.where(streams.c.live_to_s >= given["live_to_s"]),
    )


_NEAR = ForEach(streams.c["device_id", "stream", "live_to_s"], _near)
_SAVE = inserting(streams, replacing=True)
_COLUMNS = streams.c.keys()


def streams_near(
    db: sa.Connection, named: Collection[tuple[str, str]], since_s: float
) -> dict[str, dict[str, Stream]]:
    """By device and name: these streams, and the others of their devices that were live since."""
    asked = [{"device_id": id_, "stream": name, "live_to_s": since_s} for id_, name in named]
    found: dict[str, dict[str, Stream]] = defaultdict(dict)
    for row in _NEAR(db, asked):
        found[row.device_id][row.stream] = _stream(row)
    return found


def save_streams(db: sa.Connection, changed: Iterable[Stream]) -> None:
    _SAVE(db, [_row(stream) for stream in changed])


def streams_heard_since(db: sa.Connection, since: datetime) -> dict[str, list[Stream]]:
    """By device, the latest to be heard last."""
    found = defaultdict(list)
    query = sa.select(streams).where(streams.c.heard_at >= since).order_by(streams.c.heard_at)
    for row in db.execute(query):
        found[row.device_id].append(_stream(row))
    return found


def add_slice(db: sa.Connection, device_id: str, piece: Slice, at: datetime) -> bytes | None:
    """Keep part of a segment. If that completes it, the parts go and the whole is returned."""
    name = {"device_id": device_id, "stream": piece.name.stream.hex(), "number": piece.name.number}
    stop = piece.offset + len(piece.data)
    reached, held = 0, 0
    spans = db.execute(sa.select(slices.c.start, slices.c.stop).filter_by(**name)).all()
    for start, end in sorted([*map(tuple, spans), (piece.offset, stop)]):
        reached, held = max(reached, end) if start <= reached else reached, held + end - start
    if reached < piece.size:
        if not spans:
            _make_room(db, device_id)
        if held <= 3 * piece.size:
            row = {"start": piece.offset, "stop": stop, "received_at": at, "data": piece.data}
            db.execute(insert(db, slices).on_conflict_do_nothing(), name | row)
        return None
    whole = bytearray(piece.size)
    parts = db.execute(sa.select(slices.c.start, slices.c.data).filter_by(**name)).all()
    for start, data in [*parts, (piece.offset, piece.data)]:
        whole[start : start + len(data)] = data
    drop_slices(db, device_id, piece)
    return bytes(whole)


def drop_slices(db: sa.Connection, device_id: str, piece: Slice) -> None:
    name = {"device_id": device_id, "stream": piece.name.stream.hex(), "number": piece.name.number}
    db.execute(slices.delete().filter_by(**name))


def forget_leftovers(db: sa.Connection) -> None:
    """Signal that is no use any more: stale previews, and parts that were never completed."""
    db.execute(slices.delete().where(slices.c.received_at < now() - SLICES_KEPT))
    stale = streams.c.heard_at < now() - PREVIEWS_KEPT
    db.execute(streams.update().where(stale, streams.c.previews != b"").values(previews=b""))


def note_watched(db: sa.Connection, until: datetime) -> None:
    """Someone has the ward open, so previews are worth their bytes."""
    upsert = insert(db, counters).values(name=WATCHED_UNTIL, value=int(until.timestamp()))
    value = {"value": upsert.excluded.value}
    db.execute(upsert.on_conflict_do_update(index_elements=["name"], set_=value))


def watched_edges(db: sa.Connection) -> int:
    """How many edges are sending, or 0 while nobody watches."""
    until_s = db.scalar(sa.select(counters.c.value).where(counters.c.name == WATCHED_UNTIL))
    if (until_s or 0) < now().timestamp():
        return 0
    recent = streams.c.heard_at > now() - timedelta(seconds=PREVIEWS_S)
    return max(1, db.scalar(sa.select(sa.func.count()).where(recent)) or 0)


def _make_room(db: sa.Connection, device_id: str) -> None:
    own = slices.c.device_id == device_id
    held = db.scalar(sa.select(sa.func.sum(slices.c.stop - slices.c.start)).where(own))
    if (held or 0) > MOST_SLICED_BYTES:
        db.execute(slices.delete().where(own))


def _stream(row: sa.Row[Any]) -> Stream:
    offset = row.offset_low_s, row.offset_high_s, row.offset_at_s
    return Stream(
        row.device_id,
        row.stream,
        row.heard_at,
        Heard(row.newest_frame, row.frames_before),
        row.patient_id,
        row.bit_per_s,
        row.outbox_lasts_s,
        None if row.live_to_s is None else (row.live_from_s, row.live_to_s),
        None if row.cloned_to_s is None else (row.cloned_from_s, row.cloned_to_s),
        None if row.offset_at_s is None else Offset(*offset),
        row.newest_segment,
        row.previews,
    )


def _row(stream: Stream) -> dict[str, Any]:
    values = (
        stream.device_id,
        stream.name,
        stream.heard_at,
        stream.heard.newest,
        stream.heard.before,
        stream.patient_id,
        stream.bit_per_s,
        stream.outbox_lasts_s,
        *(stream.live or [None] * 2),
        *(stream.cloned or [None] * 2),
        *(vars(stream.offset).values() if stream.offset else [None] * 3),
        stream.newest_segment,
        stream.packed_previews,
    )
    return dict(zip(_COLUMNS, values, strict=True))
