"""Handing each version of a report over: as an Encapsulated PDF, and if signed as an ORU too.

A preliminary report's ORU is the result of its object. FHIR servers get whatever object is queued.
"""

import logging
from dataclasses import dataclass, field
from datetime import datetime

import numpy as np
import sqlalchemy as sa

from leadwire.codecs.dicom import Identity, derive_uid
from leadwire.codecs.dicom.datasets import parse, read_identity
from leadwire.codecs.dicom.document import Document, write_document
from leadwire.codecs.hl7 import write_oru
from leadwire.codecs.recording import Recording
from leadwire.node.hospital.local_time import LOCAL_ZONE
from leadwire.node.hospital.outbound.filing import FAILURE_WAIT
from leadwire.node.hospital.patients.registry import identify
from leadwire.node.hospital.reports import read_resting
from leadwire.node.store import filings, objects, queues, reports
from leadwire.node.store.clock import now
from leadwire.node.store.database import Store, StoreUnavailable
from leadwire.node.store.objects import Kept, Origin, load_object
from leadwire.node.store.orders import get_order
from leadwire.node.store.reports import Issued
from leadwire.node.store.runs import Run, get_run
from leadwire.node.store.signal import time_at

log = logging.getLogger(__name__)

FIRST_SERIES_NUMBER = 900  # so that a PACS lists the reports after the signal


@dataclass
class Handover:
    store: Store
    _failed_at: dict[int, datetime] = field(default_factory=dict)

    def step(self) -> bool:
        """Give each report that is due a turn. False if none was ready."""
        self._release_documents()
        with self.store.reading() as db:
            due = reports.due_reports(db)
        worked, waiting = False, set()
        for issued in due:
            failed_at = self._failed_at.get(issued.run_id)
            if issued.run_id in waiting or (failed_at and now() - failed_at < FAILURE_WAIT):
                continue
            try:
                if self._hand_over(issued):
                    worked = True
                else:
                    waiting.add(issued.run_id)  # versions go in order
            except StoreUnavailable:
                raise
            except Exception:  # one report must not stop them all
                log.exception(
                    "the report of run %d cannot be handed over; it is kept", issued.run_id
                )
                self._failed_at[issued.run_id] = now()
        return worked

    def _hand_over(self, issued: Issued) -> bool:
        report = issued.report
        with self.store.reading() as db:
            run = get_run(db, issued.run_id)
            signal = run and objects.last_released(db, run.id)
            if not run or not signal or (found := identify(db, run.patient)).doubt:
                return False
            if report.signed_by and signal.stage == objects.FILED and queues.first_added(db, "hl7"):
                return False  # or the preliminary result would follow the final one
            identity, filed = _identity(db, signal, issued), filings.progress(db, run.id)
            control_id = objects.report_control_id(identity.instance_uid)
            start = time_at(db, run, issued.first_sample)
            end = time_at(db, run, issued.stop_sample)
            pdf = reports.load_pdf(db, report)
            resting = None if pdf else read_resting(db, run)
            message = _result(db, run, issued, signal, control_id) if report.signed_by else None
        if resting:
            from leadwire.node.report.pdf import report_bytes

            pdf = report_bytes(resting[0], findings=resting[1])
        assert pdf
        data = write_document(Document(pdf, found.patient, identity, start), report)
        span = (issued.first_sample, issued.stop_sample)
        origin = Origin(
            run.device_id, run.id, *span, start, end, identity.study_start, signal.order_id
        )
        with self.store.writing() as db:
            if not (filings.is_unmoved(db, filed) and reports.claim_due(db, report)):
                return False
            if kept := objects.keep_object(db, data, origin):
                objects.set_stage(db, kept, objects.REPORTED)
                reports.note_object(db, report, kept)
                queues.queue_object(db, kept)
            if message:
                queues.queue_message(db, control_id, message)
        return True

    def _release_documents(self) -> None:
        """A cart's PDF goes on as it came, once its patient is beyond doubt."""
        with self.store.reading() as db:
            held = objects.find_documents(db, stage=objects.HELD)
            clear = [each for each in held if not identify(db, each.patient).doubt]
        for each in clear:
            with self.store.writing() as db:
                objects.set_stage(db, each.id, objects.REPORTED)
                queues.queue_object(db, each.id)


def _identity(db: sa.Connection, signal: Kept, issued: Issued) -> Identity:
    """A series for each version, in the study of the signal."""
    study = read_identity(parse(load_object(db, signal.id)), LOCAL_ZONE)
    # The time tells apart two signings of one version, between which a backup was restored.
    name: tuple[str, ...] = (
        issued.report.id,
        str(issued.report.version),
        issued.report.issued_at.isoformat(),
    )
    name += (signal.series_uid,)  # which is new if the run has been moved away and back
    return Identity(
        study.study_uid or derive_uid("report study", issued.report.id),
        derive_uid("report series", *name),
        derive_uid("report", *name),
        accession=study.accession,
        study_start=study.study_start,
        issuer=study.issuer,
        series_number=FIRST_SERIES_NUMBER + issued.report.version,
    )


def _result(db: sa.Connection, run: Run, issued: Issued, signal: Kept, control_id: str) -> bytes:
    """It leaves out the machine's episodes, which the clinician's statements may contradict."""
    order = get_order(db, signal.order_id)
    cited = Identity(signal.study_uid, signal.series_uid, signal.instance_uid)
    return write_oru(
        _outline(db, run, issued),
        control_id,
        device=run.device_id,
        cites=[cited] if objects.is_in_pacs(db, signal.id) else [],
        sent=now().replace(microsecond=0).astimezone(),
        accession=order.accession or signal.accession,
        placer_order=order.placer,
        report=issued.report,
    )


def _outline(db: sa.Connection, run: Run, issued: Issued) -> Recording:
    """A recording of the right patient, start and length, without the cost of its samples."""
    shape = (len(run.leads), issued.stop_sample - issued.first_sample)
    return Recording(
        np.broadcast_to(np.int16(0), shape),
        run.rate_hz,
        run.leads,
        time_at(db, run, issued.first_sample),
        identify(db, run.patient).patient,
    )
