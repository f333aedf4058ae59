"""What clinicians have corrected in the findings of a run."""

from dataclasses import asdict, dataclass, fields
from datetime import datetime
from typing import Any

import sqlalchemy as sa

from leadwire.node.clinical.review import SAME_BEAT_S, Correction
from leadwire.node.store.clock import now
from leadwire.node.store.runs import Run
from leadwire.node.store.tables.review import corrections


@dataclass(frozen=True, kw_only=True)
class Made(Correction):
    id: int
    made_by: str
    made_at: datetime


_BETWEEN = (
    sa.select(*(corrections.c[field.name] for field in fields(Made)))
    .where(
        corrections.c.run_id == sa.bindparam("run_id"),
        corrections.c.first_sample < sa.bindparam("stop"),
        corrections.c.stop_sample > sa.bindparam("start"),
    )
    .order_by(corrections.c.id)
)


def corrections_in(db: sa.Connection, run: Run, start: int, stop: int) -> list[Made]:
    """Those that may bear on samples `[start, stop)`, oldest first."""
    reach = round(SAME_BEAT_S * run.rate_hz)
    rows = db.execute(_BETWEEN, {"run_id": run.id, "start": start - reach, "stop": stop + reach})
    return [Made(**row._asdict()) for row in rows]


def add_correction(db: sa.Connection, run: Run, correction: Correction, made_by: str) -> Made:
    row: dict[str, Any] = asdict(correction) | {"made_by": made_by, "made_at": now()}
    added = db.scalar(corrections.insert().values(run_id=run.id, **row).returning(corrections.c.id))
    return Made(id=added or 0, **row)


def withdraw_correction(db: sa.Connection, run: Run, correction_id: int) -> bool:
    return bool(
        db.execute(corrections.delete().filter_by(id=correction_id, run_id=run.id)).rowcount
    )
