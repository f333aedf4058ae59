"""Joining a run's segments into the objects that a PACS gets."""

import logging
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta

import sqlalchemy as sa

from leadwire.codecs.dicom import write_waveform
from leadwire.codecs.dicom.private import standard_id
from leadwire.codecs.recording import Patient
from leadwire.dsp.ecg import best_lead
from leadwire.node.hospital.objects import FILED, HELD, Origin, keep_object
from leadwire.node.hospital.outbound import queues
from leadwire.node.hospital.outbound.cutting import Span, Stored, outside, ready_spans, with_span
from leadwire.node.hospital.outbound.progress import UNFILED, filed_spans, mark_complete, mark_filed
from leadwire.node.hospital.outbound.studies import commit_placement, place
from leadwire.node.hospital.patients.likeness import names_agree
from leadwire.node.hospital.patients.registry import identify
from leadwire.node.store.clock import now
from leadwire.node.store.database import Store, StoreUnavailable
from leadwire.node.store.findings import read_findings
from leadwire.node.store.runs import Run
from leadwire.node.store.signal import filter_choices, overlapping, read_signal
from leadwire.node.store.tables.hospital import dicom_objects as objects
from leadwire.node.store.tables.signal import runs, segments, unanalysed

log = logging.getLogger(__name__)

QUIET = timedelta(seconds=15)  # three segments missed: what there is gets filed
ANALYSIS_WAIT = timedelta(minutes=10)  # if analysis is this far behind, signal goes without it
FAILURE_WAIT = timedelta(minutes=5)
OBJECTS_IN_TURN = 20  # of one run, so that a backlog does not hold up the others


@dataclass
class Filer:
    store: Store
    object_s: float
    consult: Callable[[Run], None] | None = None
    # What came before we started has not been waiting for its neighbours, but for us.
    started_at: datetime = field(default_factory=now)
    _failed_at: dict[int, datetime] = field(default_factory=dict)
    _held: set[int] = field(default_factory=set)  # the runs that have been logged as such

    def step(self) -> bool:
        """Give each run with unfiled signal a turn. False if none had anything ready."""
        with self.store.reading() as db:
            rows = db.execute(sa.select(runs).where(UNFILED, runs.c.patient_id != "")).all()
            nameless = db.scalars(sa.select(runs.c.id).where(runs.c.patient_id == "")).all()
        for run_id in nameless:
            self._note_held(run_id, "it names no patient")
        worked = False
        for run in map(Run.from_row, rows):
            if run.id in self._failed_at and now() - self._failed_at[run.id] < FAILURE_WAIT:
                continue
            try:
                worked |= self._turn(run)
            except StoreUnavailable:
                raise
            except Exception:  # one run must not stop the filing of all
                log.exception("run %d cannot be filed; its signal is kept", run.id)
                self._failed_at[run.id] = now()
        return worked

    def _turn(self, run: Run) -> bool:
        if self.consult:
            self.consult(run)
        length = max(1, round(self.object_s * run.rate_hz))
        with self.store.reading() as db:
            filed = filed_spans(db, run.id)
            holes = outside(filed, run.first_sample, run.stop_sample)
            too_little = sum(stop - start for start, stop in holes) < length
            if too_little and not (run.ended or self._is_stale(run.received_at)):
                return False
            if (found := identify(db, run.patient)).doubt:
                self._note_held(run.id, "its patient is in doubt")
                return False
            original = _original(db, run, found.patient)
            end = run.stop_sample if run.ended else None
            ready, more = ready_spans(self._stored_in(db, run, holes), filed, length, end)
        if original:
            return not more and self._release(run, original, filed)
        for span in ready[:OBJECTS_IN_TURN]:
            if not self._file(run, found.patient, span, span[0] // length + 1, filed):
                return False  # another receiver has it in hand
            filed = with_span(filed, span)
        if not more and len(ready) <= OBJECTS_IN_TURN:
            with self.store.writing(durable=False) as db:
                mark_complete(db, run)
        return bool(ready)

    def _note_held(self, run_id: int, why: str) -> None:
        if run_id not in self._held:
            self._held.add(run_id)
            log.warning("run %d is not forwarded: %s; see `leadwire forward settle`", run_id, why)

    def _is_stale(self, received_at: datetime) -> bool:
        return now() - max(received_at, self.started_at) > QUIET

    def _stored_in(self, db: sa.Connection, run: Run, holes: list[Span]) -> list[Stored]:
        column = segments.c
        query = (
            sa.select(
                column.first_sample, column.stop_sample, column.received_at, unanalysed.c.run_id
            )
            .outerjoin(unanalysed, unanalysed.c.segment_id == segments.c.id)
            .order_by(segments.c.first_sample)
        )
        overdue = now() - ANALYSIS_WAIT
        return [
            Stored(start, stop, not waits or max(at, self.started_at) < overdue, self._is_stale(at))
            for hole in holes
            for start, stop, at, waits in db.execute(query.where(overlapping(segments, run, *hole)))
        ]

    def _file(self, run: Run, patient: Patient, span: Span, number: int, filed: list[Span]) -> bool:
        with self.store.reading() as db:
            recording = replace(read_signal(db, run, *span), patient=patient)
            findings = read_findings(db, run, *span)
            choices = Counter(choice for _, choice in filter_choices(db, run, *span))
            placement = place(db, run, span, recording, number)
        data = write_waveform(
            recording,
            placement.identity,
            findings=findings,
            lead=best_lead([lead.name for lead in run.leads]) if run.kind == "ecg" else 0,
            filter_choice=max(choices, key=choices.__getitem__, default=""),
        )
        start = recording.start or run.start_at
        times = (start, start + timedelta(seconds=recording.duration_s))
        study = (placement.identity.study_start, placement.order_id)
        with self.store.writing() as db:
            if not mark_filed(db, run.id, filed, span):
                return False
            commit_placement(db, placement, patient.id)
            if kept := keep_object(db, data, Origin(run.device_id, run.id, *span, *times, *study)):
                queues.queue_object(db, kept)
        return True

    def _release(self, run: Run, object_id: int, filed: list[Span]) -> bool:
        with self.store.writing() as db:
            if not mark_filed(db, run.id, filed, (run.first_sample, run.stop_sample)):
                return False
            db.execute(objects.update().where(objects.c.id == object_id).values(stage=FILED))
            queues.queue_object(db, object_id)
            mark_complete(db, run)
        return True


def _original(db: sa.Connection, run: Run, patient: Patient) -> int | None:
    """A cart's own object goes on as it is, unless its signal has since been given to another."""
    query = sa.select(*objects.c["id", "patient_id", "patient_name"]).where(
        objects.c.run_id == run.id, objects.c.stage == HELD
    )
    row = db.execute(query).first()
    unchanged = row and row.patient_id == standard_id(patient.id)
    return (
        int(row.id)
        if row and unchanged and names_agree(row.patient_name, run.patient.name)
        else None
    )
