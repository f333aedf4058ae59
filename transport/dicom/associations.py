"""What both ends of an association need: an application entity, and limits on the peer."""

import logging
import socket
import sys
import threading
from contextlib import suppress
from typing import Any
from weakref import WeakKeyDictionary

from pydicom.uid import ExplicitVRBigEndian, ExplicitVRLittleEndian, ImplicitVRLittleEndian
from pynetdicom import _config, evt
from pynetdicom.ae import ApplicationEntity
from pynetdicom.association import Association
from pynetdicom.dimse_primitives import C_STORE
from pynetdicom.events import Event
from pynetdicom.presentation import AllStoragePresentationContexts
from pynetdicom.transport import AssociationSocket

from leadwire.codecs.dicom.elements import file_header
from leadwire.codecs.dicom.identity import IMPLEMENTATION_NAME, IMPLEMENTATION_UID
from leadwire.codecs.dicom.storage_classes import ENCAPSULATED_PDF, WAVEFORM_ROOT
from leadwire.transport.tcp.peers import cause_of

log = logging.getLogger(__name__)

# Not Deflated, which pynetdicom would inflate without bound.
TRANSFER_SYNTAXES = [ExplicitVRLittleEndian, ImplicitVRLittleEndian, ExplicitVRBigEndian]
STORAGE_CLASSES = [
    str(context.abstract_syntax)
    for context in AllStoragePresentationContexts
    if str(context.abstract_syntax).startswith(WAVEFORM_ROOT)
] + [ENCAPSULATED_PDF]
MAX_PDU_BYTES = 2**20
MAX_MESSAGE_BYTES = 2**29  # a day of three leads at 1 kHz
SUCCESS, PENDING, CANCELLED = 0x0000, 0xFF00, 0xFE00
OUT_OF_RESOURCES, DOES_NOT_MATCH, CANNOT_UNDERSTAND = 0xA700, 0xA900, 0xC000


class _ErrorKeeper(logging.Handler):
    """pynetdicom tells only its log why a connection failed, from the association's own thread."""

    def __init__(self) -> None:
        super().__init__(logging.ERROR)
        self.errors: WeakKeyDictionary[threading.Thread, str] = WeakKeyDictionary()

    def emit(self, record: logging.LogRecord) -> None:
        if isinstance(error := sys.exception(), OSError):
            self.errors[threading.current_thread()] = cause_of(error)


_keeper = _ErrorKeeper()
logging.getLogger("pynetdicom").addHandler(_keeper)
# pynetdicom would log each query and answer, names included, and a traceback for each bad peer.
_config.LOG_HANDLER_LEVEL = "none"
_config.LOG_REQUEST_IDENTIFIERS = _config.LOG_RESPONSE_IDENTIFIERS = False
logging.getLogger("pynetdicom").propagate = False


class _Entity(ApplicationEntity):
    """pynetdicom's thread for a connection would keep a stopped receiver's process alive."""

    def _create_socket(self, assoc: Association, *rest: Any, **named: Any) -> AssociationSocket:
        assoc.dul.daemon = True
        return super()._create_socket(assoc, *rest, **named)


def application_entity(title: str, timeout_s: float) -> ApplicationEntity:
    entity = _Entity(title)
    entity.implementation_class_uid = IMPLEMENTATION_UID
    entity.implementation_version_name = IMPLEMENTATION_NAME
    entity.maximum_pdu_size = MAX_PDU_BYTES // 8  # the most that DCMTK takes
    entity.connection_timeout = entity.acse_timeout = timeout_s
    # An archive may need a while to find or to file a large study.
    entity.dimse_timeout = entity.network_timeout = 3 * timeout_s
    return entity


def connection_error(association: Association) -> str | None:
    return _keeper.errors.get(association.dul)


def guard(event: Event) -> None:
    """For EVT_CONN_OPEN. pynetdicom would read any length that a peer claims, however slowly."""
    link = event.assoc.dul.socket
    assert link and link.socket
    sock, read, unanswered_bytes = link.socket, link.recv, 0
    sock.settimeout(event.assoc.acse_timeout)
    sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)  # or each message waits 40 ms

    def read_within_limits(nr_bytes: int) -> bytearray:
        nonlocal unanswered_bytes
        unanswered_bytes += nr_bytes
        if nr_bytes > MAX_PDU_BYTES or unanswered_bytes > MAX_MESSAGE_BYTES:
            log.warning("dropped %s: its DICOM message is too large", event.assoc.remote["address"])
            with suppress(OSError):
                sock.shutdown(socket.SHUT_RDWR)
            raise ConnectionAbortedError
        return read(nr_bytes)

    def answered(event: Event) -> None:
        nonlocal unanswered_bytes
        unanswered_bytes = 0

    link.recv = read_within_limits  # type: ignore[method-assign]
    event.assoc.bind(evt.EVT_DIMSE_SENT, answered)


def received_file(event: Event) -> bytes:
    """The object of a C-STORE as a file, its data set untouched."""
    request = event.request
    assert isinstance(request, C_STORE)
    header = file_header(
        str(request.AffectedSOPClassUID),
        str(request.AffectedSOPInstanceUID),
        event.context.transfer_syntax,
    )
    return header + event.encoded_dataset(include_meta=False)
