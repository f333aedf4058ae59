"""The outbox as a file: its tables, opening it on a full disk, and mending it when damaged."""

import logging
import os
import sqlite3
import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from enum import IntEnum
from pathlib import Path

from leadwire.codecs.wire.envelope import Envelope
from leadwire.codecs.wire.messages import Segment
from leadwire.dsp.errors import FormatError, LeadwireError
from leadwire.transport.salvage import surviving_rows

log = logging.getLogger(__name__)

STEPS = (  # each takes the file to the next version
    """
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
    """,
    """
    CREATE TABLE eras (
        began_s REAL NOT NULL, ended_s REAL NOT NULL, low_s REAL, high_s REAL, measured_s REAL
    );
    """,
)
VERSION = len(STEPS)
MEMORY_BYTES = 64_000_000  # the most that is salvaged when the disk has no room for a copy
SIDE_FILES = ("-wal", "-shm")


class State(IntEnum):
    WAITING = 0
    SETTLED = 1
    REJECTED = 2


class OutboxFull(LeadwireError):
    """The cap is reached or the disk takes no more. Nothing was written."""


class DiskFull(OutboxFull):
    pass


class OutboxDamaged(LeadwireError):
    pass


def open_file(path: Path, *, reading: bool = False) -> sqlite3.Connection:
    """On a full disk there is no room for the index that lets others read along, so none can.

    One who is only `reading` does not wait long, and does not upgrade the file under an older edge.
    """
    try:
        return _open(path, "NORMAL", reading)
    except DiskFull:
        return _open(path, "EXCLUSIVE", reading)


def stand_in() -> sqlite3.Connection:
    """An empty outbox in memory."""
    db = sqlite3.connect(":memory:", check_same_thread=False)
    _upgrade(db, 0)
    return db


def salvaged(path: Path, envelope: Envelope) -> sqlite3.Connection:
    """Put a new file with every readable row in place of a damaged one, which is kept beside it.

    Where the disk has no room for that, the waiting rows come back in a stand-in.
    """
    draft = path.with_suffix(".new")
    kept = path.with_name(f"{path.stem}-damaged-{time.strftime('%Y%m%d-%H%M%S')}{path.suffix}")
    try:
        draft.unlink(missing_ok=True)
        os.close(os.open(draft, os.O_CREAT, 0o600))
        with explained(draft), closing(sqlite3.connect(draft)) as db:
            _upgrade(db, 0)
            outcome = _copy_rows(path, envelope, db, waiting_only=False)
        for ending in ("", *SIDE_FILES):
            with suppress(FileNotFoundError):
                Path(f"{path}{ending}").replace(f"{kept}{ending}")
        draft.replace(path)
    except (DiskFull, OSError):
        draft.unlink(missing_ok=True)
        db = stand_in()
        outcome = _copy_rows(path, envelope, db, waiting_only=True)
        log.error("%s is damaged, and the disk has no room to mend it: %s", path, outcome)
        return db
    log.error("%s was damaged and is kept as %s: %s", path, kept.name, outcome)
    return open_file(path)


@contextmanager
def explained(path: Path) -> Iterator[None]:
    try:
        yield
    except sqlite3.DatabaseError as error:
        code = getattr(error, "sqlite_errorcode", 0) & 0xFF
        if code in (sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR):
            raise DiskFull(f"the disk of {path} is full or failing ({error})") from None
        if code in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB):
            cure = "the edge salvages it when it runs"
            raise OutboxDamaged(f"{path} is damaged ({error}); {cure}") from None
        raise LeadwireError(f"cannot use {path}: {error}") from None


def _open(path: Path, locking: str, reading: bool) -> sqlite3.Connection:
    with explained(path):
        db = sqlite3.connect(path, timeout=2 if reading else 30, check_same_thread=False)
        try:
            db.execute(f"PRAGMA locking_mode = {locking}")
            (version,) = db.execute("PRAGMA user_version").fetchone()
            if version > VERSION:
                raise LeadwireError(f"{path} was written by a newer leadwire; upgrade this one")
            if reading:
                return db
            db.execute("PRAGMA journal_mode = WAL")
            db.execute("PRAGMA synchronous = FULL")
            db.execute("PRAGMA secure_delete = ON")
            try:
                with explained(path):
                    _upgrade(db, version)
            except DiskFull:  # what is there can be sent as it is
                db.rollback()
                if version == 0:
                    raise
        except BaseException:
            db.close()
            raise
        return db


def _upgrade(db: sqlite3.Connection, version: int) -> None:
    if version < VERSION:
        steps = "".join(STEPS[version:])
        db.executescript(f"BEGIN; {steps} PRAGMA user_version = {VERSION}; COMMIT;")


def _copy_rows(
    path: Path, envelope: Envelope, db: sqlite3.Connection, *, waiting_only: bool
) -> str:
    """Returns what was saved and lost, in words. A segment's own seal shows that it is whole."""
    numbers, room = defaultdict(set), MEMORY_BYTES
    with db:
        for row in surviving_rows(path):
            match row:
                case (bytes(), int(), int(state), int(), float() | int(), int(), bytes(sealed)):
                    with suppress(FormatError, ValueError):
                        segment = Segment.decode(envelope.open(sealed)[1])
                        numbers[segment.name.stream].add(segment.name.number)
                        if waiting_only and (state == State.SETTLED or room < 0):
                            continue
                        room -= len(sealed)
                        whole = *segment.name, State(state), len(sealed), row[4], segment.flags
                        insert = "INSERT OR IGNORE INTO segments VALUES (?, ?, ?, ?, ?, ?, ?)"
                        db.execute(insert, (*whole, sealed))
                case (str(), bytes(), int(), str()):
                    db.execute("REPLACE INTO bookmarks VALUES (?, ?, ?, ?)", row)
                case (str(), float() | int(), float() | int()):
                    db.execute("INSERT INTO clock VALUES (?, ?, ?)", row)
                case (float() | int(), float() | int(), _, _, _):
                    db.execute("INSERT INTO eras VALUES (?, ?, ?, ?, ?)", row)
    (waiting,) = db.execute("SELECT count(*) FROM segments WHERE state != 1").fetchone()
    saved = sum(map(len, numbers.values()))
    lost = sum(max(each) - min(each) + 1 - len(each) for each in numbers.values())
    return (
        f"{saved:,} segments were salvaged, {waiting:,} of them still to send, and at least "
        f"{lost:,} are lost. Any that the receiver lacks show there as a gap"
    )
