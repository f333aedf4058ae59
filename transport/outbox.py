"""Segments on the edge's disk, sealed under its own key, from acquisition until after receipt."""

import math
import sqlite3
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import astuple, dataclass, replace
from datetime import datetime
from functools import wraps
from pathlib import Path
from typing import Any, Concatenate, ParamSpec, TypeVar

from leadwire.codecs.wire.envelope import Envelope, Kind
from leadwire.codecs.wire.messages import Flags, Name, Receipt, Segment, Span, Verdict
from leadwire.dsp.errors import FormatError
from leadwire.transport.dating import Era, Offset
from leadwire.transport.delivery import Waiting
from leadwire.transport.outbox_file import (
    DiskFull,
    OutboxDamaged,
    OutboxFull,
    State,
    explained,
    open_file,
    salvaged,
    stand_in,
)

__all__ = ["Bookmark", "DiskFull", "Outbox", "OutboxFull", "State", "Tally", "tally", "waiting"]

CLOCK_SLACK_S = 0.1  # a smaller correction is not worth rewriting every row
FREED_AT_ONCE = 64  # settled segments given up in one step to make room
KEPT_ERAS = 64  # beyond that, the oldest become one of which nothing is known

P = ParamSpec("P")
T = TypeVar("T")


@dataclass(frozen=True)
class Bookmark:
    """How far a file has been played. `source` stands for its content and its patient."""

    source: str
    run: bytes
    position: int
    start: datetime


@dataclass(frozen=True)
class Tally:
    count: int = 0
    size: int = 0
    oldest_s: float | None = None


def _mending(
    method: Callable[Concatenate["Outbox", P], T],
) -> Callable[Concatenate["Outbox", P], T]:
    """Run a method under the lock. If it meets damage, salvage the file and run it again."""

    @wraps(method)
    def mended(outbox: "Outbox", /, *args: P.args, **kwargs: P.kwargs) -> T:
        with outbox._lock:
            try:
                return method(outbox, *args, **kwargs)
            except OutboxDamaged:
                outbox._salvage()
                return method(outbox, *args, **kwargs)

    return mended


class Outbox:
    """Safe to use from several threads. Only erasure deletes what is not settled."""

    def __init__(self, path: Path, envelope: Envelope, cap_bytes: int) -> None:
        self.cap_bytes, self.unsettled_bytes, self._settled_bytes = cap_bytes, 0, 0
        self.doubt_until_s = math.inf  # times up to this were read before the last boot
        self._path, self._envelope, self._lock = path, envelope, threading.RLock()
        self._db, self._clock_is_kept = stand_in(), False
        with suppress(DiskFull):
            self._attach()

    def close(self) -> None:
        with self._lock:
            self._db.close()

    @_mending
    def add(self, segment: Segment, acquired_s: float, bookmark: Bookmark | None = None) -> None:
        """Commit a segment, together with the position in its file."""
        sealed = self._envelope.seal(Kind.SEGMENT, segment.encode())
        row = (*segment.name, State.WAITING, len(sealed), acquired_s, int(segment.flags), sealed)
        if not self._is_on_disk:
            if self.unsettled_bytes:
                raise DiskFull(f"the disk of {self._path} is full")
            self._attach()
        if self.unsettled_bytes and self.unsettled_bytes + len(sealed) > self.cap_bytes:
            raise OutboxFull(f"the outbox has reached its cap of {self.cap_bytes / 1e6:g} MB")
        room = self.cap_bytes - self.unsettled_bytes - len(sealed)
        while self._settled_bytes > room and self._free_settled():
            pass
        try:
            self._insert(row, bookmark)
        except OutboxFull:
            if not self._free_settled():
                raise
            self._insert(row, bookmark)
        self.unsettled_bytes += len(sealed)

    @_mending
    def load(self, name: Name) -> Segment | None:
        query = "SELECT sealed FROM segments WHERE stream = ? AND number = ?"
        for (sealed,) in self._select(query, name):
            try:
                return Segment.decode(self._envelope.open(sealed)[1])
            except (FormatError, TypeError):
                raise OutboxDamaged(f"segment {name.number} in {self._path} is damaged") from None
        return None

    @_mending
    def unsettled(self) -> list[Waiting]:
        """Rejected segments are among them: the receiver may have been mended since."""
        return self._waiting(f"state IN ({State.WAITING}, {State.REJECTED})", ())

    @_mending
    def settle(self, receipts: Iterable[Receipt]) -> None:
        which, freed = f"stream = ? AND number = ? AND +state != {State.SETTLED}", 0
        with self._writing() as db:
            for name, verdict in receipts:
                state = State.SETTLED if verdict == Verdict.STORED else State.REJECTED
                if state == State.SETTLED:
                    freed += sum(each.size for each in self._waiting(which, name))
                db.execute(f"UPDATE segments SET state = {state} WHERE {which}", name)
        self.unsettled_bytes -= freed
        self._settled_bytes += freed

    @_mending
    def inventory(self, limit: int) -> list[Span]:
        """The settled segments that are still here: one span for each of the latest streams."""
        query = (
            "SELECT stream, min(number), max(number) FROM segments WHERE state = ? "
            "GROUP BY stream ORDER BY max(acquired_s) DESC LIMIT ?"
        )
        return [Span(*row) for row in self._select(query, (State.SETTLED, limit))]

    @_mending
    def unsettle(self, wanted: Iterable[Span]) -> list[Waiting]:
        """Make settled segments wait again, because the receiver has lost them."""
        where = f"stream = ? AND number BETWEEN ? AND ? AND +state = {State.SETTLED}"
        again: list[Waiting] = []
        with self._writing() as db:
            for span in wanted:
                again += self._waiting(where, span)
                db.execute(f"UPDATE segments SET state = {State.WAITING} WHERE {where}", span)
        size = sum(segment.size for segment in again)
        self.unsettled_bytes += size
        self._settled_bytes -= size
        return again

    @_mending
    def prune(self, before_s: float) -> None:
        """Delete settled segments that were acquired before this time."""
        while self._free_settled(before_s):
            pass

    @_mending
    def erase(self, spans: Iterable[Span]) -> list[Name]:
        """Delete segments for good, at the receiver's word. Returns those that were unsettled."""
        where, unsettled = "stream = ? AND number BETWEEN ? AND ?", []
        with self._writing() as db:
            for span in spans:
                unsettled += self._waiting(f"{where} AND +state != {State.SETTLED}", span)
                db.execute(f"DELETE FROM segments WHERE {where}", span)
        self._add_up()
        self._select("PRAGMA wal_checkpoint(TRUNCATE)", ())
        return [segment.name for segment in unsettled]

    @_mending
    def adopt_clock(self, boot: str, origin_s: float, now_s: float) -> list[Era]:
        """Restate the stored times on a new clock, which may have been set since the last start.

        Within one boot that is exact. Across boots the past is only kept out of the future, and
        a new era begins. Returns every era, the present one last.
        """
        ((first_s, latest_s),) = self._select(
            "SELECT min(acquired_s), coalesce(max(acquired_s), 0) FROM segments", ()
        )
        same_boot = self._select(
            "SELECT origin_s, doubt_until_s FROM clock WHERE boot = ?", (boot,)
        )
        eras = self._eras()
        if same_boot:
            shift_s, doubt_until_s = origin_s - same_boot[0][0], same_boot[0][1]
            eras = eras or [Era(first_s or 0, doubt_until_s), Era(now_s)]
        else:
            last = eras.pop() if eras else Era(first_s or 0)
            doubt_until_s = max(latest_s, last.began_s, last.offset.at_s if last.offset else 0)
            shift_s = min(0.0, now_s - doubt_until_s - CLOCK_SLACK_S)
            eras += [replace(last, ended_s=doubt_until_s), Era(now_s - shift_s)]
        if len(eras) > KEPT_ERAS:
            eras[: 1 - KEPT_ERAS] = [Era(eras[0].began_s, eras[-KEPT_ERAS].ended_s)]
        if same_boot and abs(shift_s) < CLOCK_SLACK_S:
            self.doubt_until_s, self._clock_is_kept = doubt_until_s, True
            return eras
        eras = [era.moved(shift_s) for era in eras]
        try:
            with self._writing() as db:
                if shift_s:
                    db.execute("UPDATE segments SET acquired_s = acquired_s + ?", (shift_s,))
                db.execute("DELETE FROM clock")
                row = boot, origin_s, doubt_until_s + shift_s
                db.execute("INSERT INTO clock VALUES (?, ?, ?)", row)
                self._put_eras(eras)
        except OutboxFull:  # the stored times stay as they were, which says nothing of this clock
            self.doubt_until_s = latest_s
            return [Era(first_s or 0, latest_s), Era(now_s)]
        self.doubt_until_s, self._clock_is_kept = doubt_until_s + shift_s, self._is_on_disk
        return eras

    @_mending
    def keep_eras(self, eras: list[Era]) -> None:
        """Save what has been measured of the clock, for signal that outlasts this boot."""
        if self._clock_is_kept:
            with self._writing():
                self._put_eras(eras)

    @_mending
    def bookmark(self, source: str) -> Bookmark | None:
        query = "SELECT run, position, start FROM bookmarks WHERE source = ?"
        for run, position, start in self._select(query, (source,)):
            return Bookmark(source, run, position, datetime.fromisoformat(start))
        return None

    @property
    def _is_on_disk(self) -> bool:
        return bool(self._db.execute("PRAGMA database_list").fetchone()[2])

    def _attach(self) -> None:
        try:
            self._adopt(open_file(self._path))
        except OutboxDamaged:
            self._salvage()

    def _salvage(self) -> None:
        self._db.close()
        self._adopt(salvaged(self._path, self._envelope))

    def _adopt(self, db: sqlite3.Connection) -> None:
        self._db.close()
        self._db = db
        self._add_up()

    def _add_up(self) -> None:
        with explained(self._path):
            sizes = {state: tally.size for state, tally in _tally(self._db).items()}
        self._settled_bytes = sizes.pop(State.SETTLED)
        self.unsettled_bytes = sum(sizes.values())

    @property
    def _has_eras(self) -> bool:
        """A file of the first version stays one for as long as its disk is full."""
        return bool(self._select("PRAGMA table_info(eras)", ()))

    def _eras(self) -> list[Era]:
        rows = self._select("SELECT * FROM eras ORDER BY ended_s", ()) if self._has_eras else []
        return [Era(row[0], row[1], None if None in row else Offset(*row[2:])) for row in rows]

    def _put_eras(self, eras: list[Era]) -> None:
        if self._has_eras:
            self._db.execute("DELETE FROM eras")
            for era in eras:
                row = era.began_s, era.ended_s, *(astuple(era.offset) if era.offset else [None] * 3)
                self._db.execute("INSERT INTO eras VALUES (?, ?, ?, ?, ?)", row)

    def _insert(self, row: tuple[object, ...], mark: Bookmark | None) -> None:
        with self._writing() as db:
            db.execute("INSERT INTO segments VALUES (?, ?, ?, ?, ?, ?, ?)", row)
            if mark:
                values = mark.source, mark.run, mark.position, mark.start.isoformat()
                db.execute("REPLACE INTO bookmarks VALUES (?, ?, ?, ?)", values)

    def _free_settled(self, before_s: float = math.inf) -> int:
        oldest = self._select(
            "SELECT rowid, size FROM segments WHERE state = ? AND acquired_s < ? "
            "ORDER BY acquired_s LIMIT ?",
            (State.SETTLED, before_s, FREED_AT_ONCE),
        )
        with self._writing() as db:
            db.executemany("DELETE FROM segments WHERE rowid = ?", [row[:1] for row in oldest])
        self._settled_bytes -= sum(size for _, size in oldest)
        return len(oldest)

    def _waiting(self, where: str, values: tuple[object, ...]) -> list[Waiting]:
        query = f"SELECT stream, number, size, acquired_s, flags FROM segments WHERE {where}"
        return [
            waiting(Name(stream, number), size, acquired_s, Flags(flags))
            for stream, number, size, acquired_s, flags in self._select(query, values)
        ]

    def _select(self, query: str, values: tuple[object, ...]) -> list[Any]:
        with explained(self._path):
            return self._db.execute(query, values).fetchall()

    @contextmanager
    def _writing(self) -> Iterator[sqlite3.Connection]:
        try:
            with explained(self._path), self._db:
                yield self._db
        except OutboxFull:
            # On a full disk the log cannot grow, but once emptied its space is used again.
            with explained(self._path):
                self._db.execute("PRAGMA wal_checkpoint(RESTART)")
            raise


def waiting(name: Name, size: int, acquired_s: float, flags: Flags) -> Waiting:
    return Waiting(name, size, acquired_s, Flags.ALARM in flags, Flags.LIVE in flags)


def tally(path: Path) -> dict[State, Tally]:
    """What an outbox holds. This needs no key, and works while the edge runs."""
    with closing(open_file(path, reading=True)) as db, explained(path):
        begun = db.execute("PRAGMA user_version").fetchone()[0]
        return _tally(db) if begun else dict.fromkeys(State, Tally())


def _tally(db: sqlite3.Connection) -> dict[State, Tally]:
    query = "SELECT state, count(*), sum(size), min(acquired_s) FROM segments GROUP BY state"
    try:
        found = {State(state): Tally(*figures) for state, *figures in db.execute(query)}
    except ValueError:
        raise OutboxDamaged("a row of the outbox is damaged") from None
    return dict.fromkeys(State, Tally()) | found
