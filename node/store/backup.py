"""A consistent copy of an SQLite store, or of all that can still be read of a damaged one."""

import logging
import os
import sqlite3
from collections.abc import Iterator
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

from leadwire.dsp.errors import LeadwireError
from leadwire.node.store.database import Store
from leadwire.node.store.folder import private_file

log = logging.getLogger(__name__)

PROBED = 64  # rows that are asked for one by one, after a scan has hit a bad page
UNKNOWN_END = 100_000  # row numbers tried past the last good one, if a table's end is unreadable
# What describes segments must not speak of lost ones, which their edges will send again.
AFTER_LOSS = """
    DELETE FROM segments WHERE run_id NOT IN (SELECT id FROM runs);
    DELETE FROM findings WHERE segment_id NOT IN (SELECT id FROM segments);
    DELETE FROM unanalysed WHERE segment_id NOT IN (SELECT id FROM segments);
    INSERT OR IGNORE INTO unanalysed (segment_id, run_id)
        SELECT id, run_id FROM segments WHERE id NOT IN (SELECT segment_id FROM findings);
    UPDATE runs SET stored_samples = min(stored_samples, (
        SELECT coalesce(sum(s.stop_sample - s.first_sample), 0)
        FROM segments AS s WHERE s.run_id = runs.id
    ));
"""


def back_up(store: Store, out: Path) -> list[str]:
    """Returns the tables that lost rows to damage.

    The copy is one file, readable by its owner alone, and appears only when it is whole.
    """
    if store.engine.dialect.name != "sqlite":
        raise LeadwireError("back up PostgreSQL with its own pg_dump; see docs/operations.md")
    if out.exists():
        raise LeadwireError(f"{out} exists already; choose a new name")
    draft = out.with_name(f".{out.name}.partial")
    draft.unlink(missing_ok=True)
    try:
        with closing(sqlite3.connect(store.name, isolation_level=None, timeout=60)) as source:
            harmed = _copy(source, draft)
        with draft.open("rb+") as file:
            os.fsync(file.fileno())
        draft.replace(out)
    except sqlite3.Error as error:
        raise LeadwireError(f"cannot copy {store.name} to {out}: {error}") from error
    finally:
        draft.unlink(missing_ok=True)
    return harmed


def _copy(source: sqlite3.Connection, draft: Path) -> list[str]:
    try:
        source.execute("VACUUM INTO ?", (str(private_file(draft)),))
        return []
    except sqlite3.DatabaseError as error:
        if not _is_damage(error):
            raise
    log.warning("the database is damaged; copying it row by row")
    draft.unlink(missing_ok=True)
    with closing(sqlite3.connect(private_file(draft))) as copy:
        source.execute("BEGIN")
        made = source.execute("SELECT type, name, sql FROM sqlite_master WHERE sql IS NOT NULL")
        tables = []
        for kind, name, statement in made.fetchall():
            if name != "sqlite_sequence" and name.startswith("sqlite_"):
                continue
            if name != "sqlite_sequence":  # SQLite makes it, with the first table that needs it
                copy.execute(statement)
            if kind == "table":
                tables.append(name)
        tables.sort(key=lambda name: name != "sqlite_sequence")  # before rows would add to it
        harmed = [name for name in tables if not _copy_table(source, copy, name)]
        copy.executescript(AFTER_LOSS)
    return harmed


def _copy_table(source: sqlite3.Connection, copy: sqlite3.Connection, table: str) -> bool:
    """Whether the table was whole."""
    whole = True
    for row in _rows(source, table):
        if row is None:
            whole = False
        else:
            marks = ", ".join("?" * len(row))
            whole &= bool(
                copy.execute(f'INSERT OR IGNORE INTO "{table}" VALUES ({marks})', row).rowcount
            )
    return whole


def _rows(source: sqlite3.Connection, table: str) -> Iterator[tuple[Any, ...] | None]:
    """The readable rows, and None wherever a page is bad."""
    select = f'SELECT rowid, * FROM "{table}" WHERE rowid'
    end: int | None = None
    with suppress(sqlite3.DatabaseError):
        (end,) = source.execute(f'SELECT max(rowid) FROM "{table}"').fetchone()
    done = last_good = -1
    while True:
        try:
            for rowid, *row in source.execute(f"{select} > ? ORDER BY rowid", (done,)):
                done = last_good = rowid
                yield tuple(row)
            return
        except sqlite3.DatabaseError as error:
            if not _is_damage(error):
                raise
        yield None
        for rowid in range(done + 1, done + 1 + PROBED):
            with suppress(sqlite3.DatabaseError):
                if found := source.execute(f"{select} = ?", (rowid,)).fetchone():
                    last_good = rowid
                    yield found[1:]
        done += PROBED
        if done >= (last_good + UNKNOWN_END if end is None else end):
            return


def _is_damage(error: sqlite3.DatabaseError) -> bool:
    """Text that is not UTF-8 raises an error with no name."""
    name = getattr(error, "sqlite_errorname", "SQLITE_CORRUPT")
    return name.startswith(("SQLITE_CORRUPT", "SQLITE_CONSTRAINT", "SQLITE_IOERR_READ"))
