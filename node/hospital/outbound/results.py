"""An ORU^R01 for each object. It cites the object only once a PACS has taken it."""

from dataclasses import replace
from datetime import timedelta
from typing import Any

import sqlalchemy as sa

from leadwire.codecs.dicom import read_waveform
from leadwire.codecs.hl7 import write_oru
from leadwire.dsp.findings import Findings
from leadwire.node.hospital.objects import FILED, REPORTED, load_object
from leadwire.node.hospital.outbound import queues
from leadwire.node.hospital.patients.orders import get_order
from leadwire.node.hospital.patients.registry import identify
from leadwire.node.store.clock import now
from leadwire.node.store.database import Store
from leadwire.node.store.findings import read_findings
from leadwire.node.store.runs import get_run
from leadwire.node.store.tables.hospital import deliveries
from leadwire.node.store.tables.hospital import dicom_objects as objects

PACS_WAIT = timedelta(seconds=60)  # after which the result goes without its citation
RESULTS_IN_TURN = 20


def report_objects(store: Store, with_waveform: bool = False) -> bool:
    """Queue the results that are due. False if there were none."""
    in_pacs = _has_delivery(queues.SENT)
    due = in_pacs | ~_has_delivery(queues.WAITING) | (objects.c.created_at < now() - PACS_WAIT)
    columns = objects.c[
        "id", "digest", "device_id", "run_id", "first_sample", "stop_sample", "start_at", "order_id"
    ]
    query = sa.select(*columns, in_pacs.label("in_pacs")).where(objects.c.stage == FILED, due)
    with store.reading() as db:
        rows = db.execute(query.order_by(objects.c.id).limit(RESULTS_IN_TURN)).all()
    for row in rows:
        control_id = queues.control_id("result", row.digest.hex())
        with store.reading() as db:
            message = _result(db, row, control_id, with_waveform)
        with store.writing() as db:
            db.execute(objects.update().where(objects.c.id == row.id).values(stage=REPORTED))
            queues.queue_message(db, control_id, message)
    return bool(rows)


def _has_delivery(state: str) -> sa.Exists:
    return sa.exists().where(
        deliveries.c.protocol == "dicom",
        deliveries.c.item_id == objects.c.id,
        deliveries.c.state == state,
    )


def _result(
    db: sa.Connection, row: sa.Row[*tuple[Any, ...]], control_id: str, with_waveform: bool
) -> bytes:
    waveform = read_waveform(load_object(db, row.id))
    recording, order = waveform.recording, get_order(db, row.order_id)
    run = get_run(db, row.run_id)
    patient = identify(db, recording.patient).patient
    return write_oru(
        replace(
            recording, patient=patient, start=row.start_at.astimezone(run.zone if run else None)
        ),
        control_id,
        findings=read_findings(db, run, row.first_sample, row.stop_sample) if run else Findings(),
        device=row.device_id,
        cites=[waveform.identity] if row.in_pacs else [],
        waveform=with_waveform,
        sent=now().replace(microsecond=0).astimezone(),
        accession=order.accession or waveform.identity.accession,
        placer_order=order.placer,
    )
