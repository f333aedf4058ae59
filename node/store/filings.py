"""How much of each run has been filed."""

from collections.abc import Sequence
from datetime import datetime

import sqlalchemy as sa

from leadwire.node.store.database import insert
from leadwire.node.store.runs import Run
from leadwire.node.store.signal import overlapping
from leadwire.node.store.tables.hospital import filings, patients
from leadwire.node.store.tables.signal import runs, segments, unanalysed

Span = tuple[int, int]  # samples [start, stop)

# True of a row of `runs` that may hold signal which is in no object yet.
UNFILED = ~sa.exists().where(
    filings.c.run_id == runs.c.id,
    filings.c.complete_at == runs.c.received_at,
    filings.c.complete_samples == runs.c.stored_samples,
)


def with_span(spans: Sequence[Span], new: Span) -> list[Span]:
    merged: list[Span] = []
    for start, stop in sorted([*spans, new]):
        if merged and start <= merged[-1][1]:
            merged[-1] = merged[-1][0], max(stop, merged[-1][1])
        else:
            merged.append((start, stop))
    return merged


def outside(spans: Sequence[Span], start: int, stop: int) -> list[Span]:
    """The parts of `[start, stop)` that no span covers. `spans` are in order and apart."""
    starts = [start, *(max(start, span[1]) for span in spans)]
    stops = [*(min(stop, span[0]) for span in spans), stop]
    return [(low, high) for low, high in zip(starts, stops, strict=True) if low < high]


def unfiled_runs(db: sa.Connection, *, doubtful: bool = False) -> list[Run]:
    """With `doubtful`, only those with no patient, or with one whom the hospital may contradict."""
    query = sa.select(runs).where(UNFILED).order_by(runs.c.id)
    if doubtful:
        registered = runs.c.patient_id.in_(sa.select(patients.c.id))
        query = query.where(registered | (runs.c.patient_id == ""))
    return [Run.from_row(row) for row in db.execute(query)]


def run_token(db: sa.Connection, run_id: int) -> str:
    return str(db.execute(sa.select(runs.c.token).where(runs.c.id == run_id)).scalar_one())


def arrivals_in(db: sa.Connection, run: Run, span: Span) -> list[tuple[int, int, datetime, bool]]:
    """The bounds of each segment in a span, when it came, and whether it has been analysed."""
    query = (
        sa.select(*segments.c["first_sample", "stop_sample", "received_at"], unanalysed.c.run_id)
        .outerjoin(unanalysed, unanalysed.c.segment_id == segments.c.id)
        .where(overlapping(segments, run, *span))
        .order_by(segments.c.first_sample)
    )
    return [(start, stop, at, waits is None) for start, stop, at, waits in db.execute(query)]


def filed_spans(db: sa.Connection, run_id: int) -> list[Span]:
    spans = db.scalar(sa.select(filings.c.spans).where(filings.c.run_id == run_id))
    return [(start, stop) for start, stop in spans or ()]


def mark_filed(db: sa.Connection, run_id: int, known: list[Span], span: Span) -> bool:
    """False, with nothing changed, if another receiver has filed something since `known`."""
    _ensure(db, run_id)
    spans = with_span(known, span)
    marking = filings.update().where(
        filings.c.run_id == run_id, filings.c.filed_samples == _total(known)
    )
    return bool(db.execute(marking.values(spans=spans, filed_samples=_total(spans))).rowcount)


def mark_complete(db: sa.Connection, run: Run) -> None:
    """Nothing is left of the run as it stood; a later arrival makes it `UNFILED` again."""
    _ensure(db, run.id)
    state = {"complete_at": run.received_at, "complete_samples": run.stored_samples}
    db.execute(filings.update().where(filings.c.run_id == run.id).values(state))


def _ensure(db: sa.Connection, run_id: int) -> None:
    row = {"run_id": run_id, "spans": [], "filed_samples": 0}
    db.execute(insert(db, filings).on_conflict_do_nothing(), row)


def _total(spans: list[Span]) -> int:
    return sum(stop - start for start, stop in spans)
