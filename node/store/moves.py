"""Splitting a run between two of its segments, so that the parts can have different patients."""

from datetime import datetime, timedelta

import sqlalchemy as sa

from leadwire.dsp.errors import LeadwireError
from leadwire.node.store import tallies
from leadwire.node.store.intake import instants_missing
from leadwire.node.store.runs import Run, get_run
from leadwire.node.store.signal import time_at
from leadwire.node.store.tables import alarms as alarm_tables
from leadwire.node.store.tables.hospital import dicom_objects, filings, merged_runs, run_parts
from leadwire.node.store.tables.review import cart_readings, corrections, reports
from leadwire.node.store.tables.signal import findings, runs, segments, unanalysed


def lock_run(db: sa.Connection, run_id: int) -> Run:
    """A run that no segment joins until the transaction ends."""
    if run := get_run(db, run_id):
        tallies.lock_devices(db, [run.device_id])
    row = db.execute(sa.select(runs).where(runs.c.id == run_id).with_for_update()).first()
    if row is None:
        raise LeadwireError(f"there is no run {run_id}; `leadwire status` lists them")
    return Run.from_row(row)


def nearest_seam(db: sa.Connection, run: Run, sample: int) -> int:
    """Where a run can be split that is nearest to a sample. A segment stays whole."""
    column = segments.c
    around = db.execute(
        sa.select(column.first_sample, column.stop_sample)
        .where(column.run_id == run.id, column.first_sample <= sample)
        .order_by(column.first_sample.desc())
        .limit(1)
    ).first()
    if around is None or sample >= around.stop_sample:
        return sample
    return int(min(around, key=lambda edge: abs(edge - sample)))


def split_run(db: sa.Connection, run: Run, seam: int) -> tuple[Run, Run]:
    """The part before a seam, as a new run, and the rest, which its source goes on filling.

    There must be signal on both sides. Samples keep their numbers.
    """
    column = segments.c
    before = (column.run_id == run.id) & (column.first_sample < seam)
    rows = db.execute(
        sa.select(column.first_sample, column.stop_sample, column.gaps).where(before)
    ).all()
    stored = sum(row.stop_sample - row.first_sample for row in rows)
    missing = sum(instants_missing([gap[:2] for gap in row.gaps]) for row in rows)
    stop = max(row.stop_sample for row in rows)
    end_at = time_at(db, run, stop - 1) + timedelta(seconds=1 / run.rate_hz)
    whole = db.execute(sa.select(runs).where(runs.c.id == run.id)).one()._asdict()
    part = {name: value for name, value in whole.items() if name != "id"} | {
        "token": f"{whole['token']}<{seam}",
        "ended": True,
        "stop_sample": stop,
        "stored_samples": stored,
        "gap_samples": missing,
        "end_at": end_at,
        "acquired_at": run.acquired_at - (run.end_at - end_at),
        "claimed_until": None,
    }
    part_id = int(db.execute(runs.insert().values(part).returning(runs.c.id)).scalar_one())
    waiting = unanalysed.c.segment_id.in_(sa.select(column.id).where(before))
    db.execute(unanalysed.update().where(waiting).values(run_id=part_id))
    for table, earlier in _rows_before(seam, end_at):
        db.execute(table.update().where(table.c.run_id == run.id, earlier).values(run_id=part_id))
    for table in (filings, merged_runs, alarm_tables.run_limits, cart_readings):
        for row in db.execute(sa.select(table).where(table.c.run_id == run.id)).all():
            db.execute(table.insert().values(row._asdict() | {"run_id": part_id}))
    rest_id = db.scalar(sa.select(run_parts.c.rest_id).where(run_parts.c.run_id == run.id))
    db.execute(run_parts.insert().values(run_id=part_id, rest_id=rest_id or run.id, seam=seam))
    after = sa.select(column.first_sample, column.start_at).where(column.run_id == run.id)
    first = db.execute(after.order_by(column.first_sample).limit(1)).one()
    counts = {
        "stored_samples": run.stored_samples - stored,
        "gap_samples": run.gap_samples - missing,
    }
    db.execute(runs.update().where(runs.c.id == run.id).values(first._asdict() | counts))
    return lock_run(db, part_id), lock_run(db, run.id)


def has_signal(db: sa.Connection, run: Run, start: int, stop: int) -> bool:
    """Whether a segment starts within `[start, stop)`."""
    within = (segments.c.run_id == run.id) & segments.c.first_sample.between(start, stop - 1)
    return bool(db.scalar(sa.select(sa.exists().where(within))))


def _rows_before(seam: int, end_at: datetime) -> list[tuple[sa.Table, sa.ColumnElement[bool]]]:
    """An alarm that lasts across the seam stays with the rest, where it may still be going on."""
    alarms, symptoms = alarm_tables.alarms, alarm_tables.symptoms
    return [
        *(
            (table, table.c.first_sample < seam)
            for table in (segments, findings, dicom_objects, corrections)
        ),
        (reports, reports.c.stop_sample <= seam),
        (alarms, alarms.c.end_at <= end_at),
        (symptoms, symptoms.c.sample < seam),
    ]
