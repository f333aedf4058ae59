"""Answering other DICOM systems: Verification, Storage, and Query/Retrieve over an archive."""

import logging
import socket
import ssl
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any, Protocol

from pydicom.dataset import Dataset
from pynetdicom import evt
from pynetdicom.events import Event, EventHandlerType
from pynetdicom.transport import AssociationServer, RequestHandler

from leadwire.codecs.dicom.datasets import parse, refusing_damage
from leadwire.dsp.errors import FormatError, LeadwireError
from leadwire.transport.dicom import associations
from leadwire.transport.dicom.associations import (
    CANCELLED,
    CANNOT_UNDERSTAND,
    DOES_NOT_MATCH,
    OUT_OF_RESOURCES,
    PENDING,
    SUCCESS,
    TRANSFER_SYNTAXES,
)
from leadwire.transport.dicom.user import VERIFICATION, storage_contexts
from leadwire.transport.tcp.listener import MAX_CONNECTIONS, Gate, listen
from leadwire.transport.tcp.peers import Address, printable

log = logging.getLogger(__name__)

# FIND, MOVE and GET, with the patient and with the study as root.
QUERY_MODELS = [f"1.2.840.10008.5.1.4.1.2.{root}.{verb}" for root in (1, 2) for verb in (1, 2, 3)]
COMMENT_CHARACTERS = 64

Answer = tuple[int | Dataset, Dataset | None]


class Archive(Protocol):
    """A FormatError is the caller's fault; any other LeadwireError asks it to try later."""

    def store(self, data: bytes, sender: str) -> None: ...

    def find(self, keys: Dataset) -> Sequence[Dataset]: ...

    def select(self, keys: Dataset) -> Sequence[int]: ...

    def load(self, selected: int) -> bytes: ...


@dataclass(frozen=True)
class Callers:
    """The AE titles that may call (all, if none is named), and where a C-MOVE may send."""

    allowed: Sequence[str] = ()
    destinations: Sequence[Address] = ()
    tls: ssl.SSLContext | None = None  # towards the destinations


class _Unbound(AssociationServer):
    """pynetdicom's own accept loop shakes hands for TLS itself, so one mute peer would stop it."""

    def server_bind(self) -> None:
        self.server_close()

    def server_activate(self) -> None:
        pass


class _InThisThread(RequestHandler):
    def handle(self) -> None:
        association = self._create_association()
        evt.trigger(association, evt.EVT_CONN_OPEN, {"address": self.client_address})
        association.dul.daemon = True  # or it could keep a stopped receiver alive
        association.start()
        association.join()


def _stop_waiting(event: Event) -> None:
    """pynetdicom would go on waiting for a request from a peer that has gone without one."""
    if event.assoc.requestor.primitive is None:
        event.assoc.dul.to_user_queue.put(None)  # type: ignore[arg-type]


def serve(
    address: Address, gate: Gate, callers: Callers, archive: Archive
) -> AbstractContextManager[None]:
    entity = associations.application_entity(address.ae_title, gate.timeout_s)
    entity.maximum_associations = 2 * MAX_CONNECTIONS  # the listener keeps the count
    entity.require_calling_aet = list(callers.allowed)
    for service in (VERIFICATION, *QUERY_MODELS):
        entity.add_supported_context(service, TRANSFER_SYNTAXES)
    for sop_class in associations.STORAGE_CLASSES:
        entity.add_supported_context(sop_class, TRANSFER_SYNTAXES, scu_role=True, scp_role=True)
    handlers: list[EventHandlerType] = [
        (evt.EVT_CONN_OPEN, associations.guard),
        (evt.EVT_CONN_CLOSE, _stop_waiting),
        (evt.EVT_REJECTED, _log_refusal),
        (evt.EVT_C_STORE, _store, [archive]),
        (evt.EVT_C_FIND, _find, [archive, address.ae_title]),
        (evt.EVT_C_GET, _retrieve, [archive]),
        (evt.EVT_C_MOVE, _move, [archive, callers]),
    ]
    server = entity.make_server(
        ("127.0.0.1", address.port), evt_handlers=handlers, server_class=_Unbound
    )

    def converse(sock: socket.socket, peer: Address) -> None:
        _InThisThread(sock, (peer.host, peer.port), server)

    return listen(address, gate, converse)


def _store(event: Event, archive: Archive) -> int | Dataset:
    try:
        archive.store(associations.received_file(event), event.assoc.requestor.ae_title)
    except LeadwireError as error:
        return _failure(event, error, CANNOT_UNDERSTAND)
    return SUCCESS


def _find(event: Event, archive: Archive, title: str) -> Iterator[Answer]:
    try:
        answers = archive.find(_keys(event))
    except LeadwireError as error:
        yield _failure(event, error, DOES_NOT_MATCH), None
        return
    for answer in answers:
        if event.is_cancelled:
            yield CANCELLED, None
            return
        answer.RetrieveAETitle = title
        yield PENDING, answer


def _retrieve(event: Event, archive: Archive) -> Iterator[int | Answer]:
    """The number of objects, then each of them."""
    try:
        selected = archive.select(_keys(event))
    except LeadwireError as error:
        yield 1  # pynetdicom takes 0 for success
        yield _failure(event, error, DOES_NOT_MATCH), None
        return
    yield len(selected)
    for each in selected:
        if event.is_cancelled:
            yield CANCELLED, None
            return
        yield PENDING, parse(archive.load(each))


def _move(event: Event, archive: Archive, callers: Callers) -> Iterator[Any]:
    title = (event.move_destination or "").strip()
    to = next((each for each in callers.destinations if each.ae_title == title), None)
    if to is None:
        log.warning("cannot move to %s: name it with --dicom-peer", printable(title))
        yield None, None
        return
    yield (
        to.host,
        to.port,
        {
            "contexts": storage_contexts(),
            "tls_args": (callers.tls, to.host) if callers.tls else None,
            "evt_handlers": [(evt.EVT_CONN_OPEN, associations.guard)],
        },
    )
    yield from _retrieve(event, archive)


def _keys(event: Event) -> Dataset:
    with refusing_damage():
        return event.identifier


def _failure(event: Event, error: LeadwireError, code_for_bad_input: int) -> Dataset:
    log.warning("refused a request from %s: %s", event.assoc.requestor.ae_title, error)
    bad_input = isinstance(error, FormatError)
    comment = printable(str(error), COMMENT_CHARACTERS) if bad_input else "Try again later"
    status = Dataset()
    status.Status = code_for_bad_input if bad_input else OUT_OF_RESOURCES
    status.ErrorComment = comment.encode("ascii", "replace").decode().replace("\\", "/")
    return status


def _log_refusal(event: Event) -> None:
    caller = event.assoc.requestor
    log.warning(
        "refused %s at %s: not among the allowed AE titles", caller.ae_title, caller.address
    )
