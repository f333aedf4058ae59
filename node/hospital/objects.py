"""The receiver's DICOM objects. Once kept, an object is never changed."""

from dataclasses import asdict, dataclass
from datetime import datetime
from hashlib import sha256

import sqlalchemy as sa
import zstandard

from leadwire.codecs.dicom.datasets import parse
from leadwire.codecs.dicom.summary import summarise
from leadwire.dsp.errors import LeadwireError
from leadwire.node.store.clock import now
from leadwire.node.store.database import insert
from leadwire.node.store.tables.hospital import dicom_objects

# A cart's object is held until its patient is beyond doubt. A filed one awaits its HL7 result.
HELD, FILED, REPORTED = "held", "filed", "reported"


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
