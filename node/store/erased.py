"""Knowing erased signal when it is sent again, without holding up the same patient's new signal.

An edge's signal is known by when it was acquired, which our own clock measures. A cart's or a
monitor's clock may be wrong, and a file can be played again, so those are known by their content.
"""

import json
from collections.abc import Iterable
from datetime import datetime
from hashlib import sha256

import sqlalchemy as sa

from leadwire.codecs.dicom.summary import fingerprint
from leadwire.codecs.packing import pack_samples
from leadwire.codecs.recording import SEGMENT_S, Recording
from leadwire.node.store.clock import now
from leadwire.node.store.database import insert
from leadwire.node.store.directives import direct, is_confirmed
from leadwire.node.store.inventory import expired_ranges, note_expired
from leadwire.node.store.tables.devices import directives
from leadwire.node.store.tables.review import erased

DIRECTIVE = "erase"

_LATEST = sa.select(sa.func.max(erased.c.at))
_ERASED_AT = sa.select(erased.c.at).where(
    erased.c.digest.in_(sa.bindparam("digests", expanding=True))
)


def of_patient(patient_id: str) -> bytes:
    return _digest("patient", patient_id)


def of_assignment(assignment_id: int) -> bytes:
    return _digest("assignment", assignment_id)


def of_own_object(instance_uid: str) -> bytes:
    return _digest("object", instance_uid)


def of_samples(patient_id: str, start: datetime, packed: bytes) -> bytes:
    """With the patient, so that what was filed under the wrong one can be sent for the right."""
    return _digest("samples", patient_id, start.timestamp(), sha256(packed).digest())


def remember(db: sa.Connection, digests: Iterable[bytes]) -> None:
    if rows := [{"digest": digest, "at": now()} for digest in set(digests)]:
        adding = insert(db, erased)
        newer = {"at": adding.excluded.at}
        db.execute(adding.on_conflict_do_update(index_elements=["digest"], set_=newer), rows)


def erased_at(db: sa.Connection, *digests: bytes) -> datetime | None:
    return max(db.scalars(_ERASED_AT, {"digests": digests}), default=None)


def latest(db: sa.Connection) -> datetime | None:
    """When anyone was last erased."""
    at: datetime | None = db.scalar(_LATEST)
    return at


def covers_wearer(db: sa.Connection, patient_id: str, assignment_id: int, end: datetime) -> bool:
    """Whether what an edge acquired until `end` is from before its patient was erased."""
    at = erased_at(db, of_patient(patient_id), of_assignment(assignment_id))
    return at is not None and end <= at


def covers_recording(db: sa.Connection, recording: Recording) -> bool:
    patient_id = recording.patient.id
    if not (recording.start and recording.length and erased_at(db, of_patient(patient_id))):
        return False
    first = recording.samples[:, : max(1, round(SEGMENT_S * recording.rate_hz))]
    return bool(erased_at(db, of_samples(patient_id, recording.start, pack_samples(first))))


def covers_object(db: sa.Connection, instance_uid: str, data: bytes) -> bool:
    """A cart may give one UID to all that it records, so its objects go by their content."""
    if not latest(db):
        return False
    return bool(erased_at(db, of_own_object(instance_uid), fingerprint(data)))


def forget_segments(db: sa.Connection, device_id: str, stream: str, numbers: Iterable[int]) -> None:
    """Never ask for these again, and have their edge delete the copies that it keeps."""
    note_expired(db, device_id, stream, numbers)
    spans = {}
    if not is_confirmed(db, device_id, DIRECTIVE):  # only the newest directive counts
        unheard = sa.select(directives.c.value).filter_by(device_id=device_id, name=DIRECTIVE)
        spans = json.loads(db.scalar(unheard) or "{}")
    direct(db, device_id, DIRECTIVE, spans | {stream: expired_ranges(db, device_id, stream)})


def _digest(*parts: object) -> bytes:
    return sha256(ascii(parts).encode()).digest()
