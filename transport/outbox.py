"""Segments on the edge's disk, sealed under its own key, from acquisition until after receipt."""

import sqlite3
import threading
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from datetime import datetime
from enum import IntEnum
from pathlib import Path
from typing import Any

from leadwire.codecs.wire.envelope import Envelope, Kind
from leadwire.codecs.wire.messages import Flags, Name, Receipt, Segment, Span, Verdict
from leadwire.dsp.errors import LeadwireError
from leadwire.transport.delivery import Waiting

VERSION = 1
SCHEMA = f"""
    BEGIN;
    CREATE TABLE segments (
        stream BLOB NOT NULL, number INTEGER NOT NULL, state INTEGER NOT NULL,
        size INTEGER NOT NULL, acquired_s REAL NOT NULL, flags INTEGER NOT NULL,
        sealed BLOB NOT NULL, UNIQUE (stream, number)
    );
    CREATE INDEX segments_by_state ON segments (state, acquired_s);
    CREATE TABLE bookmarks (
        source TEXT PRIMARY KEY, run BLOB NOT NULL, position INTEGER NOT NULL, start TEXT NOT NULL
    );
    CREATE TABLE clock (boot TEXT NOT NULL, origin_s REAL NOT NULL, doubt_until_s REAL NOT NULL);
    PRAGMA user_version = {VERSION};
    COMMIT;
"""
CLOCK_SLACK_S = 2.0  # a smaller correction is not worth rewriting every row
FREED_AT_ONCE = 64  # settled segments given up in one step to make room


class State(IntEnum):
    WAITING = 0
    SETTLED = 1
    REJECTED = 2


class OutboxFull(LeadwireError):
    """The cap is reached or the disk takes no more. Nothing was written."""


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


class Outbox:
    """Safe to use from several threads. Nothing is ever deleted before it is settled."""

    def __init__(self, path: Path, envelope: Envelope, cap_bytes: int) -> None:
        self.cap_bytes = cap_bytes
        self.doubt_until_s = float("inf")  # times up to this were read before the last boot
        self._path, self._envelope, self._lock = path, envelope, threading.RLock()
        self._db = _open(path)
        sizes = {state: tally.size for state, tally in _tally(self._db).items()}
        self._settled_bytes = sizes.pop(State.SETTLED)
        self.unsettled_bytes = sum(sizes.values())

    def close(self) -> None:
        with self._lock:
            self._db.close()

    def add(self, segment: Segment, acquired_s: float, bookmark: Bookmark | None = None) -> None:
        """Commit a segment, together with the position in its file."""
        sealed = self._envelope.seal(Kind.SEGMENT, segment.encode())
        row = (*segment.name, State.WAITING, len(sealed), acquired_s, int(segment.flags), sealed)
        with self._lock:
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

    def load(self, name: Name) -> Segment | None:
        query = "SELECT sealed FROM segments WHERE stream = ? AND number = ?"
        for (sealed,) in self._select(query, name):
            return Segment.decode(self._envelope.open(sealed)[1])
        return None

    def unsettled(self) -> list[Waiting]:
        """Rejected segments are among them: the receiver may have been mended since."""
        return self._waiting(f"state IN ({State.WAITING}, {State.REJECTED})", ())

    def settle(self, receipts: Iterable[Receipt]) -> None:
        update = (
            "UPDATE segments SET state = ? WHERE stream = ? AND number = ? AND state != ? "
            "RETURNING size"
        )
        with self._lock:
            freed = 0
            with self._writing() as db:
                for name, verdict in receipts:
                    state = State.SETTLED if verdict == Verdict.STORED else State.REJECTED
                    for (size,) in db.execute(update, (state, *name, State.SETTLED)):
                        freed += size if state == State.SETTLED else 0
            self.unsettled_bytes -= freed
            self._settled_bytes += freed

    def inventory(self, limit: int) -> list[Span]:
        """The settled segments that are still here: one span for each of the latest streams."""
        query = (
            "SELECT stream, min(number), max(number) FROM segments WHERE state = ? "
            "GROUP BY stream ORDER BY max(acquired_s) DESC LIMIT ?"
        )
        return [Span(*row) for row in self._select(query, (State.SETTLED, limit))]

    def unsettle(self, wanted: Iterable[Span]) -> list[Waiting]:
        """Make settled segments wait again, because the receiver has lost them."""
        where = f"stream = ? AND number BETWEEN ? AND ? AND +state = {State.SETTLED}"
        again: list[Waiting] = []
        with self._lock:
            with self._writing() as db:
                for span in wanted:
                    again += self._waiting(where, span)
                    db.execute(f"UPDATE segments SET state = {State.WAITING} WHERE {where}", span)
            size = sum(segment.size for segment in again)
            self.unsettled_bytes += size
            self._settled_bytes -= size
        return again

    def prune(self, before_s: float) -> None:
        """Delete settled segments that were acquired before this time."""
        while self._free_settled(before_s):
            pass

    def adopt_clock(self, boot: str, origin_s: float, now_s: float) -> None:
        """Restate the stored times on a new clock, which may have been set since the last start.

        Within one boot that is exact. Across boots the past is only kept out of the future.
        """
        with self._lock, self._writing() as db:
            (latest_s,) = db.execute("SELECT coalesce(max(acquired_s), 0) FROM segments").fetchone()
            same_boot = "SELECT origin_s, doubt_until_s FROM clock WHERE boot = ?"
            if known := db.execute(same_boot, (boot,)).fetchone():
                shift_s, doubt_until_s = origin_s - known[0], known[1]
            else:
                shift_s, doubt_until_s = min(0.0, now_s - latest_s), latest_s
            if known and abs(shift_s) < CLOCK_SLACK_S:
                self.doubt_until_s = doubt_until_s
                return
            if shift_s:
                db.execute("UPDATE segments SET acquired_s = acquired_s + ?", (shift_s,))
            db.execute("DELETE FROM clock")
            db.execute(
                "INSERT INTO clock VALUES (?, ?, ?)", (boot, origin_s, doubt_until_s + shift_s)
            )
            self.doubt_until_s = doubt_until_s + shift_s

    def bookmark(self, source: str) -> Bookmark | None:
        query = "SELECT run, position, start FROM bookmarks WHERE source = ?"
        for run, position, start in self._select(query, (source,)):
            return Bookmark(source, run, position, datetime.fromisoformat(start))
        return None

    def _insert(self, row: tuple[object, ...], mark: Bookmark | None) -> None:
        with self._writing() as db:
            db.execute("INSERT INTO segments VALUES (?, ?, ?, ?, ?, ?, ?)", row)
            if mark:
                values = mark.source, mark.run, mark.position, mark.start.isoformat()
                db.execute("REPLACE INTO bookmarks VALUES (?, ?, ?, ?)", values)

    def _free_settled(self, before_s: float = float("inf")) -> int:
        delete = (
            "DELETE FROM segments WHERE rowid IN (SELECT rowid FROM segments "
            "WHERE state = ? AND acquired_s < ? ORDER BY acquired_s LIMIT ?) RETURNING size"
        )
        with self._lock:
            with self._writing() as db:
                sizes = db.execute(delete, (State.SETTLED, before_s, FREED_AT_ONCE)).fetchall()
            self._settled_bytes -= sum(size for (size,) in sizes)
        return len(sizes)

    def _waiting(self, where: str, values: tuple[object, ...]) -> list[Waiting]:
        query = f"SELECT stream, number, size, acquired_s, flags FROM segments WHERE {where}"
        return [
            waiting(Name(stream, number), size, acquired_s, Flags(flags))
            for stream, number, size, acquired_s, flags in self._select(query, values)
        ]

    def _select(self, query: str, values: tuple[object, ...]) -> list[Any]:
        with self._lock, _explained(self._path):
            return self._db.execute(query, values).fetchall()

    @contextmanager
    def _writing(self) -> Iterator[sqlite3.Connection]:
        try:
            with _explained(self._path), self._db:
                yield self._db
        except OutboxFull:
            # On a full disk the log cannot grow, but once emptied its space is used again.
            with _explained(self._path):
                self._db.execute("PRAGMA wal_checkpoint(RESTART)")
            raise


def waiting(name: Name, size: int, acquired_s: float, flags: Flags) -> Waiting:
    return Waiting(name, size, acquired_s, Flags.ALARM in flags, Flags.LIVE in flags)


def tally(path: Path) -> dict[State, Tally]:
    """What an outbox holds. This needs no key, and works while the edge runs."""
    with closing(_open(path)) as db, _explained(path):
        return _tally(db)


def _tally(db: sqlite3.Connection) -> dict[State, Tally]:
    query = "SELECT state, count(*), sum(size), min(acquired_s) FROM segments GROUP BY state"
    found = {State(state): Tally(*figures) for state, *figures in db.execute(query)}
    return dict.fromkeys(State, Tally()) | found


def _open(path: Path) -> sqlite3.Connection:
    with _explained(path):
        db = sqlite3.connect(path, timeout=30, check_same_thread=False)
        (version,) = db.execute("PRAGMA user_version").fetchone()
        if version > VERSION:
            db.close()
            raise LeadwireError(f"{path} was written by a newer leadwire; upgrade this one")
        db.execute("PRAGMA journal_mode = WAL")
        db.execute("PRAGMA synchronous = FULL")
        if version == 0:
            db.executescript(SCHEMA)
        return db


@contextmanager
def _explained(path: Path) -> Iterator[None]:
    try:
        yield
    except sqlite3.DatabaseError as error:
        primary_code = getattr(error, "sqlite_errorcode", 0) & 0xFF
        if primary_code in (sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR):
            raise OutboxFull(f"the disk of {path} is full or failing ({error})") from None
        raise LeadwireError(f"cannot use {path}: {error}; restore it or move it aside") from None
