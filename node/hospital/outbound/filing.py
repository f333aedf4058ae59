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
from leadwire.node.hospital.outbound.cutting import Stored, ready_spans
from leadwire.node.hospital.outbound.studies import answer_order, commit_placement, place
from leadwire.node.hospital.patients.likeness import names_agree
from leadwire.node.hospital.patients.registry import identify
from leadwire.node.hospital.reports import is_resting, preliminary
from leadwire.node.store import filings, objects, queues, reports
from leadwire.node.store.clock import now
from leadwire.node.store.database import Store, StoreUnavailable
from leadwire.node.store.filings import (
    Progress,
    Span,
    mark_complete,
    mark_filed,
    outside,
)
from leadwire.node.store.findings import read_findings
from leadwire.node.store.objects import Origin, keep_object
from leadwire.node.store.runs import Run, get_run
from leadwire.node.store.signal import filter_choices, read_signal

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
    _filling: dict[int, tuple[Run, int]] = field(default_factory=dict)  # and the samples it lacks
    _held: set[int] = field(default_factory=set)  # the runs that have been logged as such

    def step(self) -> bool:
        """Give each run with unfiled signal a turn. True if one had more than a turn's worth."""
        with self.store.reading() as db:
            unfiled = filings.unfiled_runs(db)
        filling, self._filling, behind = self._filling, {}, False
        for run in unfiled:
            if not run.patient.id:
                self._note_held(run.id, "it names no patient")
                continue
            if run.id in self._failed_at and now() - self._failed_at[run.id] < FAILURE_WAIT:
                continue
            if run.id in filling and self._still_fills(run, *filling[run.id]):
                self._filling[run.id] = filling[run.id]  # most runs, and without a query
                continue
            try:
                behind |= self._turn(run)
            except StoreUnavailable:
                raise
            except Exception:  # one run must not stop the filing of all
                log.exception("run %d cannot be filed; its signal is kept", run.id)
                self._failed_at[run.id] = now()
        return behind

    def _still_fills(self, run: Run, before: Run, lacking: int) -> bool:
        """Whether a run that lacked so many samples for an object cannot have them yet."""
        same = (run.patient, run.first_sample) == (before.patient, before.first_sample)
        going = not (run.ended or self._is_stale(run.received_at))
        return same and going and run.stop_sample - before.stop_sample < lacking

    def _turn(self, run: Run) -> bool:
        if self.consult:
            self.consult(run)
        length = max(1, round(self.object_s * run.rate_hz))
        with self.store.reading() as db:
            if (fresh := get_run(db, run.id)) is None:
                return False
            run, filed = fresh, filings.progress(db, run.id)  # of one moment, in case of a move
            holes = outside(filed.spans, run.first_sample, run.stop_sample)
            lacking = length - sum(stop - start for start, stop in holes)
            if self._still_fills(run, run, lacking):
                self._filling[run.id] = run, lacking
                return False
            if (found := identify(db, run.patient)).doubt:
                self._note_held(run.id, "its patient is in doubt")
                return False
            original = _original(db, run, found.patient)
            end = run.stop_sample if run.ended else None
            ready, more = ready_spans(self._stored_in(db, run, holes), filed.spans, length, end)
        if is_resting(run) and not more and (issued := preliminary(self.store, run)):
            with self.store.writing() as db:
                reports.make_due(db, issued.report)
        if original:
            if not more:
                self._release(run, original, filed)
            return False
        for span in ready[:OBJECTS_IN_TURN]:
            if not (after := self._file(run, found.patient, span, span[0] // length + 1, filed)):
                return False  # another receiver has it in hand
            filed = after
        if not more and len(ready) <= OBJECTS_IN_TURN:
            with self.store.writing(durable=False) as db:
                mark_complete(db, filed, run)
        return len(ready) > OBJECTS_IN_TURN

    def _note_held(self, run_id: int, why: str) -> None:
        if run_id not in self._held:
            self._held.add(run_id)
            log.warning("run %d is not forwarded: %s; see `leadwire forward settle`", run_id, why)

    def _is_stale(self, received_at: datetime) -> bool:
        return now() - max(received_at, self.started_at) > QUIET

    def _stored_in(self, db: sa.Connection, run: Run, holes: list[Span]) -> list[Stored]:
        overdue = now() - ANALYSIS_WAIT
        return [
            Stored(start, stop, analysed or max(at, self.started_at) < overdue, self._is_stale(at))
            for hole in holes
            for start, stop, at, analysed in filings.arrivals_in(db, run, hole)
        ]

    def _file(
        self, run: Run, patient: Patient, span: Span, number: int, filed: Progress
    ) -> Progress | None:
        with self.store.reading() as db:
            theirs = reports.cart_reading(db, run.id)
            recording = replace(read_signal(db, run, *span), patient=patient, reading=theirs)
            findings = read_findings(db, run, *span)
            choices = Counter(choice for _, choice in filter_choices(db, run, *span))
            placement = place(db, run, span, recording, number)
        data = write_waveform(
            recording,
            placement.identity,
            findings=findings,
            lead=recording.main_lead if run.kind == "ecg" else 0,
            filter_choice=max(choices, key=choices.__getitem__, default=""),
        )
        start = recording.start or run.start_at
        times = (start, start + timedelta(seconds=recording.duration_s))
        study = (placement.identity.study_start, placement.order_id)
        with self.store.writing() as db:
            if not (after := mark_filed(db, filed, span)):
                return None
            commit_placement(db, placement, patient.id)
            origin = Origin(run.device_id, run.id, *span, *times, *study)
            if kept := keep_object(db, data, origin, recording):
                queues.queue_object(db, kept)
        return after

    def _release(self, run: Run, original: objects.Kept, filed: Progress) -> None:
        with self.store.writing() as db:
            if not mark_filed(db, filed, (run.first_sample, run.stop_sample)):
                return
            objects.set_stage(db, original.id, objects.FILED)
            answer_order(db, original)
            queues.queue_object(db, original.id)
            mark_complete(db, filed, run)


def _original(db: sa.Connection, run: Run, patient: Patient) -> objects.Kept | None:
    """A cart's own object goes on as it is, unless its signal has since been given to another."""
    held = objects.held_original(db, run.id)
    if held is None or held.patient_id != standard_id(patient.id):
        return None
    return held if names_agree(held.patient_name, run.patient.name) else None
