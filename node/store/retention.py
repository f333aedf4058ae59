"""Deleting signal once it has been kept long enough."""

from collections import defaultdict
from collections.abc import Collection, Sequence
from datetime import datetime
from typing import Any

import sqlalchemy as sa

from leadwire.node.store import tallies
from leadwire.node.store.intake import instants_missing
from leadwire.node.store.inventory import note_expired
from leadwire.node.store.tables.alarms import alarms
from leadwire.node.store.tables.signal import findings, runs, segments, unanalysed

AT_ONCE = 500  # segments; acknowledgements wait while a transaction runs


def expire(db: sa.Connection, before: datetime, spared_runs: Collection[int] = ()) -> int:
    """Delete some of the segments that arrived before a time, and say how many."""
    column = segments.c
    old = (
        sa.select(*(each for each in column if each.name not in ("samples", "original")))
        .where(column.received_at < before, column.run_id.not_in(spared_runs))
        .order_by(column.received_at)
        .limit(AT_ONCE)
    )
    rows = db.execute(old).all()
    tallies.lock_devices(db, list({row.device_id for row in rows}))
    deletion = segments.delete().where(column.id.in_([row.id for row in rows]))
    ids = set(db.scalars(deletion.returning(column.id)))  # another receiver may have been first
    for table in (findings, unanalysed):
        db.execute(table.delete().where(table.c.segment_id.in_(ids)))
    by_run, by_stream = defaultdict(list), defaultdict(list)
    for row in rows:
        if row.id in ids:
            by_run[row.run_id].append(row)
            by_stream[row.device_id, row.stream].append(row.number)
    for run_id, gone in sorted(by_run.items()):
        _shrink(db, run_id, gone)
    for (device_id, stream), numbers in by_stream.items():
        note_expired(db, device_id, stream, numbers)
    return len(ids)


def _shrink(db: sa.Connection, run_id: int, gone: Sequence[sa.Row[Any]]) -> None:
    first = db.execute(
        sa.select(segments.c.first_sample, segments.c.start_at)
        .where(segments.c.run_id == run_id)
        .order_by(segments.c.first_sample)
        .limit(1)
    ).first()
    its_alarms = alarms.delete().where(alarms.c.run_id == run_id)
    if first is None:
        db.execute(its_alarms)
        db.execute(runs.delete().where(runs.c.id == run_id))
        return
    db.execute(its_alarms.where(alarms.c.end_at < first.start_at))
    stored = sum(row.stop_sample - row.first_sample for row in gone)
    missing = sum(instants_missing([gap[:2] for gap in row.gaps]) for row in gone)
    db.execute(
        runs.update()
        .where(runs.c.id == run_id)
        .values(
            first_sample=first.first_sample,
            start_at=first.start_at,
            stored_samples=runs.c.stored_samples - stored,
            gap_samples=runs.c.gap_samples - missing,
        )
    )
