"""The receiver as a small DICOM archive: it takes carts' objects and gives back all it has."""

import logging
from dataclasses import dataclass
from hashlib import sha256

import sqlalchemy as sa
from pydicom.dataset import Dataset

from leadwire.codecs.dicom import Waveform, read_waveform
from leadwire.codecs.dicom.datasets import parse, read_identifier
from leadwire.codecs.dicom.document import Document, read_document
from leadwire.codecs.dicom.storage_classes import ENCAPSULATED_PDF
from leadwire.codecs.dicom.summary import same_content, summarise
from leadwire.dsp.errors import FormatError
from leadwire.node.hospital.inbound.signal import PLAUSIBLE_YEARS, take_recording
from leadwire.node.hospital.local_time import LOCAL_ZONE
from leadwire.node.hospital.outbound.studies import answer_order
from leadwire.node.hospital.patients import numbering
from leadwire.node.hospital.patients.registry import identify
from leadwire.node.store import conflicts, erased, object_search, objects
from leadwire.node.store.clock import now
from leadwire.node.store.database import Store
from leadwire.node.store.objects import Origin, keep_object, load_object
from leadwire.transport.tcp.peers import printable

log = logging.getLogger(__name__)

MAX_COMPARED = 3  # a cart may give one UID to everything that it ever records


@dataclass(frozen=True)
class Archive:
    database: Store

    def store(self, data: bytes, sender: str) -> None:
        """Keep an object as it came, and its signal as a run to be analysed like any other."""
        summary = summarise(parse(data))
        read = read_document if summary.sop_class_uid == ENCAPSULATED_PDF else read_waveform
        content = read(data, zone=LOCAL_ZONE)
        if not summary.instance_uid:
            raise FormatError("the object has no SOP Instance UID")
        try:
            with self.database.writing() as db:
                _store_once(db, data, content, sender or "?")
        except sa.exc.IntegrityError:  # another receiver was given the same object just now
            with self.database.writing() as db:
                _store_once(db, data, content, sender or "?")
        except (sa.exc.DataError, OverflowError):
            raise FormatError("the object holds a value that cannot be stored") from None

    def find(self, keys: Dataset) -> list[Dataset]:
        with self.database.reading() as db:
            return object_search.find(db, keys)

    def select(self, keys: Dataset) -> list[int]:
        with self.database.reading() as db:
            return object_search.select(db, keys)

    def load(self, selected: int) -> bytes:
        with self.database.reading() as db:
            return load_object(db, selected)


def _store_once(db: sa.Connection, data: bytes, content: Waveform | Document, sender: str) -> None:
    uid = content.identity.instance_uid
    namesakes = objects.namesakes(db, uid, data, MAX_COMPARED)
    if any(same_content(load_object(db, each), data) for each in namesakes):
        return
    is_known = isinstance(content, Waveform) and erased.covers_recording(db, content.recording)
    if is_known or erased.covers_object(db, uid, data):
        log.info("dropped an object from %s, since it has been erased", sender)
        return
    token = sha256(data).hexdigest()
    stated = [read_identifier(parse(data))]
    is_foreign = stated[0].number and not numbering.identifier_of_signal(db, stated)
    doubt = numbering.foreign_reason(stated) if is_foreign else ""
    if isinstance(content, Document) and doubt:
        raise FormatError("the patient ID is of another issuer than this site")
    if isinstance(content, Document):
        at = content.start if content.start and content.start.year in PLAUSIBLE_YEARS else now()
        place, patient = (f"dicom:{sender}", objects.NO_RUN, 0, 0, at, at), content.patient
        log.info("stored a PDF from %s", sender)
    else:
        run = take_recording(db, content.recording, f"dicom:{sender}", token, doubt)
        place = (run.device_id, run.id, run.first_sample, run.stop_sample, run.start_at, run.end_at)
        patient = run.patient
        log.info("stored an object from %s as run %d", sender, run.id)
    kept = keep_object(db, data, Origin(*place, sender=sender, reuses_uid=bool(namesakes)))
    if kept and not identify(db, patient).doubt:  # at once, before a strip can take the order
        answer_order(db, objects.get_object(db, kept))
    if namesakes:
        reason = f"{sender} stored another object under the UID {printable(uid)}; both are kept"
        conflicts.flag(db, patient.id, reason, token.encode())
