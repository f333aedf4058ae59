"""Writing signal into the store: the run it belongs to, then the segment."""

import hashlib
from collections.abc import Iterable
from dataclasses import astuple, dataclass, field, replace
from datetime import datetime, timedelta
from typing import Any

import sqlalchemy as sa

from leadwire.codecs.packing import pack_samples
from leadwire.codecs.recording import MAX_ID_CHARACTERS, MAX_RATE_HZ, SEGMENT_S, Patient, Recording
from leadwire.dsp.errors import FormatError
from leadwire.dsp.findings import Findings
from leadwire.node.store.clock import now
from leadwire.node.store.findings import add_reported
from leadwire.node.store.reports import keep_cart_reading
from leadwire.node.store.runs import Run, in_force
from leadwire.node.store.signal import MAX_SEGMENT_S
from leadwire.node.store.tables.alarms import alarms
from leadwire.node.store.tables.hospital import run_parts
from leadwire.node.store.tables.signal import runs, segments, unanalysed

CLOCK_TOLERANCE_S = 2.0  # a clock that is wrong by less is left as it is


@dataclass(frozen=True)
class Arrival:
    """One segment of signal and where it belongs."""

    device_id: str
    stream: str
    number: int
    run_token: str
    first_sample: int
    recording: Recording
    acquired_at: datetime  # of its last sample, on our clock
    received_at: datetime
    digest: bytes = b""
    original: bytes | None = None
    filter_choice: str = ""
    reported: Findings = field(default_factory=Findings)  # by the edge
    live: bool = False
    last: bool = False
    edge_clock: bool = False  # its start time was read off the edge's clock, not out of a file

    @property
    def start(self) -> datetime:
        """The start time as the source gave it."""
        return self.recording.start or self.acquired_at - self.duration

    @property
    def duration(self) -> timedelta:
        return timedelta(seconds=self.recording.duration_s)

    @property
    def clock_offset_s(self) -> float:
        """How far the source's clock is behind ours."""
        if not self.edge_clock:
            return 0.0
        offset_s = (self.acquired_at - self.start - self.duration).total_seconds()
        return offset_s if abs(offset_s) > CLOCK_TOLERANCE_S else 0.0


@dataclass(frozen=True)
class Wearer:
    """Whom the hospital had assigned the device to."""

    assignment_id: int = 0
    patient_id: str = ""
    doubt: str = ""  # why that cannot be told

    @classmethod
    def in_doubt(cls, assignment_id: int, why: str) -> "Wearer":
        """Kept apart for each assignment, so that settling one's signal settles no other's."""
        return cls(-1 - assignment_id, doubt=why)

    @property
    def in_force(self) -> int:
        return in_force(self.assignment_id)


UNASSIGNED = Wearer()

_RUN = sa.select(runs).where(
    runs.c.device_id == sa.bindparam("device_id"),
    runs.c.token == sa.bindparam("token"),
    runs.c.assignment_id == sa.bindparam("assignment_id"),
)
_EARLIER_PART = (
    sa.select(runs)
    .join(run_parts)
    .where(
        run_parts.c.rest_id == sa.bindparam("rest_id"), run_parts.c.seam > sa.bindparam("sample")
    )
    .order_by(run_parts.c.seam)
    .limit(1)
)
_NEW_RUN = runs.insert().returning(runs)
_GROW_RUN = runs.update().where(runs.c.id == sa.bindparam("run_id"))
_NEW_SEGMENT = segments.insert().returning(segments.c.id)
_AWAIT_ANALYSIS = unanalysed.insert()


def add_segment(db: sa.Connection, arrival: Arrival, wearer: Wearer = UNASSIGNED) -> Run:
    """Store a segment whose name is new, and return its run as it now stands."""
    signal = arrival.recording
    if not 0 < signal.duration_s <= MAX_SEGMENT_S:
        raise FormatError(f"a segment must hold from one sample to {MAX_SEGMENT_S} s")
    if signal.rate_hz > MAX_RATE_HZ or len(signal.patient.id) > MAX_ID_CHARACTERS:
        raise FormatError("its rate or the length of its patient ID is absurd")
    run = _correct_clock(db, _run_for(db, arrival, wearer), arrival)
    start_at = arrival.start + timedelta(seconds=run.clock_offset_s)
    stop_sample = arrival.first_sample + signal.length
    segment_id = db.scalar(
        _NEW_SEGMENT,
        {
            "run_id": run.id,
            "device_id": arrival.device_id,
            "stream": arrival.stream,
            "number": arrival.number,
            "first_sample": arrival.first_sample,
            "stop_sample": stop_sample,
            "start_at": start_at,
            "received_at": arrival.received_at,
            "gaps": [astuple(gap) for gap in signal.gaps],
            "filter_choice": arrival.filter_choice,
            "digest": arrival.digest,
            "samples": pack_samples(signal.samples),
            "original": arrival.original,
        },
    )
    if signal.reading:
        keep_cart_reading(db, run.id, signal.reading)
    db.execute(_AWAIT_ANALYSIS, {"segment_id": segment_id, "run_id": run.id})
    add_reported(db, run, segment_id, arrival.first_sample, stop_sample, arrival.reported)
    missing = instants_missing((gap.start, gap.stop) for gap in signal.gaps)
    grown: dict[str, Any] = {
        "stored_samples": run.stored_samples + signal.length,
        "gap_samples": run.gap_samples + missing,
        "received_at": arrival.received_at,
    }
    if arrival.first_sample < run.first_sample:
        grown |= {"first_sample": arrival.first_sample, "start_at": start_at}
    if stop_sample > run.stop_sample:
        grown |= {
            "stop_sample": stop_sample,
            "end_at": start_at + arrival.duration,
            "acquired_at": arrival.acquired_at,
            "live": arrival.live,
            "ended": arrival.last,
        }
    db.execute(_GROW_RUN, {"run_id": run.id, **grown})
    return replace(run, **grown)


def add_recording(db: sa.Connection, recording: Recording, *, sender: str, token: str) -> Run:
    """Store a whole recording from a sender such as "dicom:CART". A repeat changes nothing."""
    key = {"device_id": sender, "token": token, "assignment_id": 0}
    if known := db.execute(_RUN, key).first():
        return Run.from_row(known)
    if not recording.length:
        raise FormatError("the recording holds no samples")
    received_at = now()
    if recording.start is None:
        recording = replace(recording, start=received_at - timedelta(seconds=recording.duration_s))
    stream = hashlib.sha256(token.encode()).hexdigest()[:32]
    step = max(1, round(SEGMENT_S * recording.rate_hz))
    for number, at in enumerate(range(0, recording.length, step)):
        piece, last = recording.cut(at, at + step), at + step >= recording.length
        arrival = Arrival(
            sender, stream, number, token, at, piece, received_at, received_at, last=last
        )
        run = add_segment(db, arrival)
    return run


def instants_missing(gaps: Iterable[tuple[int, int]]) -> int:
    """How many instants lie in any of the gaps `[start, stop)`, which may overlap."""
    count = reached = 0
    for start, stop in sorted(gaps):
        count += max(0, stop - max(start, reached))
        reached = max(reached, stop)
    return count


def _run_for(db: sa.Connection, arrival: Arrival, wearer: Wearer) -> Run:
    key = {
        "device_id": arrival.device_id,
        "token": arrival.run_token,
        "assignment_id": wearer.assignment_id,
    }
    row = db.execute(_RUN, key).first() or db.execute(_NEW_RUN, key | _begin(arrival, wearer)).one()
    if arrival.first_sample < row.first_sample:  # its place may have been moved to another patient
        place = {"rest_id": row.id, "sample": arrival.first_sample}
        row = db.execute(_EARLIER_PART, place).first() or row
    run, signal = Run.from_row(row), arrival.recording
    if (run.kind, run.rate_hz, run.leads) != (signal.kind, signal.rate_hz, signal.leads):
        raise FormatError("its rate or leads differ from those of its run")
    return run


def _begin(arrival: Arrival, wearer: Wearer) -> dict[str, Any]:
    """The row of a run that holds nothing yet."""
    signal = arrival.recording
    patient, conflict = whose(signal.patient, wearer)
    start_at = arrival.start + timedelta(seconds=arrival.clock_offset_s)
    return {
        "patient_id": patient.id,
        "patient_name": patient.name,
        "birth_date": patient.birth_date,
        "sex": patient.sex,
        "conflict": conflict,
        "kind": signal.kind,
        "rate_hz": signal.rate_hz,
        "leads": [astuple(lead) for lead in signal.leads],
        "utc_offset_s": (start_at.utcoffset() or timedelta()) // timedelta(seconds=1),
        "clock_offset_s": arrival.clock_offset_s,
        "live": arrival.live,
        "ended": False,
        "first_sample": arrival.first_sample,
        "stop_sample": arrival.first_sample,
        "stored_samples": 0,
        "gap_samples": 0,
        "start_at": start_at,
        "end_at": start_at,
        "acquired_at": arrival.acquired_at,
        "received_at": arrival.received_at,
    }


def whose(stated: Patient, wearer: Wearer) -> tuple[Patient, str]:
    """The patient of a run, or nobody and the reason: a conflict is for a person to settle."""
    if wearer.doubt:
        return Patient(), wearer.doubt
    if wearer == UNASSIGNED or stated.id == wearer.patient_id:
        return stated, ""
    if not stated.id:
        return Patient(wearer.patient_id), ""
    assigned = wearer.patient_id or "nobody"
    return Patient(), f"the edge names patient {stated.id}, but was assigned to {assigned}"


def hold_runs(db: sa.Connection, device_id: str, stream: str, since: datetime, why: str) -> None:
    """Leave it to a person whose a stream's live runs are, if they began since a time."""
    its = sa.select(segments.c.run_id).filter_by(device_id=device_id, stream=stream)
    query = sa.select(runs).where(runs.c.id.in_(its), runs.c.live, runs.c.assignment_id >= 0)
    for run in map(Run.from_row, db.execute(query).all()):
        if run.acquired_at - (run.end_at - run.start_at) < since:
            continue
        held = {"device_id": device_id, "token": run.token, "assignment_id": -1 - run.assignment_id}
        nobody = {"patient_id": "", "patient_name": "", "birth_date": None, "sex": ""}
        key = {} if db.execute(_RUN, held).first() else {"assignment_id": held["assignment_id"]}
        db.execute(_GROW_RUN, {"run_id": run.id, "conflict": why, **nobody, **key})


def _correct_clock(db: sa.Connection, run: Run, arrival: Arrival) -> Run:
    """Follow a clock that drifts, or a file that was resumed, from here on.

    A jump within one stream shows that its first measurement was poor, and corrects all of it.
    """
    shift_s = arrival.clock_offset_s - run.clock_offset_s
    if abs(shift_s) <= CLOCK_TOLERANCE_S:
        return run
    db.execute(_GROW_RUN, {"run_id": run.id, "clock_offset_s": arrival.clock_offset_s})
    of_another = sa.exists().where(segments.c.run_id == run.id, segments.c.stream != arrival.stream)
    if abs(shift_s) < 2 * CLOCK_TOLERANCE_S or db.scalar(sa.select(of_another)):
        return replace(run, clock_offset_s=arrival.clock_offset_s)
    shift = timedelta(seconds=shift_s)
    for table, owner in (
        (runs, runs.c.id),
        (segments, segments.c.run_id),
        (alarms, alarms.c.run_id),
    ):
        moved = {
            name: sa.type_coerce(table.c[name], sa.BigInteger) + shift // timedelta(microseconds=1)
            for name in ("start_at", "end_at")
            if name in table.c
        }
        db.execute(table.update().where(owner == run.id).values(moved))
    return replace(
        run,
        clock_offset_s=arrival.clock_offset_s,
        start_at=run.start_at + shift,
        end_at=run.end_at + shift,
    )
