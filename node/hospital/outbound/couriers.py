"""Working off one destination's queue."""

import logging
import threading
import uuid
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from functools import partial
from ssl import SSLContext

import sqlalchemy as sa

from leadwire.dsp.errors import FormatError
from leadwire.node.hospital.outbound.bundles import bundle_for
from leadwire.node.store import queues
from leadwire.node.store.database import Store
from leadwire.node.store.objects import load_object
from leadwire.node.store.queues import SENT, SET_ASIDE, Delivery, Protocol
from leadwire.transport import https, mllp, watchdog
from leadwire.transport.dicom import user
from leadwire.transport.tcp.peers import Address, NotTaken, PeerUnavailable, Rejected, printable

log = logging.getLogger(__name__)

FIRST_WAIT_S = 1.0
LONGEST_WAIT_S = 10.0  # an alarm may be waiting for the peer's return

Send = Callable[[bytes], None]


class Deferred(Rejected):
    """The peer is there, but will not take this message now."""


@dataclass(frozen=True)
class Route:
    protocol: Protocol
    name: str
    connect: Callable[[], AbstractContextManager[Send]]

    def load(self, db: sa.Connection, item_id: int) -> bytes:
        if self.protocol == "fhir":
            return bundle_for(db, item_id)
        return (load_object if self.protocol == "dicom" else queues.load_message)(db, item_id)


def dicom_route(call: user.Call) -> Route:
    return Route("dicom", str(call.peer), lambda: user.storing(call))


def dicomweb_route(service: https.Service) -> Route:
    return Route("dicom", str(service), partial(https.storing, service))


def fhir_route(service: https.Service) -> Route:
    return Route("fhir", str(service), partial(https.transacting, service))


def hl7_route(peer: Address, tls: SSLContext | None, timeout_s: float) -> Route:
    @contextmanager
    def connect() -> Iterator[Send]:
        def send(message: bytes) -> None:
            if not (ack := sender.send(message)).accepted:
                words = printable(ack.text) or "no reason given"
                refusal = Deferred if ack.may_be_retried else Rejected
                raise refusal(f"{peer} answered {printable(ack.code)}: {words}")

        with mllp.Sender(peer, tls, timeout_s) as sender:
            yield send

    return Route("hl7", str(peer), connect)


class Courier:
    def __init__(self, store: Store, route: Route, stopping: threading.Event) -> None:
        self._store, self._route, self._stopping = store, route, stopping
        self._name = uuid.uuid4().hex
        self._wait_s = 0.0  # above 0 while the peer is away

    def step(self) -> bool:
        """Send all that waits, or else wait before the next try. False if there is no hurry."""
        if not (delivery := self._claim_next()):
            return False
        try:
            with self._route.connect() as send:
                while delivery and not self._stopping.is_set():
                    if not self._deliver(delivery, send) and delivery.rank >= queues.ROUTINE:
                        return False  # or a busy peer is shown the whole queue
                    watchdog.progress()
                    delivery = self._claim_next()
        except PeerUnavailable as error:
            with self._store.writing() as db:
                queues.note_trouble(db, self._route.name, str(error))
                if delivery and isinstance(error, NotTaken):
                    queues.put_off(db, delivery, str(error))
            if not self._wait_s:
                log.warning("%s; what is for it is kept, and tried again", error)
            self._wait_s = min(max(2 * self._wait_s, FIRST_WAIT_S), LONGEST_WAIT_S)
            self._stopping.wait(self._wait_s)
        finally:
            with self._store.writing(durable=False) as db:
                queues.end_lease(db, self._route.name, self._name)
        return True

    def _claim_next(self) -> Delivery | None:
        with self._store.reading() as db:
            if not queues.next_delivery(db, self._route.name):
                return None
        with self._store.writing(durable=False) as db:
            leased = queues.take_lease(db, self._route.name, self._name)
            return queues.next_delivery(db, self._route.name) if leased else None

    def _deliver(self, delivery: Delivery, send: Send) -> bool:
        """False if the peer has deferred it."""
        content = b""
        try:
            with self._store.reading() as db:
                content = self._route.load(db, delivery.item_id)
            send(content)
            state, reason = SENT, ""
        except Deferred as error:
            if not delivery.attempts:
                label = printable(delivery.label)
                log.warning("%s will not take %s now; it is tried again", self._route.name, label)
            with self._store.writing(durable=False) as db:
                queues.defer(db, delivery, str(error))
                queues.note_trouble(db, self._route.name, str(error))
            return False
        except (Rejected, FormatError) as error:
            state, reason = SET_ASIDE, str(error)
            # The peer's words may name the patient, so they stay out of the log.
            log.warning(
                "%s rejected %s; `leadwire forward list` says why",
                self._route.name,
                printable(delivery.label),
            )
        with self._store.writing(durable=False) as db:  # if this is lost, we only repeat
            queues.finish(db, delivery, state, reason)
            queues.note_trouble(db, self._route.name, "")
            if self._route.protocol == "hl7":
                queues.drop_waveform(db, delivery.item_id, content)
        if self._wait_s:
            log.info("%s answers again", self._route.name)
        self._wait_s = 0.0
        return True
