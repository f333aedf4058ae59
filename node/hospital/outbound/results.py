"""An ORU^R01 for each object. It cites the object only once a PACS has taken it."""

import logging
from dataclasses import replace
from datetime import timedelta

import sqlalchemy as sa

from leadwire.codecs.dicom import read_waveform
from leadwire.codecs.hl7 import write_oru
from leadwire.dsp.errors import FormatError
from leadwire.dsp.findings import Findings
from leadwire.node.hospital.patients.registry import identify
from leadwire.node.hospital.reports import reports_in
from leadwire.node.store import objects, queues
from leadwire.node.store.clock import now
from leadwire.node.store.database import Store
from leadwire.node.store.findings import read_findings
from leadwire.node.store.objects import REPORTED, load_object
from leadwire.node.store.orders import get_order
from leadwire.node.store.runs import get_run
from leadwire.transport import watchdog

log = logging.getLogger(__name__)

PACS_WAIT = timedelta(seconds=60)  # after which the result goes without its citation
RESULTS_IN_TURN = 20


def report_objects(store: Store, with_waveform: bool = False) -> bool:
    """Queue the results that are due. False if there were none."""
    with store.reading() as db:
        rows = objects.unreported(db, now() - PACS_WAIT, RESULTS_IN_TURN)
    for row in rows:
        control_id = row.result_id
        try:
            with store.reading() as db:
                message = _result(db, row, control_id, with_waveform)
        except FormatError as error:  # one damaged object must not stop all results
            log.error("no result can be made: %s", error)
            message = b""
        with store.writing() as db:
            if objects.set_stage(db, row.id, REPORTED) and message:
                queues.queue_message(db, control_id, message)
        watchdog.progress()
    return bool(rows)


def _result(db: sa.Connection, row: objects.Kept, control_id: str, with_waveform: bool) -> bytes:
    waveform = read_waveform(load_object(db, row.id))
    recording, order = waveform.recording, get_order(db, row.order_id)
    run = get_run(db, row.run_id)
    patient = identify(db, recording.patient).patient
    versions = reports_in(db, run, row)
    return write_oru(
        replace(
            recording, patient=patient, start=row.start_at.astimezone(run.zone if run else None)
        ),
        control_id,
        findings=read_findings(db, run, row.first_sample, row.stop_sample) if run else Findings(),
        device=row.device_id,
        cites=[waveform.identity] if objects.is_in_pacs(db, row.id) else [],
        waveform=with_waveform,
        sent=now().replace(microsecond=0).astimezone(),
        accession=order.accession or waveform.identity.accession,
        placer_order=order.placer,
        report=next((each.report for each in versions if not each.report.signed_by), None),
    )
