"""Placing an object in a study: one for each sitting of a device on a patient, and its order."""

import re
from dataclasses import dataclass, replace
from datetime import datetime, timedelta

import sqlalchemy as sa

from leadwire.codecs.dicom import Identity, derive_uid
from leadwire.codecs.dicom.elements import fit
from leadwire.codecs.dicom.private import standard_id
from leadwire.codecs.dicom.storage_classes import storage_class_for
from leadwire.codecs.order import Order
from leadwire.codecs.recording import Recording
from leadwire.node.store import conflicts, objects, orders, patients
from leadwire.node.store.filings import Span, progress, run_token
from leadwire.node.store.naming import read_naming
from leadwire.node.store.runs import Run

SAME_SITTING = timedelta(minutes=10)  # a change of rate or a short break does not end a study
_UID = re.compile(r"(?=.{3,64}$)[012](\.(0|[1-9][0-9]*))+")


@dataclass(frozen=True)
class Placement:
    identity: Identity
    order_id: int | None
    rival_orders: tuple[str, ...] = ()  # their numbers, if several fit and none was taken


def place(db: sa.Connection, run: Run, span: Span, recording: Recording, number: int) -> Placement:
    """UIDs derive from the run's own name, so a restored database gives the same ones again."""
    token = run_token(db, run.id)
    name: tuple[str, ...] = (run.device_id, token, recording.patient.id)
    if moves := progress(db, run.id).moves:  # a PACS refuses a UID that has been withdrawn
        name += (str(moves),)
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
        issuer=patients.whole_identifier(db, read_naming(db), recording.patient.id).authority,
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


def answer_order(db: sa.Connection, carts: objects.Kept) -> None:
    """A cart's object closes the order that it cites, and its result then names that order."""
    if order_id := orders.answer_order(db, carts.patient_id, carts.accession, carts.study_uid):
        objects.set_order(db, carts.id, order_id)


def _earlier(
    db: sa.Connection, run: Run, signal: Recording, start: datetime
) -> objects.Kept | None:
    """The last object of the same run, or failing that of the same sitting."""
    end = start + timedelta(seconds=signal.duration_s)
    near = start - SAME_SITTING, end + SAME_SITTING
    modality = storage_class_for(signal).modality
    return objects.last_filed(db, run, standard_id(signal.patient.id), modality, near)


def _new_study(name: tuple[str, ...], span: Span, start: datetime, order: Order) -> Identity:
    uid = order.study_uid if _UID.fullmatch(order.study_uid) else ""
    # Cut short, an accession number might be another examination's.
    accession = order.accession if fit(order.accession, "SH") == order.accession else ""
    uid = uid or derive_uid("study", *name, str(span[0]))
    return Identity(uid, "", "", accession=accession, study_start=start)


def _same_study(db: sa.Connection, run: Run, earlier: objects.Kept) -> Identity:
    number = int(earlier.series_number)
    if earlier.run_id != run.id:
        number = 1 + objects.count_series(db, earlier.study_uid)
    return Identity(
        earlier.study_uid,
        "",
        "",
        accession=earlier.accession,
        study_start=earlier.study_start,
        series_number=number,
    )
