"""How much of each run has been filed."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime

import sqlalchemy as sa

from leadwire.node.store.database import insert
from leadwire.node.store.runs import Run
from leadwire.node.store.signal import overlapping
from leadwire.node.store.tables.hospital import filings, patients
from leadwire.node.store.tables.signal import runs, segments, unanalysed

Span = tuple[int, int]  # samples [start, stop)

_UNFILED = sa.select(runs).where(runs.c.unfiled == sa.true())


@dataclass(frozen=True)
class Progress:
    run_id: int
    spans: list[Span]  # that have been filed
    moves: int  # how often signal of the run has been given to another patient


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


def unfiled_runs(db: sa.Connection) -> list[Run]:
    return [Run.from_row(row) for row in db.execute(_UNFILED.order_by(runs.c.id))]


def doubtful_runs(db: sa.Connection, among: int | None = None) -> list[Run]:
    """Unfiled runs with no patient, or with one whom the hospital may contradict.

    With `among`, only so many of the newest are looked at.
    """
    rows = _UNFILED.order_by(runs.c.id.desc()).limit(among).subquery()
    registered = sa.exists().where(patients.c.id == rows.c.patient_id)
    query = sa.select(rows).where(registered | (rows.c.patient_id == "")).order_by(rows.c.id)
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
    rows = db.execute(query)
    return [(r.first_sample, r.stop_sample, r.received_at, r.run_id is None) for r in rows]


def progress(db: sa.Connection, run_id: int) -> Progress:
    query = sa.select(filings.c.spans, filings.c.moves).where(filings.c.run_id == run_id)
    if (row := db.execute(query).first()) is None:
        return Progress(run_id, [], 0)
    return Progress(run_id, [(start, stop) for start, stop in row.spans], row.moves)


def mark_filed(db: sa.Connection, known: Progress, span: Span) -> Progress | None:
    """None, with nothing changed, if anything has been filed or moved since `known`."""
    _ensure(db, known.run_id)
    spans = with_span(known.spans, span)
    marking = _unmoved(known).where(filings.c.filed_samples == _total(known.spans))
    done = db.execute(marking.values(spans=spans, filed_samples=_total(spans))).rowcount
    return replace(known, spans=spans) if done else None


def mark_complete(db: sa.Connection, known: Progress, run: Run) -> None:
    """Nothing is left of the run as it stood; a later arrival makes it unfiled again."""
    _ensure(db, run.id)
    as_it_stood = {
        "id": run.id,
        "received_at": run.received_at,
        "stored_samples": run.stored_samples,
    }
    # Whoever holds the run is changing it, and may be waiting for us.
    free = (
        sa.select(runs.c.id)
        .filter_by(**as_it_stood)
        .with_for_update(key_share=True, skip_locked=True)
    )
    if db.scalar(free) and progress(db, run.id).moves == known.moves:
        db.execute(runs.update().filter_by(id=run.id).values(unfiled=False))


def begin_move(db: sa.Connection, run_id: int) -> None:
    """Wait for whoever is filing a run, and void what others have prepared for its old patient."""
    _ensure(db, run_id)
    this = filings.update().where(filings.c.run_id == run_id)
    db.execute(this.values(moves=filings.c.moves + 1))
    db.execute(runs.update().filter_by(id=run_id).values(unfiled=True))


def is_unmoved(db: sa.Connection, known: Progress) -> bool:
    """If it is, the run cannot be moved until the transaction ends."""
    _ensure(db, known.run_id)
    return bool(db.execute(_unmoved(known).values(moves=known.moves)).rowcount)


def unfile(db: sa.Connection, run_id: int, withdrawn: Sequence[Span]) -> None:
    known, in_order = progress(db, run_id), sorted(withdrawn)
    spans = [part for span in known.spans for part in outside(in_order, *span)]
    db.execute(_unmoved(known).values(spans=spans, filed_samples=_total(spans)))


def _unmoved(known: Progress) -> sa.Update:
    return filings.update().where(filings.c.run_id == known.run_id, filings.c.moves == known.moves)


def _ensure(db: sa.Connection, run_id: int) -> None:
    row = {"run_id": run_id, "spans": [], "filed_samples": 0}
    db.execute(insert(db, filings).on_conflict_do_nothing(), row)


def _total(spans: list[Span]) -> int:
    return sum(stop - start for start, stop in spans)
