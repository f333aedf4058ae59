"""Which segments await analysis, and which receiver is at their runs.

A claim is the moment at which it runs out, and that moment also names it. A receiver that finds
its own last claim on a run therefore knows that no other has analysed the run since.
"""

from collections import defaultdict
from collections.abc import Collection, Sequence
from datetime import datetime
from typing import Any, NamedTuple

import sqlalchemy as sa

from leadwire.node.store.clock import now
from leadwire.node.store.runs import Run
from leadwire.node.store.signal import overlapping
from leadwire.node.store.tables.signal import runs, segments, unanalysed


class Place(NamedTuple):
    """A segment, and the samples `[start, stop)` of its run that it holds."""

    id: int
    start: int
    stop: int


_PLACES = sa.select(segments.c.id, segments.c.first_sample, segments.c.stop_sample)


def any_waits(db: sa.Connection) -> bool:
    return db.execute(sa.select(unanalysed).limit(1)).first() is not None


def waiting_runs(db: sa.Connection, ours: Collection[datetime], most: int) -> list[int]:
    """The runs that have waited longest, less those that another receiver has claimed."""
    oldest = sa.func.min(unanalysed.c.segment_id).label("oldest")
    each = sa.select(unanalysed.c.run_id, oldest).group_by(unanalysed.c.run_id).subquery()
    query = sa.select(each.c.run_id).join(runs, runs.c.id == each.c.run_id).where(_is_free(ours))
    return list(db.scalars(query.order_by(each.c.oldest).limit(most)))


def claim_runs(
    db: sa.Connection, run_ids: Sequence[int], ours: Collection[datetime], claim: datetime
) -> list[tuple[Run, datetime | None]]:
    """Those that are still free, in the order given, each with the claim that it had before."""
    free = sa.select(runs).where(runs.c.id.in_(run_ids), _is_free(ours))
    rows = {row.id: row for row in db.execute(_unless_busy(free))}
    db.execute(runs.update().where(runs.c.id.in_(rows)).values(claimed_until=claim))
    return [(Run.from_row(row), row.claimed_until) for at in run_ids if (row := rows.get(at))]


def release_runs(db: sa.Connection, ours: Collection[datetime]) -> None:
    held = _unless_busy(sa.select(runs.c.id).where(runs.c.claimed_until.in_(list(ours))))
    db.execute(
        runs.update().where(runs.c.id.in_(db.scalars(held).all())).values(claimed_until=None)
    )


def lock_runs(
    db: sa.Connection, run_ids: Sequence[int], claim: datetime
) -> tuple[set[int], set[int]]:
    """Lock one of the runs or more. Gives those, and which of them are still under this claim.

    It never waits for one run while holding another, which could deadlock with ingest.
    """
    query = sa.select(runs.c.id, runs.c.claimed_until)
    rows = db.execute(_unless_busy(query.where(runs.c.id.in_(run_ids)))).all()
    if not rows:
        rows = db.execute(
            query.where(runs.c.id == run_ids[0]).with_for_update(key_share=True)
        ).all()
    return {row.id for row in rows} or {run_ids[0]}, {at for at, until in rows if until == claim}


def waiting_segments(db: sa.Connection, of: Sequence[Run], most: int) -> dict[int, list[Place]]:
    """The `most` that have waited longest in each run."""
    rank = sa.func.row_number().over(
        partition_by=unanalysed.c.run_id, order_by=unanalysed.c.segment_id
    )
    ranked = sa.select(unanalysed, rank.label("rank"))
    waiting = ranked.where(unanalysed.c.run_id.in_([run.id for run in of])).subquery()
    query = _PLACES.add_columns(waiting.c.run_id).join(
        waiting, waiting.c.segment_id == segments.c.id
    )
    found = defaultdict(list)
    for *place, run_id in db.execute(query.where(waiting.c.rank <= most).order_by(segments.c.id)):
        found[run_id].append(Place(*place))
    return found


def places(db: sa.Connection, run: Run, start: int, stop: int) -> list[Place]:
    """The segments that hold any of the samples `[start, stop)`, in order."""
    query = _PLACES.where(overlapping(segments, run, start, stop)).order_by(segments.c.first_sample)
    return [Place(*row) for row in db.execute(query)]


def analysed_after(db: sa.Connection, run: Run, sample: int) -> bool:
    waits = sa.exists().where(unanalysed.c.segment_id == segments.c.id)
    later = _PLACES.where(segments.c.run_id == run.id, segments.c.first_sample >= sample, ~waits)
    return db.execute(later.limit(1)).first() is not None


def mark_analysed(db: sa.Connection, segment_ids: Sequence[int]) -> None:
    db.execute(unanalysed.delete().where(unanalysed.c.segment_id.in_(segment_ids)))


def _is_free(ours: Collection[datetime]) -> sa.ColumnElement[bool]:
    until = runs.c.claimed_until
    return until.is_(None) | (until < now()) | until.in_(list(ours))


def _unless_busy(query: sa.Select[*tuple[Any, ...]]) -> sa.Select[*tuple[Any, ...]]:
    return query.with_for_update(key_share=True, skip_locked=True)
