"""Applying an incoming HL7 message. It is acknowledged only once its effect is on disk."""

import logging
from hashlib import sha256

import sqlalchemy as sa

from leadwire.codecs.hl7 import incoming
from leadwire.codecs.hl7.ack import DATA_TYPE, INTERNAL, Problem, write_ack, write_batch
from leadwire.codecs.hl7.check import find_problems
from leadwire.codecs.hl7.er7 import Message, guess_control_id, is_batch, parse, split_messages
from leadwire.codecs.hl7.oru import read_signal
from leadwire.dsp.errors import FormatError
from leadwire.node.hospital.inbound.signal import take_recording
from leadwire.node.hospital.local_time import LOCAL_ZONE
from leadwire.node.hospital.patients import registry
from leadwire.node.store import orders, queues
from leadwire.node.store.clock import now
from leadwire.node.store.database import Store, StoreUnavailable
from leadwire.transport.tcp.peers import printable

log = logging.getLogger(__name__)

MAX_SENDER_CHARACTERS = 64


def answer(store: Store, data: bytes) -> bytes | None:
    """The acknowledgement of a frame, which holds one message or a batch of them."""
    if is_batch(data) and len(messages := split_messages(data)) > 1:
        return write_batch([ack for each in messages if (ack := _answer(store, each))], now())
    return _answer(store, data)


def _answer(store: Store, data: bytes) -> bytes | None:
    """None for a message that is itself an acknowledgement."""
    try:
        message = parse(data)
    except FormatError as error:
        log.warning("refused an HL7 message: %s", error)
        return write_ack(None, now(), Problem(str(error)), guess_control_id(data))
    if message.type == "ACK":
        return None
    problem = next((each for each in find_problems(message) if each.fatal), None)
    problem = problem or _try_to_apply(store, message, data)
    if problem:
        log.warning("refused HL7 message %s: %s", printable(message.control_id), problem)
    return write_ack(message, now().astimezone(), problem)


def _try_to_apply(store: Store, message: Message, data: bytes) -> Problem | None:
    digest = sha256(b"\r".join(filter(None, data.splitlines()))).digest()
    try:
        with store.writing() as db:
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


def _apply(db: sa.Connection, message: Message, data: bytes, token: str) -> None:
    patients = incoming.read_patients(message)
    if message.type == "ADT":
        for news in patients:
            if news.former_id:
                registry.merge(db, news, data, renames=message.event in incoming.ID_CHANGES)
            else:
                registry.register(db, news, data, is_update=message.event in incoming.UPDATES)
    elif message.type in incoming.ORDER_TYPES and patients:
        if patient_id := registry.introduce(db, patients[0].patient, data):
            for order in incoming.read_orders(message, LOCAL_ZONE):
                orders.keep_order(db, patient_id, order)
    elif message.type in incoming.ORDER_TYPES:
        for order in incoming.read_orders(message):
            if order.closed:
                orders.close_order(db, order)
    elif message.type == "ORU":
        recording = read_signal(message, LOCAL_ZONE)
        # An engine that routes our results back to us would make them circle for ever.
        if recording and not queues.was_queued(db, message.control_id):
            sender = printable(message.header.get(3), MAX_SENDER_CHARACTERS)
            take_recording(db, recording, f"hl7:{sender}", token)
