"""Checking a soak from outside: what is in the two databases, against the source."""

import sqlite3
from contextlib import closing, suppress
from pathlib import Path

import numpy as np

from leadwire.codecs.recording import Recording
from leadwire.node.store.database import Store
from leadwire.node.store.inventory import places
from leadwire.node.store.runs import find_runs
from leadwire.node.store.signal import read_signal

PATIENT_ID = "SOAK"  # of the file


class Stopwatch:
    """Times each segment from outbox to store. Here both ends read the same clock."""

    def __init__(self, outbox: Path) -> None:
        self._uri = f"{outbox.as_uri()}?mode=ro"
        self._acquired_s: dict[tuple[str, int], float] = {}

    def look(self) -> None:
        """Call it often: a small outbox soon forgets what is settled."""
        query = "SELECT stream, number, acquired_s FROM segments"
        with suppress(sqlite3.Error), closing(sqlite3.connect(self._uri, uri=True)) as db:
            for stream, number, acquired_s in db.execute(query):
                self._acquired_s[stream.hex(), number] = acquired_s

    @property
    def ended_s(self) -> float:
        """When the newest sample was acquired."""
        return max(self._acquired_s.values(), default=0.0)

    def latencies_s(self, store: Store) -> list[float]:
        with store.reading() as db:
            rows = [
                row for run in find_runs(db, patient_id=PATIENT_ID) for row in places(db, run.id)
            ]
        return [
            row.received_at.timestamp() - self._acquired_s[row.stream, row.number]
            for row in rows
            if (row.stream, row.number) in self._acquired_s
        ]


def compare(store: Store, source: Recording) -> tuple[int, int, int]:
    """Instants of the source that are lost, altered, and stored more than once."""
    with store.reading() as db:
        runs = find_runs(db, patient_id=PATIENT_ID)
        if not runs:
            return source.length, 0, 0
        arrived = read_signal(db, runs[0], 0, source.length)
        spans = [row for run in runs for row in places(db, run.id)]
    copies = np.zeros(source.length, int)
    for span in spans:
        copies[span.first_sample : span.stop_sample] += 1
    differs = np.zeros(source.length, bool)
    for lead in range(len(source.leads)):
        here, there = source.physical(lead), arrived.physical(lead)
        differs |= (here != there) & ~(np.isnan(here) & np.isnan(there))
    return int((copies == 0).sum()), int(differs[copies > 0].sum()), int((copies > 1).sum())


def is_sound(path: Path) -> bool:
    with suppress(sqlite3.DatabaseError), closing(sqlite3.connect(path)) as db:
        return db.execute("PRAGMA integrity_check").fetchall() == [("ok",)]
    return False


def zero_page_holding(path: Path, table: str, column: str, place: int) -> int:
    """Zero the page with one row's value in an idle SQLite file. Returns the rows that it took.

    `place` counts the rows round and round.
    """
    with closing(sqlite3.connect(path)) as db:
        db.execute("PRAGMA wal_checkpoint(TRUNCATE)")
        (size,) = db.execute("PRAGMA page_size").fetchone()
        rows = db.execute(f"SELECT rowid, {column} FROM {table} ORDER BY rowid").fetchall()
    if not rows:
        return 0
    content, mark = bytearray(path.read_bytes()), rows[place % len(rows)][1][:16]
    while (at := content.find(mark)) >= 0:  # a free page may hold an old copy
        content[at - at % size : at - at % size + size] = bytes(size)
    path.write_bytes(content)
    readable = 0
    with closing(sqlite3.connect(path)) as db:
        for rowid, _ in rows:
            with suppress(sqlite3.DatabaseError):
                readable += len(
                    db.execute(f"SELECT * FROM {table} WHERE rowid = {rowid}").fetchall()
                )
    return len(rows) - readable
