"""Placing an object in a study: one for each sitting of a device on a patient, and its order."""

import re
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from typing import Any

import sqlalchemy as sa

from leadwire.codecs.dicom import Identity, derive_uid
from leadwire.codecs.dicom.elements import fit
from leadwire.codecs.dicom.private import standard_id
from leadwire.codecs.dicom.storage_classes import storage_class_for
from leadwire.codecs.order import Order
from leadwire.codecs.recording import Recording
from leadwire.node.hospital.outbound.cutting import Span
from leadwire.node.hospital.patients import conflicts, orders
from leadwire.node.store.runs import Run
from leadwire.node.store.tables.hospital import dicom_objects as objects
from leadwire.node.store.tables.signal import runs

SAME_SITTING = timedelta(minutes=10)  # a change of rate or a short break does not end a study
_UID = re.compile(r"(?=.{3,64}$)[012](\.(0|[1-9][0-9]*))+")


@dataclass(frozen=True)
class Placement:
    identity: Identity
    order_id: int | None
    rival_orders: tuple[str, ...] = ()  # their numbers, if several fit and none was taken


def place(db: sa.Connection, run: Run, span: Span, recording: Recording, number: int) -> Placement:
    """UIDs derive from the run's own name, so a restored database gives the same ones again."""
    token = db.execute(sa.select(runs.c.token).where(runs.c.id == run.id)).scalar_one()
    name = (run.device_id, token, recording.patient.id)
    start = recording.start or run.start_at
    earlier = _earlier(db, run, recording, start)
    # A sitting keeps its order, but each file that is played may have an order of its own.
    keeps_order = earlier and earlier.order_id and (earlier.run_id == run.id or run.live)
    fitting = [] if keeps_order else orders.candidates(db, run, recording.patient.id)
    order_id: int | None
    if len(fitting) == 1:
        order_id, study = fitting[0].id, _new_study(name, span, start, fitting[0].order)
    elif earlier:
        order_id, study = earlier.order_id, _same_study(db, run, earlier)
    else:
        order_id, study = None, _new_study(name, span, start, Order())
    identity = replace(
        study,
        series_uid=derive_uid("series", *name, study.study_uid),
        instance_uid=derive_uid("object", *name, study.study_uid, str(span)),
        instance_number=number,
        device=run.device_id,
    )
    rivals = sorted(each.order.accession or each.order.placer for each in fitting)
    return Placement(identity, order_id, tuple(rivals) if len(rivals) > 1 else ())


def commit_placement(db: sa.Connection, placement: Placement, patient_id: str) -> None:
    if placement.order_id:
        orders.use_order(db, placement.order_id)
    if placement.rival_orders:
        numbers = ", ".join(placement.rival_orders)
        reason = f"several open orders fit ({numbers}), so the study was filed under none of them"
        conflicts.flag(db, patient_id, reason, placement.identity.study_uid.encode())


def _earlier(db: sa.Connection, run: Run, signal: Recording, start: datetime) -> sa.Row[Any] | None:
    """The last object of the same run, or failing that of the same sitting."""
    end = start + timedelta(seconds=signal.duration_s)
    query = (
        sa.select(
            *objects.c[
                "run_id", "study_uid", "study_start", "accession", "order_id", "series_number"
            ]
        )
        .where(
            objects.c.patient_id == standard_id(signal.patient.id),
            objects.c.device_id == run.device_id,
            objects.c.modality == storage_class_for(signal).modality,
            objects.c.sender == "",
        )
        .order_by(objects.c.id.desc())
        .limit(1)
    )
    near = (objects.c.end_at > start - SAME_SITTING) & (objects.c.start_at < end + SAME_SITTING)
    own = db.execute(query.where(objects.c.run_id == run.id)).first()
    return own or db.execute(query.where(near)).first()


def _new_study(name: tuple[str, ...], span: Span, start: datetime, order: Order) -> Identity:
    uid = order.study_uid if _UID.fullmatch(order.study_uid) else ""
    # Cut short, an accession number might be another examination's.
    accession = order.accession if fit(order.accession, "SH") == order.accession else ""
    uid = uid or derive_uid("study", *name, str(span[0]))
    return Identity(uid, "", "", accession=accession, study_start=start)


def _same_study(db: sa.Connection, run: Run, earlier: sa.Row[Any]) -> Identity:
    number = int(earlier.series_number)
    if earlier.run_id != run.id:
        series = sa.func.count(objects.c.series_uid.distinct())
        number = 1 + (
            db.scalar(sa.select(series).where(objects.c.study_uid == earlier.study_uid)) or 0
        )
    return Identity(
        earlier.study_uid,
        "",
        "",
        accession=earlier.accession,
        study_start=earlier.study_start,
        series_number=number,
    )
