"""The receiver's DICOM objects. Once kept, an object is never changed."""

import struct
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, fields
from datetime import datetime
from hashlib import sha256

import numpy as np
import sqlalchemy as sa
import zstandard

from leadwire.codecs.dicom.datasets import parse, query, read_patient
from leadwire.codecs.dicom.storage_classes import ENCAPSULATED_PDF
from leadwire.codecs.dicom.summary import Summary, summarise
from leadwire.codecs.recording import Patient, Recording
from leadwire.dsp.errors import FormatError, LeadwireError
from leadwire.node.store.clock import now
from leadwire.node.store.database import insert
from leadwire.node.store.filings import Span
from leadwire.node.store.queues import (
    SENT,
    UNFINISHED,
    WAITING,
    control_id,
    first_added,
    forget_items,
)
from leadwire.node.store.runs import Run, get_run
from leadwire.node.store.signal import read_signal
from leadwire.node.store.tables.hospital import deliveries, dicom_objects, patients

# A cart's object is held until its patient is beyond doubt. A filed one awaits its HL7 result.
HELD, FILED, REPORTED = "held", "filed", "reported"
# One that was filed under the wrong patient is withdrawn, by a rejection note if it has been sent.
WITHDRAWN, NOTE = "withdrawn", "note"
IN_USE = dicom_objects.c.stage.not_in((WITHDRAWN, NOTE))
LEVEL = 12  # of Zstandard, for the few kilobytes that are left of a hollow object
NO_RUN = 0  # of a cart's PDF


@dataclass(frozen=True)
class Origin:
    """Where an object's signal lies in the store, and what its study shares."""

    device_id: str
    run_id: int
    first_sample: int
    stop_sample: int
    start_at: datetime
    end_at: datetime
    study_start: datetime | None = None
    order_id: int | None = None
    sender: str = ""
    reuses_uid: bool = False


@dataclass(frozen=True)
class Kept(Summary, Origin):
    """A row of `dicom_objects`, without its content."""

    id: int = 0
    digest: bytes = b""
    stage: str = FILED

    @property
    def result_id(self) -> str:
        """The control ID of its HL7 result."""
        if self.is_document:
            return report_control_id(self.instance_uid)
        return control_id("result", self.digest.hex())

    @property
    def is_document(self) -> bool:
        return self.sop_class_uid == ENCAPSULATED_PDF

    @property
    def patient(self) -> Patient:
        keys = {"PatientID": self.patient_id, "PatientName": self.patient_name}
        return read_patient(query(**keys, PatientBirthDate=self.birth_date, PatientSex=self.sex))


_KEPT = sa.select(*(dicom_objects.c[field.name] for field in fields(Kept)))


def report_control_id(instance_uid: str) -> str:
    """Of the HL7 result that goes with a signed report's Encapsulated PDF."""
    return control_id("report", instance_uid)


def keep_object(
    db: sa.Connection, data: bytes, origin: Origin, signal: Recording | None = None
) -> int | None:
    """The new object's ID, or None if these very bytes are there already.

    Given the stored `signal` that it was made of, it is kept hollow: without its own copy of that.
    """
    hollow = signal and _shifted(data, signal, np.subtract)
    content = zstandard.compress(hollow or data, LEVEL if hollow else 3)
    summary = summarise(parse(data))
    row = asdict(summary) | asdict(origin)
    row |= {
        "folded_name": summary.patient_name.casefold(),
        "digest": sha256(data).digest(),
        "stage": HELD if origin.sender else FILED,
        "created_at": now(),
        "content": content,
        "hollow": bool(hollow),
    }
    adding = insert(db, dicom_objects).on_conflict_do_nothing().returning(dicom_objects.c.id)
    added: int | None = db.scalar(adding, row)
    return added


def keep_note(db: sa.Connection, data: bytes, about: Kept) -> int:
    origin = Origin(about.device_id, about.run_id, 0, 0, about.start_at, about.end_at)
    note_id = keep_object(db, data, origin) or 0
    set_stage(db, note_id, NOTE)
    return note_id


def load_object(db: sa.Connection, object_id: int) -> bytes:
    column = dicom_objects.c
    parts = column["content", "hollow", "digest", "run_id", "first_sample", "stop_sample"]
    if (row := db.execute(sa.select(*parts).where(column.id == object_id)).first()) is None:
        raise FormatError(f"DICOM object {object_id} has been deleted")
    data = zstandard.decompress(row.content)
    if not row.hollow:
        return data
    if run := get_run(db, row.run_id):
        whole = _shifted(data, read_signal(db, run, row.first_sample, row.stop_sample), np.add)
        if whole and sha256(whole).digest() == row.digest:
            return whole
    raise FormatError(f"the signal of DICOM object {object_id} is damaged or has been deleted")


def before_expiry(db: sa.Connection, run_id: int, spans: Sequence[Span]) -> None:
    """Hollow objects go with their signal. Those that are still owed get a copy of it first."""
    column = dicom_objects.c
    low, high = min(span[0] for span in spans), max(span[1] for span in spans)
    its_deliveries = (deliveries.c.protocol != "hl7") & (deliveries.c.item_id == column.id)
    owed: sa.ColumnElement[bool] = sa.exists().where(its_deliveries, UNFINISHED)
    owed |= column.stage == FILED if first_added(db, "hl7") else sa.false()
    query = sa.select(column.id, column.first_sample, column.stop_sample, owed & IN_USE)
    for id_, start, stop, needed in db.execute(
        query.where(column.hollow, _within(run_id, (low, high)))
    ).all():
        this = column.id == id_
        if not any(start < span[1] and span[0] < stop for span in spans):
            continue
        if needed:
            with suppress(FormatError):  # its courier will say so
                whole = zstandard.compress(load_object(db, id_))
                db.execute(dicom_objects.update().where(this).values(content=whole, hollow=False))
        else:
            forget_items(db, dicom_objects, this)


def made_from(db: sa.Connection, run_id: int, span: Span) -> list[Kept]:
    """The objects in use that hold any of these samples, or report on them."""
    rows = db.execute(_KEPT.where(_within(run_id, span), IN_USE).order_by(dicom_objects.c.id))
    return [Kept(**row._asdict()) for row in rows]


def keep_retraction(db: sa.Connection, object_id: int, bundle: bytes) -> None:
    db.execute(dicom_objects.update().filter_by(id=object_id).values(retraction=bundle))


def load_retraction(db: sa.Connection, object_id: int) -> bytes | None:
    bundle: bytes | None = db.scalar(sa.select(dicom_objects.c.retraction).filter_by(id=object_id))
    return bundle


def set_order(db: sa.Connection, object_id: int, order_id: int | None) -> None:
    db.execute(dicom_objects.update().filter_by(id=object_id).values(order_id=order_id))


def get_object(db: sa.Connection, object_id: int) -> Kept:
    if kept := _newest(db, dicom_objects.c.id == object_id):
        return kept
    raise LeadwireError(f"DICOM object {object_id} has been deleted")


def last_released(db: sa.Connection, run_id: int) -> Kept | None:
    """Of the waveforms of a run that go to hospital systems, the newest."""
    column = dicom_objects.c
    is_signal = column.sop_class_uid != ENCAPSULATED_PDF
    return _newest(db, column.run_id == run_id, column.stage.in_((FILED, REPORTED)), is_signal)


def find_documents(
    db: sa.Connection,
    limit: int | None = None,
    *,
    id_: int = 0,
    stage: str = "",
    patient_id: str | None = None,
) -> list[Kept]:
    """The PDFs that carts have stored, newest first. A patient's include those of merged IDs."""
    column = dicom_objects.c
    chosen = _KEPT.where(column.run_id == NO_RUN, column.sop_class_uid == ENCAPSULATED_PDF)
    chosen = chosen.where(column.id == id_) if id_ else chosen
    chosen = chosen.where(column.stage == stage) if stage else chosen
    if patient_id is not None:
        merged = sa.select(patients.c.id).where(patients.c.merged_into == patient_id)
        chosen = chosen.where((column.patient_id == patient_id) | column.patient_id.in_(merged))
    rows = db.execute(chosen.order_by(column.id.desc()).limit(limit))
    return [Kept(**row._asdict()) for row in rows]


def set_stage(db: sa.Connection, object_id: int, stage: str) -> bool:
    """False if the object has been withdrawn, which is for good."""
    this = dicom_objects.update().where(dicom_objects.c.id == object_id, IN_USE)
    return bool(db.execute(this.values(stage=stage)).rowcount)


def held_original(db: sa.Connection, run_id: int) -> Kept | None:
    """The cart's object from which a run came, if it has yet to be released."""
    return _newest(db, dicom_objects.c.run_id == run_id, dicom_objects.c.stage == HELD)


def namesakes(db: sa.Connection, instance_uid: str, data: bytes, limit: int) -> list[int]:
    """Objects with this UID: one with these very bytes first, and then the newest."""
    column = dicom_objects.c
    identical_first = ((column.digest == sha256(data).digest()).desc(), column.id.desc())
    same_uid = sa.select(column.id).where(column.instance_uid == instance_uid)
    return list(db.scalars(same_uid.order_by(*identical_first).limit(limit)))


def last_filed(
    db: sa.Connection, run: Run, patient_id: str, modality: str, near: tuple[datetime, datetime]
) -> Kept | None:
    """Our last object of this run and patient, or else of its device between the times `near`."""
    column = dicom_objects.c
    alike = (
        column.patient_id == patient_id,
        column.device_id == run.device_id,
        column.modality == modality,
        column.sender == "",
        IN_USE,
    )
    return _newest(db, *alike, column.run_id == run.id) or _newest(
        db, *alike, column.end_at > near[0], column.start_at < near[1]
    )


def count_series(db: sa.Connection, study_uid: str) -> int:
    series = sa.select(sa.func.count(dicom_objects.c.series_uid.distinct()))
    return db.scalar(series.where(dicom_objects.c.study_uid == study_uid)) or 0


def unreported(db: sa.Connection, overdue: datetime, limit: int) -> list[Kept]:
    """Filed objects that a PACS has, that none awaits, or that were filed before `overdue`."""
    column = dicom_objects.c
    due = _has_delivery(SENT) | ~_has_delivery(WAITING) | (column.created_at < overdue)
    rows = db.execute(_KEPT.where(column.stage == FILED, due).order_by(column.id).limit(limit))
    return [Kept(**row._asdict()) for row in rows]


def is_in_pacs(db: sa.Connection, object_id: int) -> bool:
    return _newest(db, dicom_objects.c.id == object_id, _has_delivery(SENT)) is not None


def _within(run_id: int, span: Span) -> sa.ColumnElement[bool]:
    column = dicom_objects.c
    return sa.and_(
        column.run_id == run_id, column.first_sample < span[1], column.stop_sample > span[0]
    )


def _shifted(data: bytes, signal: Recording, shift: np.ufunc) -> bytes | None:
    """An object of ours ends with its samples. Less the stored ones, they compress to nothing.

    None if the object holds a stand-in for them.
    """
    start = len(data) - 2 * signal.samples.size
    if start < 0 or not data.endswith(struct.pack("<I", len(data) - start), 0, start):
        return None
    stored = signal.samples.T.astype("<i2")
    for gap in signal.gaps:
        stored[gap.start : gap.stop, slice(None) if gap.lead is None else gap.lead] = 0
    return data[:start] + bytes(shift(np.frombuffer(data, "<i2", offset=start), stored.ravel()))


def _has_delivery(state: str) -> sa.Exists:
    return sa.exists().where(
        deliveries.c.protocol == "dicom",
        deliveries.c.item_id == dicom_objects.c.id,
        deliveries.c.state == state,
    )


def _newest(db: sa.Connection, *conditions: sa.ColumnElement[bool]) -> Kept | None:
    row = db.execute(_KEPT.where(*conditions).order_by(dicom_objects.c.id.desc()).limit(1)).first()
    return Kept(**row._asdict()) if row else None
