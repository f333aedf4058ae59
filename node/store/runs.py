"""Runs: stretches of signal from one source, of one patient, at one rate."""

from dataclasses import dataclass, fields
from datetime import datetime, timedelta, timezone
from typing import Any

import sqlalchemy as sa

from leadwire.codecs.recording import Kind, Lead, Patient
from leadwire.dsp.errors import LeadwireError
from leadwire.node.store.tables.devices import devices
from leadwire.node.store.tables.signal import runs, segments

HOSPITAL_SOURCES = ("dicom:", "hl7:")  # how the IDs of senders that are not paired begin


@dataclass(frozen=True)
class Run:
    """A row of `runs`. Its samples are numbered `[first_sample, stop_sample)`, holes included."""

    id: int
    device_id: str
    token: str
    assignment_id: int  # for signal in doubt, -1 less that
    patient: Patient
    conflict: str
    kind: Kind
    rate_hz: float
    leads: tuple[Lead, ...]
    zone: timezone
    clock_offset_s: float
    live: bool
    ended: bool
    first_sample: int
    stop_sample: int
    stored_samples: int
    gap_samples: int
    start_at: datetime
    end_at: datetime
    acquired_at: datetime
    received_at: datetime

    @classmethod
    def from_row(cls, row: sa.Row[Any]) -> "Run":
        return cls(
            **{name: getattr(row, name) for name in _PLAIN_FIELDS},
            patient=Patient(row.patient_id, row.patient_name, row.birth_date, row.sex),
            leads=tuple(Lead(*lead) for lead in row.leads),
            zone=timezone(timedelta(seconds=row.utc_offset_s)),
        )

    @property
    def awaited_samples(self) -> int:
        """Samples between the first and the newest that have not arrived."""
        return max(0, self.stop_sample - self.first_sample - self.stored_samples)


_PLAIN_FIELDS = {field.name for field in fields(Run)} - {"patient", "leads", "zone"}
_BY_ID = sa.select(runs).where(runs.c.id == sa.bindparam("id"))
_own = runs.alias().c
_LATEST = sa.select(runs).where(
    runs.c.id.in_(
        sa.select(
            sa.select(_own.id)
            .where(_own.device_id == devices.c.id)
            .order_by(_own.acquired_at.desc(), _own.id.desc())
            .limit(1)
            .scalar_subquery()
        ).select_from(devices)
    )
)


def get_run(db: sa.Connection, run_id: int) -> Run | None:
    row = db.execute(_BY_ID, {"id": run_id}).first()
    return Run.from_row(row) if row else None


def find_runs(
    db: sa.Connection,
    *,
    patient_id: str | None = None,
    device_id: str | None = None,
    since: datetime | None = None,
    until: datetime | None = None,
) -> list[Run]:
    """The runs that match and overlap the time given, oldest first."""
    query = sa.select(runs).order_by(runs.c.start_at, runs.c.id)
    if patient_id is not None:
        query = query.where(runs.c.patient_id == patient_id)
    if device_id is not None:
        query = query.where(runs.c.device_id == device_id)
    if since:
        query = query.where(runs.c.end_at > since)
    if until:
        query = query.where(runs.c.start_at < until)
    return [Run.from_row(row) for row in db.execute(query)]


def latest_runs(db: sa.Connection) -> dict[str, Run]:
    """The run that each device acquired last, by its ID."""
    rows = db.execute(_LATEST)
    return {row.device_id: Run.from_row(row) for row in rows}


def live_run_id(
    db: sa.Connection, device_id: str, assignment_id: int, patient_id: str, stream: str
) -> int | None:
    """The run of a stream's newest stored segment, if that is live and this wearer's."""
    newest = (
        sa.select(segments.c.run_id)
        .filter_by(device_id=device_id, stream=stream)
        .order_by(segments.c.number.desc())
        .limit(1)
    )
    which = {"assignment_id": assignment_id, "patient_id": patient_id, "live": True}
    found: int | None = db.scalar(
        sa.select(runs.c.id).filter_by(**which).where(runs.c.id == newest.scalar_subquery())
    )
    return found


def in_force(assignment_id: int) -> int:
    """The assignment that a run or an alarm falls under, whether or not its wearer is in doubt."""
    return max(assignment_id, -1 - assignment_id)


def runs_without_patient(db: sa.Connection) -> list[Run]:
    return find_runs(db, patient_id="")


def attach_run(db: sa.Connection, run_id: int, patient_id: str) -> None:
    """Give a run to a patient, on a person's word. Only a run that has none can be given."""
    run = get_run(db, run_id)
    if run is None:
        raise LeadwireError(f"there is no run {run_id}; `leadwire status` lists them")
    if run.patient.id:
        raise LeadwireError(f"run {run_id} already belongs to a patient; --move takes it from them")
    db.execute(runs.update().where(runs.c.id == run_id).values(patient_id=patient_id, conflict=""))
