"""Deleting signal, and what was made of it, once it has been kept long enough."""

from collections import defaultdict
from collections.abc import Collection, Sequence
from datetime import datetime
from itertools import groupby
from operator import attrgetter
from typing import Any

import sqlalchemy as sa

from leadwire.node.store import queues, reports, tallies
from leadwire.node.store.filings import outside, progress, unfiled_runs
from leadwire.node.store.intake import instants_missing
from leadwire.node.store.inventory import note_expired
from leadwire.node.store.objects import FILED, HELD, before_expiry
from leadwire.node.store.queues import AT_ONCE
from leadwire.node.store.runs import get_run
from leadwire.node.store.signal import overlapping
from leadwire.node.store.tables import hospital as tables
from leadwire.node.store.tables.alarms import alarms
from leadwire.node.store.tables.hospital import dicom_objects
from leadwire.node.store.tables.signal import findings, quarantine, runs, segments, unanalysed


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
    for run_id, its_rows in groupby(sorted(rows, key=attrgetter("run_id")), attrgetter("run_id")):
        before_expiry(db, run_id, [(row.first_sample, row.stop_sample) for row in its_rows])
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


def holds_back(db: sa.Connection, before: datetime) -> set[int]:
    """The runs in which signal that arrived before a time has yet to be queued for forwarding."""
    if not queues.has_destinations(db):
        return set()
    owed = [
        (run, span)
        for run in unfiled_runs(db)
        for span in outside(progress(db, run.id).spans, run.first_sample, run.stop_sample)
    ]
    if queues.first_added(db, "hl7"):  # a result is made from the findings, which go with signal
        column = dicom_objects.c
        bounds = sa.func.min(column.first_sample), sa.func.max(column.stop_sample)
        unreported = sa.select(column.run_id, *bounds).where(column.stage == FILED)
        for run_id, start, stop in db.execute(unreported.group_by(column.run_id)).all():
            owed += [(run, (start, stop))] if (run := get_run(db, run_id)) else []
    old = sa.select(segments.c.id).where(segments.c.received_at < before).limit(1)
    return {run.id for run, span in owed if db.scalar(old.where(overlapping(segments, run, *span)))}


def forget_before(db: sa.Connection, moment: datetime) -> bool:
    """Delete all but signal that is older than `moment` and owed to no destination.

    True if it deleted so much that there may be more.
    """
    column, messages, received = dicom_objects.c, tables.hl7_messages, tables.hl7_received
    unreleased = (column.stage == HELD) & sa.exists().where(runs.c.id == column.run_id)
    unreported = column.stage == FILED if queues.first_added(db, "hl7") else sa.false()
    old = sa.select(received.c.digest).where(received.c.received_at < moment)
    forgotten = (
        queues.forget_items(
            db, dicom_objects, (column.created_at < moment) & ~(unreleased | unreported)
        ),
        queues.forget_items(db, messages, messages.c.created_at < moment),
        db.execute(received.delete().where(received.c.digest.in_(old.limit(AT_ONCE)))).rowcount,
    )
    if max(forgotten) >= AT_ONCE:
        return True
    in_use = sa.exists().where(column.order_id == tables.orders.c.id)
    spent = tables.orders.c.closed | tables.orders.c.used
    for table, stale in (
        (quarantine, quarantine.c.received_at < moment),
        (tables.conflicts, tables.conflicts.c.settled_at < moment),
        (tables.orders, (tables.orders.c.received_at < moment) & spent & ~in_use),
        (alarms, alarms.c.run_id.is_(None) & (alarms.c.over_at < moment)),
    ):
        db.execute(table.delete().where(stale))
    reports.forget_orphans(db)
    return False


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
        db.execute(tables.filings.delete().filter_by(run_id=run_id))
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
