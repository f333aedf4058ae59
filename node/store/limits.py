"""The limits in force for each patient: a clinician's, else the edge's, else the receiver's."""

import json
from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass
from typing import Any

import sqlalchemy as sa

from leadwire.dsp.ecg.limits import Limits
from leadwire.node.clinical.limits import Origin, as_directive, in_words
from leadwire.node.store import audit
from leadwire.node.store.database import insert
from leadwire.node.store.directives import direct
from leadwire.node.store.runs import Run
from leadwire.node.store.tables.alarms import bed_limits, run_limits
from leadwire.node.store.tables.devices import directives

DIRECTIVE = "limits"


@dataclass(frozen=True)
class Wearing:
    """One patient's time with one device."""

    device_id: str
    assignment_id: int
    patient_id: str

    def key(self) -> dict[str, Any]:
        # Without an assignment it is the edge that names the patient, and may name another.
        return vars(self) | ({"patient_id": ""} if self.assignment_id else {})


EVERYONE = Wearing("", 0, "")  # under this stand the limits that the receiver was started with

_THIS = sa.and_(*(column == sa.bindparam(column.name) for column in bed_limits.primary_key))
_OF_PATIENT = sa.select(bed_limits.c.limits).where(_THIS)
_OF_EDGE = sa.select(run_limits.c.limits).where(run_limits.c.run_id == sa.bindparam("run_id"))


def limits_for(db: sa.Connection, run: Run, default: Limits) -> Limits:
    return limits_of_runs(db, [run], default)[run.id]


def limits_of_runs(db: sa.Connection, runs: Sequence[Run], default: Limits) -> dict[int, Limits]:
    """`limits_in_force` for many runs, by their IDs, in two queries."""
    wearings = {run.id: Wearing(run.device_id, run.assignment_id, run.patient.id) for run in runs}
    edges = sa.select(run_limits).where(run_limits.c.run_id.in_(wearings))
    of_patient = _of_patients(db, wearings.values())
    of_edge = {row.run_id: Limits(**row.limits) for row in db.execute(edges)}
    return {
        run_id: of_patient.get(wearing) or of_edge.get(run_id, default)
        for run_id, wearing in wearings.items()
    }


def _of_patients(db: sa.Connection, wearings: Iterable[Wearing]) -> dict[Wearing, Limits]:
    keys, column = {each: Wearing(**each.key()) for each in wearings}, bed_limits.c
    assigned = {key.assignment_id for key in keys.values()} - {0}
    named = {key.patient_id for key in keys.values() if not key.assignment_id}
    query = sa.select(bed_limits).where(
        column.assignment_id.in_(assigned)
        | ((column.assignment_id == 0) & column.patient_id.in_(named))
    )
    stored = {Wearing(*row[:3]): Limits(**row.limits) for row in db.execute(query)}
    return {wearing: stored[key] for wearing, key in keys.items() if key in stored}


def limits_in_force(db: sa.Connection, wearing: Wearing, run: Run | None) -> tuple[Limits, Origin]:
    if stored := db.scalar(_OF_PATIENT, wearing.key()):
        return Limits(**stored), "patient"
    if run and (stored := db.scalar(_OF_EDGE, {"run_id": run.id})):
        return Limits(**stored), "edge"
    return Limits(**db.scalar(_OF_PATIENT, EVERYONE.key()) or {}), "receiver"


def save_limits(db: sa.Connection, wearing: Wearing, limits: Limits | None) -> None:
    """None clears them."""
    db.execute(bed_limits.delete().where(_THIS), wearing.key())
    if limits:
        db.execute(bed_limits.insert(), wearing.key() | {"limits": asdict(limits)})


def set_limits(db: sa.Connection, wearing: Wearing, limits: Limits | None, by: audit.Actor) -> None:
    """Set or clear a patient's limits, log that, and send them to the edge."""
    save_limits(db, wearing, limits)
    said = in_words(limits) if limits else "cleared"
    audit.record(db, by, "limits", f"device {wearing.device_id}: {said}", wearing.patient_id)
    for device_id, value in unsent_limits(db, [wearing]).items():
        send_limits(db, device_id, value)


def unsent_limits(db: sa.Connection, wearings: Iterable[Wearing]) -> dict[str, Any]:
    """What each device should be told of its limits, where it was last told something else."""
    wearings = list(wearings)
    stored = _of_patients(db, [EVERYONE, *wearings])
    usual = as_directive(stored.get(EVERYONE, Limits()), "receiver", "")
    told = sa.select(*directives.c["device_id", "value"]).where(directives.c.name == DIRECTIVE)
    sent = {device_id: json.loads(value) for device_id, value in db.execute(told)}
    unsent = {}
    for wearing in wearings:
        own = stored.get(wearing)
        value = as_directive(own, "patient", wearing.key()["patient_id"]) if own else usual
        if value != sent.get(wearing.device_id):
            unsent[wearing.device_id] = value
    return unsent


def send_limits(db: sa.Connection, device_id: str, value: dict[str, Any] | None) -> None:
    direct(db, device_id, DIRECTIVE, value, for_wearer=bool(value and value["origin"] == "patient"))


def note_edge_limits(db: sa.Connection, run: Run, limits: Limits) -> None:
    row = {"run_id": run.id, "limits": asdict(limits)}
    db.execute(insert(db, run_limits).on_conflict_do_nothing(), row)
