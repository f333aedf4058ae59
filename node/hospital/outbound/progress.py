"""How much of each run has been filed."""

import sqlalchemy as sa

from leadwire.node.hospital.outbound.cutting import Span, with_span
from leadwire.node.store.database import insert
from leadwire.node.store.runs import Run
from leadwire.node.store.tables.hospital import filings
from leadwire.node.store.tables.signal import runs

# True of a row of `runs` that may hold signal which is in no object yet.
UNFILED = ~sa.exists().where(
    filings.c.run_id == runs.c.id,
    filings.c.complete_at == runs.c.received_at,
    filings.c.complete_samples == runs.c.stored_samples,
)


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
