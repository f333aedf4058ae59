"""Writing signal into the store: the run it belongs to, then the segment."""

import hashlib
from collections.abc import Collection, Iterable
from dataclasses import astuple, dataclass, replace
from datetime import datetime, timedelta
from operator import itemgetter
from typing import Any

import sqlalchemy as sa

from leadwire.codecs.packing import pack_samples
from leadwire.codecs.recording import MAX_ID_CHARACTERS, MAX_RATE_HZ, SEGMENT_S, Patient, Recording
from leadwire.dsp.ecg.measurements import UNREADABLE
from leadwire.dsp.errors import FormatError
from leadwire.dsp.findings import Findings, Measurements
from leadwire.node.store.bulk import ForEach, inserting
from leadwire.node.store.clock import now
from leadwire.node.store.findings import findings_row
from leadwire.node.store.reports import keep_cart_reading
from leadwire.node.store.runs import Run, in_force
from leadwire.node.store.signal import MAX_SEGMENT_S
from leadwire.node.store.tables.alarms import alarms
from leadwire.node.store.tables.hospital import run_parts
from leadwire.node.store.tables.signal import findings, runs, segments, unanalysed

CLOCK_TOLERANCE_S = 2.0  # a clock that is wrong by less is left as it is
AT_ONCE = 500  # segments in one statement
NO_FINDINGS = Findings()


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
    original: bytes | None = None  # the edge's bundle, less `packed`
    packed: bytes = b""  # the samples, if they came packed; those in a gap may have any value
    filter_choice: str = ""
    reported: Findings = NO_FINDINGS  # by the edge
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
_GROWING = (
    "first_sample", "stop_sample", "stored_samples", "gap_samples",
    "start_at", "end_at", "acquired_at", "received_at", "live", "ended",
)  # fmt: skip
_RUNS = ForEach(
    runs.c["device_id", "token"],
    lambda given, _: sa.select(runs).where(*(runs.c[name] == given[name] for name in given)),
)
_GROW_RUNS = ForEach(
    runs.c["id", *_GROWING],
    lambda given, _: (
        runs.update()
        .where(runs.c.id == given["id"])
        .values({name: given[name] for name in _GROWING} | {"unfiled": sa.true()})
    ),
)
_NEW_SEGMENTS = inserting(segments, "id", "device_id", "stream", "number")
_AWAIT_ANALYSIS = inserting(unanalysed)
_NEW_FINDINGS = inserting(findings)


class Intake:
    """Takes segments within one transaction, and writes them together.

    Nothing else may read or change their runs between `add` and `flush`.
    """

    def __init__(self, db: sa.Connection, expected: Collection[tuple[str, str]] = ()) -> None:
        """`expected` has the device IDs and tokens of runs to look up in one go."""
        self._db = db
        self._grown: dict[int, Run] = {}
        self._rows: list[dict[str, Any]] = []
        self._reported: list[dict[str, Any] | None] = []
        asked = [{"device_id": device_id, "token": token} for device_id, token in expected]
        self._runs = {_key(run): run for run in map(Run.from_row, _RUNS(db, asked))}

    def add(self, arrival: Arrival, wearer: Wearer = UNASSIGNED) -> Run:
        """Take a segment whose name is new, and return its run as it will stand."""
        signal = arrival.recording
        if not 0 < signal.duration_s <= MAX_SEGMENT_S:
            raise FormatError(f"a segment must hold from one sample to {MAX_SEGMENT_S} s")
        if signal.rate_hz > MAX_RATE_HZ or len(signal.patient.id) > MAX_ID_CHARACTERS:
            raise FormatError("its rate or the length of its patient ID is absurd")
        run = self._run_for(arrival, wearer)
        if abs(arrival.clock_offset_s - run.clock_offset_s) > CLOCK_TOLERANCE_S:
            self.flush()
            run = _correct_clock(self._db, run, arrival)
        if signal.reading:
            keep_cart_reading(self._db, run.id, signal.reading)
        row = _segment_row(run, arrival)
        self._rows.append(row)
        self._reported.append(_reported_row(run, arrival))
        run = self._runs[_key(run)] = self._grown[run.id] = _grown(run, arrival, row["start_at"])
        if len(self._rows) >= AT_ONCE:
            self.flush()
        return run

    def flush(self) -> None:
        db, name_of = self._db, itemgetter("device_id", "stream", "number")
        ids = {tuple(name): id_ for id_, *name in _NEW_SEGMENTS(db, self._rows)}
        homes = [{"segment_id": ids[name_of(row)], "run_id": row["run_id"]} for row in self._rows]
        _AWAIT_ANALYSIS(db, homes)
        _NEW_FINDINGS(db, [a | b for a, b in zip(homes, self._reported, strict=True) if b])
        grown = (vars(run) for run in self._grown.values())
        _GROW_RUNS(db, [{name: run[name] for name in ("id", *_GROWING)} for run in grown])
        self._rows, self._reported, self._grown = [], [], {}

    def _run_for(self, arrival: Arrival, wearer: Wearer) -> Run:
        db, key = self._db, (arrival.device_id, arrival.run_token, wearer.assignment_id)
        if (run := self._runs.get(key)) is None:
            named = dict(zip(("device_id", "token", "assignment_id"), key, strict=True))
            row = db.execute(_RUN, named).first()
            run = Run.from_row(row or db.execute(_NEW_RUN, named | _begin(arrival, wearer)).one())
        if arrival.first_sample < run.first_sample:  # its place may have gone to another patient
            place = {"rest_id": run.id, "sample": arrival.first_sample}
            if row := db.execute(_EARLIER_PART, place).first():
                run = self._grown.get(row.id) or Run.from_row(row)
        signal = arrival.recording
        if (run.kind, run.rate_hz, run.leads) != (signal.kind, signal.rate_hz, signal.leads):
            raise FormatError("its rate or leads differ from those of its run")
        return run


def add_segment(db: sa.Connection, arrival: Arrival, wearer: Wearer = UNASSIGNED) -> Run:
    """Store one segment whose name is new, and return its run as it now stands."""
    intake = Intake(db)
    run = intake.add(arrival, wearer)
    intake.flush()
    return run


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
    step, intake = max(1, round(SEGMENT_S * recording.rate_hz)), Intake(db)
    for number, at in enumerate(range(0, recording.length, step)):
        piece, last = recording.cut(at, at + step), at + step >= recording.length
        arrival = Arrival(
            sender, stream, number, token, at, piece, received_at, received_at, last=last
        )
        run = intake.add(arrival)
    intake.flush()
    return run


def instants_missing(gaps: Iterable[tuple[int, int]]) -> int:
    """How many instants lie in any of the gaps `[start, stop)`, which may overlap."""
    count = reached = 0
    for start, stop in sorted(gaps):
        count += max(0, stop - max(start, reached))
        reached = max(reached, stop)
    return count


def _key(run: Run) -> tuple[str, str, int]:
    return run.device_id, run.token, run.assignment_id


def _segment_row(run: Run, arrival: Arrival) -> dict[str, Any]:
    signal = arrival.recording
    return {
        "run_id": run.id,
        "device_id": arrival.device_id,
        "stream": arrival.stream,
        "number": arrival.number,
        "first_sample": arrival.first_sample,
        "stop_sample": arrival.first_sample + signal.length,
        "start_at": arrival.start + timedelta(seconds=run.clock_offset_s),
        "received_at": arrival.received_at,
        "gaps": [astuple(gap) for gap in signal.gaps],
        "filter_choice": arrival.filter_choice,
        "digest": arrival.digest,
        "samples": arrival.packed or pack_samples(signal.samples),
        "original": arrival.original,
    }


def _reported_row(run: Run, arrival: Arrival) -> dict[str, Any] | None:
    """The edge's own findings, which stand until analysis replaces them."""
    reported, start, length = arrival.reported, arrival.first_sample, arrival.recording.length
    if run.kind == "eeg" or reported == NO_FINDINGS:
        return None
    # The edge measures over half a minute, so it still has a rate for a heart that has stopped.
    stopped = any(episode.kind in UNREADABLE for episode in reported.episodes)
    measured = Measurements() if stopped else reported.measurements
    row = findings_row(reported, measured, run.rate_hz, 0, length)
    return row | {"first_sample": start, "stop_sample": start + length}


def _grown(run: Run, arrival: Arrival, start_at: datetime) -> Run:
    signal = arrival.recording
    missing = instants_missing((gap.start, gap.stop) for gap in signal.gaps)
    grown: dict[str, Any] = {
        "stored_samples": run.stored_samples + signal.length,
        "gap_samples": run.gap_samples + missing,
        "received_at": arrival.received_at,
    }
    if arrival.first_sample < run.first_sample:
        grown |= {"first_sample": arrival.first_sample, "start_at": start_at}
    if (stop_sample := arrival.first_sample + signal.length) > run.stop_sample:
        grown |= {
            "stop_sample": stop_sample,
            "end_at": start_at + arrival.duration,
            "acquired_at": arrival.acquired_at,
            "live": arrival.live,
            "ended": arrival.last,
        }
    return Run(**vars(run) | grown)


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


def runs_not_in_doubt(db: sa.Connection, device_id: str, stream: str, since: datetime) -> list[Run]:
    """A stream's live runs that reach past a time, and were filed by who wore the device."""
    its = sa.select(segments.c.run_id).filter_by(device_id=device_id, stream=stream)
    query = sa.select(runs).where(
        runs.c.id.in_(its), runs.c.live, runs.c.assignment_id >= 0, runs.c.acquired_at > since
    )
    return [Run.from_row(row) for row in db.execute(query)]


def put_in_doubt(db: sa.Connection, run: Run, why: str) -> None:
    """Let what is held from now on join this run, unless another run has begun to take it."""
    held = Wearer.in_doubt(run.assignment_id, why).assignment_id
    key = {"device_id": run.device_id, "token": run.token, "assignment_id": held}
    joined = {} if db.execute(_RUN, key).first() else {"assignment_id": held}
    db.execute(_GROW_RUN, {"run_id": run.id, "conflict": why, **joined})


def _correct_clock(db: sa.Connection, run: Run, arrival: Arrival) -> Run:
    """Follow a clock that drifts, or a file that was resumed, from here on.

    A jump within one stream shows that its first measurement was poor, and corrects all of it.
    """
    shift_s = arrival.clock_offset_s - run.clock_offset_s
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
