"""Applying an incoming HL7 message. It is acknowledged only once its effect is on disk."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from hashlib import sha256

import sqlalchemy as sa

from leadwire.codecs.hl7 import incoming
from leadwire.codecs.hl7.ack import DATA_TYPE, INTERNAL, Problem, write_ack, write_acks, write_batch
from leadwire.codecs.hl7.check import find_problems
from leadwire.codecs.hl7.er7 import Message, guess_control_id, is_batch, parse, split_messages
from leadwire.codecs.hl7.incoming import PatientNews
from leadwire.codecs.hl7.oru import is_retracted, read_signal
from leadwire.codecs.identifier import Identifier
from leadwire.codecs.recording import Patient
from leadwire.dsp.errors import FormatError
from leadwire.node.hospital.inbound import feeds
from leadwire.node.hospital.local_time import LOCAL_ZONE
from leadwire.node.hospital.patients import merges, numbering, registry
from leadwire.node.store import erased, orders, queues
from leadwire.node.store.clock import now
from leadwire.node.store.database import Store, StoreUnavailable
from leadwire.node.store.feeds import end_feeds
from leadwire.node.store.naming import read_naming
from leadwire.transport.tcp.peers import printable

log = logging.getLogger(__name__)


def answer(store: Store, data: bytes) -> list[bytes]:
    """The frames that acknowledge a frame, which holds one message or a batch of them."""
    if is_batch(data) and len(messages := split_messages(data)) > 1:
        return [write_batch([ack for each in messages for ack in _answer(store, each)], now())]
    return _answer(store, data)


def _answer(store: Store, data: bytes) -> list[bytes]:
    """Nothing for a message that is itself an acknowledgement."""
    try:
        message = parse(data)
    except FormatError as error:
        log.warning("refused an HL7 message: %s", error)
        return [write_ack(None, now(), Problem(str(error)), guess_control_id(data))]
    if message.type == "ACK":
        return []
    if problem := _try_to_apply(store, message, data):
        log.warning("refused HL7 message %s: %s", printable(message.control_id), problem)
    return write_acks(message, now().astimezone(), problem)


def _try_to_apply(store: Store, message: Message, data: bytes) -> Problem | None:
    digest = sha256(b"\r".join(filter(None, data.splitlines()))).digest()
    try:
        with store.writing() as db:
            problems = find_problems(message, read_naming(db).addressing.processing_id)
            if problem := next((each for each in problems if each.fatal), None):
                return problem
            if queues.note_received(db, digest):
                _apply(db, message, data, digest.hex())
    except FormatError as error:
        return Problem(str(error), DATA_TYPE, "OBX")
    except (sa.exc.DataError, OverflowError):
        return Problem("it holds a value that cannot be stored", DATA_TYPE, "PID")
    except StoreUnavailable as error:
        log.error("%s", error)
        return Problem("the database is not available; send the message again later", INTERNAL)
    return None


def _apply(db: sa.Connection, message: Message, data: bytes, digest: str) -> None:
    patients = incoming.read_patients(message)
    if message.type == "ADT":
        _apply_adt(db, message.event, patients, data)
    elif message.type in incoming.ORDER_TYPES and patients:
        if patient_id := registry.introduce(db, patients[0].patient, patients[0].identifiers, data):
            for order in incoming.read_orders(message, LOCAL_ZONE):
                orders.keep_order(db, patient_id, order)
    elif message.type in incoming.ORDER_TYPES:
        for order in incoming.read_orders(message):
            if order.closed:
                orders.close_order(db, order)
    # An engine that routes our results back to us would make them circle for ever.
    elif message.type == "ORU" and not queues.was_queued(db, message.control_id):
        _apply_result(db, message, patients[0].identifiers if patients else (), digest)


def _apply_adt(db: sa.Connection, event: str, patients: list[PatientNews], data: bytes) -> None:
    if event == incoming.UNLINK:
        merges.unlink(db, patients)
    for news in patients:
        if news.former:
            merges.merge(db, news, data, renames=event in incoming.ID_CHANGES)
            continue
        merges.undo_if_readmitted(db, news)
        if (
            patient_id := registry.register(db, news, data, event)
        ) and event in incoming.VISIT_ENDS:
            end_feeds(db, patient_id=patient_id)


def _apply_result(
    db: sa.Connection, message: Message, identifiers: Sequence[Identifier], digest: str
) -> None:
    if (recording := read_signal(message, LOCAL_ZONE)) is None:
        return
    doubt, source = "", feeds.Source.of(message)
    if own := numbering.identifier_of_signal(db, identifiers):
        recording = replace(recording, patient=replace(recording.patient, id=own.number))
    elif identifiers:
        recording, doubt = (
            replace(recording, patient=Patient()),
            numbering.foreign_reason(identifiers),
        )
    if is_retracted(message):
        feeds.retract(db, recording, source)
    elif not erased.covers_recording(db, recording):
        feeds.take_message(db, recording, source, digest, doubt)
