"""Asking a Modality Worklist about the patients who are being recorded, and about nobody else."""

import logging
import time

from leadwire.codecs.dicom.datasets import read_identifier
from leadwire.codecs.dicom.worklist import read_worklist_item, worklist_query
from leadwire.dsp.errors import FormatError
from leadwire.node.hospital.local_time import LOCAL_ZONE
from leadwire.node.hospital.patients.registry import introduce
from leadwire.node.store.database import Store
from leadwire.node.store.orders import close_unlisted, keep_order
from leadwire.node.store.runs import Run
from leadwire.transport.dicom import user
from leadwire.transport.tcp.peers import PeerUnavailable, Rejected

log = logging.getLogger(__name__)

ASK_AGAIN_S = 300  # while a run goes on, since its order may be placed after it began
REST_S = 60  # after a failure, so that a dead worklist does not hold up filing


class Worklist:
    def __init__(self, store: Store, call: user.Call) -> None:
        self._store, self._call = store, call
        self._fresh_until: dict[int, float] = {}  # by run
        self._resting_until = 0.0

    def consult(self, run: Run) -> None:
        """Bring the registry up to date on a run's patient, if the worklist answers."""
        at = time.monotonic()
        if at < max(self._resting_until, self._fresh_until.get(run.id, 0.0)):
            return
        try:
            self._ask(run.patient.id)
        except (PeerUnavailable, Rejected, FormatError) as error:
            log.warning("filing without the worklist: %s", error)
            self._resting_until = time.monotonic() + REST_S
            return
        self._fresh_until = {id_: until for id_, until in self._fresh_until.items() if until > at}
        self._fresh_until[run.id] = at + ASK_AGAIN_S

    def _ask(self, patient_id: str) -> None:
        answers = user.find(self._call, worklist_query(patient_id=patient_id), user.WORKLIST)
        listed = []
        with self._store.writing() as db:
            for answer in answers:
                patient, order = read_worklist_item(answer, LOCAL_ZONE)
                # An ID with * or ? in it matches other patients too.
                if patient.id == patient_id and (
                    id_ := introduce(db, patient, [read_identifier(answer)])
                ):
                    listed.append(keep_order(db, id_, order, from_worklist=True) or 0)
            close_unlisted(db, patient_id, listed)
