"""The receiver's DICOM objects. Once kept, an object is never changed."""

from dataclasses import asdict, dataclass, fields
from datetime import datetime
from hashlib import sha256

import sqlalchemy as sa
import zstandard

from leadwire.codecs.dicom.datasets import parse, query, read_patient
from leadwire.codecs.dicom.storage_classes import ENCAPSULATED_PDF
from leadwire.codecs.dicom.summary import Summary, summarise
from leadwire.codecs.recording import Patient
from leadwire.dsp.errors import LeadwireError
from leadwire.node.store.clock import now
from leadwire.node.store.database import insert
from leadwire.node.store.queues import SENT, WAITING
from leadwire.node.store.runs import Run
from leadwire.node.store.tables.hospital import deliveries, dicom_objects, patients

# A cart's object is held until its patient is beyond doubt. A filed one awaits its HL7 result.
HELD, FILED, REPORTED = "held", "filed", "reported"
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
    def is_document(self) -> bool:
        return self.sop_class_uid == ENCAPSULATED_PDF

    @property
    def patient(self) -> Patient:
        keys = {"PatientID": self.patient_id, "PatientName": self.patient_name}
        return read_patient(query(**keys, PatientBirthDate=self.birth_date, PatientSex=self.sex))


_KEPT = sa.select(*(dicom_objects.c[field.name] for field in fields(Kept)))


def keep_object(db: sa.Connection, data: bytes, origin: Origin) -> int | None:
    """The new object's ID, or None if these very bytes are there already."""
    summary = summarise(parse(data))
    row = asdict(summary) | asdict(origin)
    row |= {
        "folded_name": summary.patient_name.casefold(),
        "digest": sha256(data).digest(),
        "stage": HELD if origin.sender else FILED,
        "created_at": now(),
        "content": zstandard.compress(data),
    }
    adding = insert(db, dicom_objects).on_conflict_do_nothing().returning(dicom_objects.c.id)
    added: int | None = db.scalar(adding, row)
    return added


def load_object(db: sa.Connection, object_id: int) -> bytes:
    content = db.scalar(sa.select(dicom_objects.c.content).where(dicom_objects.c.id == object_id))
    if content is None:
        raise LeadwireError(f"DICOM object {object_id} has been deleted")
    return zstandard.decompress(content)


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


def set_stage(db: sa.Connection, object_id: int, stage: str) -> None:
    db.execute(dicom_objects.update().where(dicom_objects.c.id == object_id).values(stage=stage))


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


def _has_delivery(state: str) -> sa.Exists:
    return sa.exists().where(
        deliveries.c.protocol == "dicom",
        deliveries.c.item_id == dicom_objects.c.id,
        deliveries.c.state == state,
    )


def _newest(db: sa.Connection, *conditions: sa.ColumnElement[bool]) -> Kept | None:
    row = db.execute(_KEPT.where(*conditions).order_by(dicom_objects.c.id.desc()).limit(1)).first()
    return Kept(**row._asdict()) if row else None
