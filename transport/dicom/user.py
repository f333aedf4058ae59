"""Calling another DICOM system: Verification, Storage, Query/Retrieve and Modality Worklist."""

import ssl
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from pydicom.dataset import Dataset
from pydicom.uid import UID, ExplicitVRLittleEndian, ImplicitVRLittleEndian
from pynetdicom import evt
from pynetdicom.association import Association
from pynetdicom.events import Event, EventHandlerType
from pynetdicom.presentation import PresentationContext, build_context, build_role
from pynetdicom.status import STORAGE_SERVICE_CLASS_STATUS, code_to_category

from leadwire.codecs.dicom.datasets import parse, refusing_damage, text
from leadwire.codecs.dicom.storage_classes import KEY_OBJECT_SELECTION
from leadwire.dsp.errors import FormatError
from leadwire.transport.dicom import associations
from leadwire.transport.dicom.associations import OUT_OF_RESOURCES, STORAGE_CLASSES, SUCCESS
from leadwire.transport.tcp.peers import (
    DEFAULT_AE_TITLE,
    TIMEOUT_S,
    Address,
    NotTaken,
    PeerUnavailable,
    Rejected,
    cause_of,
    printable,
)

VERIFICATION = "1.2.840.10008.1.1"
STUDY_FIND, STUDY_MOVE, STUDY_GET = (f"1.2.840.10008.5.1.4.1.2.2.{at}" for at in (1, 2, 3))
WORKLIST = "1.2.840.10008.5.1.4.31"


@dataclass(frozen=True)
class Call:
    """Whom we call, and as whom."""

    peer: Address
    ae_title: str = DEFAULT_AE_TITLE
    tls: ssl.SSLContext | None = None
    timeout_s: float = TIMEOUT_S


@dataclass(frozen=True)
class Retrieved:
    completed: int
    failed: int


def echo(call: Call) -> None:
    with _associate(call, [build_context(VERIFICATION)]) as association:
        _check(call, association.send_c_echo())


def find(call: Call, keys: Dataset, model: str = STUDY_FIND) -> list[Dataset]:
    with _associate(call, [_context(model)]) as association:
        answers = list(association.send_c_find(keys, model))
    _check(call, answers[-1][0] if answers else Dataset())
    return [answer for _, answer in answers[:-1] if answer is not None]


def get(call: Call, keys: Dataset, keep: Callable[[bytes], None]) -> Retrieved:
    """Fetch waveforms and PDFs over our own association, handing each to `keep` as a file."""
    errors: list[Exception] = []

    def store(event: Event) -> int:
        try:
            keep(associations.received_file(event))
        except (OSError, FormatError) as error:  # pynetdicom would swallow it
            errors.append(error)
            return OUT_OF_RESOURCES
        return SUCCESS

    contexts = [_context(each) for each in (STUDY_GET, *STORAGE_CLASSES)]
    roles = [build_role(each, scp_role=True) for each in STORAGE_CLASSES]
    with _associate(call, contexts, [(evt.EVT_C_STORE, store)], roles) as association:
        answers = list(association.send_c_get(keys, STUDY_GET))
    if errors:
        raise errors[0]
    return _retrieved(call, answers)


def move(call: Call, keys: Dataset, destination: str) -> Retrieved:
    """Have the peer send objects to an AE title that it knows."""
    with _associate(call, [_context(STUDY_MOVE)]) as association:
        return _retrieved(call, association.send_c_move(keys, destination, STUDY_MOVE))


@contextmanager
def storing(call: Call) -> Iterator[Callable[[bytes], None]]:
    """One association, and a function that sends a waveform or PDF object over it."""

    def store(data: bytes) -> None:
        dataset = parse(data)
        if not association.is_established:
            raise NotTaken(f"{call.peer} ended the association")
        with refusing_damage():
            name = UID(text(dataset, "SOPClassUID")).name
        try:
            status = association.send_c_store(dataset)
        except (ValueError, AttributeError) as error:
            cause = f"it does not take {name}" if "presentation context" in str(error) else error
            raise Rejected(f"{call.peer} cannot be sent the object: {cause}") from None
        except RuntimeError:  # aborted just now
            status = Dataset()
        # Orthanc answers "out of resources" to such an object, which would be tried for ever.
        if status.get("Status") == OUT_OF_RESOURCES and (lacking := _lacking_uid(dataset)):
            raise Rejected(f"{call.peer} did not store the object, which has no {lacking}")
        _check(call, status)

    # With Verification, a peer that takes no waveform still associates, and can be told apart.
    with _associate(call, [build_context(VERIFICATION), *storage_contexts()]) as association:
        yield store


def storage_contexts() -> list[PresentationContext]:
    """One context for each syntax, so that an object travels as it is whenever it can."""
    return [
        build_context(sop_class, syntax)
        for sop_class in (*STORAGE_CLASSES, KEY_OBJECT_SELECTION)
        for syntax in (ExplicitVRLittleEndian, ImplicitVRLittleEndian)
    ]


def _lacking_uid(dataset: Dataset) -> str | None:
    keywords = ("StudyInstanceUID", "SeriesInstanceUID")
    return next((keyword for keyword in keywords if not text(dataset, keyword)), None)


def _context(sop_class: str) -> PresentationContext:
    return build_context(sop_class, [ExplicitVRLittleEndian, ImplicitVRLittleEndian])


@contextmanager
def _associate(
    call: Call,
    contexts: list[PresentationContext],
    handlers: Sequence[EventHandlerType] = (),
    roles: Sequence[Any] = (),
) -> Iterator[Association]:
    peer, entity = call.peer, associations.application_entity(call.ae_title, call.timeout_s)
    opened: list[Event] = []
    watchers = [(evt.EVT_CONN_OPEN, each) for each in (associations.guard, opened.append)]
    try:
        association = entity.associate(
            peer.host,
            peer.port,
            contexts,
            peer.ae_title,
            max_pdu=entity.maximum_pdu_size,
            ext_neg=list(roles),
            tls_args=(call.tls, peer.host) if call.tls else None,
            evt_handlers=[*watchers, *handlers],
        )
    except OSError as error:
        raise PeerUnavailable(f"cannot reach {peer}: {cause_of(error)}") from None
    try:
        if not association.is_established:
            raise PeerUnavailable(_refusal(call, association, bool(opened)))
        service = contexts[0].abstract_syntax
        offered = [context.abstract_syntax for context in association.accepted_contexts]
        if service and service not in offered and service != VERIFICATION:
            raise PeerUnavailable(f"{peer} does not offer {service.name}")
        yield association
    except (KeyboardInterrupt, NotTaken):
        association.abort()
        raise
    finally:
        association.release()


def _refusal(call: Call, association: Association, connected: bool) -> str:
    if not connected and (cause := associations.connection_error(association)):
        return f"cannot reach {call.peer}: {cause}"
    if association.is_rejected and (answer := association.acceptor.primitive):
        return (
            f"{call.peer} refused the association: {answer.reason_str.lower()}; check its AE "
            f"title, and that it knows ours, {call.ae_title}"
        )
    if association.rejected_contexts:
        return f"{call.peer} does not offer this service to {call.ae_title}"
    return f"{call.peer} hung up or did not answer; check the port, and whether it uses TLS"


def _check(call: Call, status: Dataset) -> None:
    if "Status" not in status:
        raise NotTaken(
            f"{call.peer} hung up or did not answer; check that it knows {call.ae_title}"
        )
    code = int(status.Status)
    if code_to_category(code) in ("Success", "Warning"):
        return
    meaning = STORAGE_SERVICE_CLASS_STATUS.get(code, ("", ""))[1]
    meaning = "it does not know the destination" if code == 0xA801 else meaning
    words = printable(text(status, "ErrorComment") or meaning)
    failure = NotTaken if code & 0xFF00 == OUT_OF_RESOURCES else Rejected
    raise failure(f"{call.peer} answered with status 0x{code:04X}: {words or 'failure'}")


def _retrieved(call: Call, answers: Iterable[tuple[Dataset, Dataset | None]]) -> Retrieved:
    final = [Dataset(), *(status for status, _ in answers)][-1]
    failed = final.get("NumberOfFailedSuboperations") or 0
    if not failed:
        _check(call, final)
    completed = final.get("NumberOfCompletedSuboperations") or 0
    return Retrieved(completed + (final.get("NumberOfWarningSuboperations") or 0), failed)
