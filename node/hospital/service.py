"""Starting the listeners and workers that a receiver's options ask for."""

import logging
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial

from leadwire.node.hospital.exchange import Exchange
from leadwire.node.hospital.inbound import hl7
from leadwire.node.hospital.inbound.archive import Archive
from leadwire.node.hospital.inbound.feeds import forget_idle_feeds
from leadwire.node.hospital.outbound.alerts import report_alarms
from leadwire.node.hospital.outbound.couriers import (
    Courier,
    dicom_route,
    dicomweb_route,
    fhir_route,
    hl7_route,
)
from leadwire.node.hospital.outbound.filing import Filer
from leadwire.node.hospital.outbound.handover import Handover
from leadwire.node.hospital.outbound.results import report_objects
from leadwire.node.hospital.patients.merges import follow_merges, runs_to_follow
from leadwire.node.hospital.patients.worklist import Worklist
from leadwire.node.store import queues
from leadwire.node.store.database import Store, one_turn
from leadwire.node.store.naming import write_naming
from leadwire.transport import mllp, watchdog
from leadwire.transport.dicom import provider
from leadwire.transport.dicom.user import Call
from leadwire.transport.tcp.listener import Gate
from leadwire.transport.tcp.peers import Address

log = logging.getLogger(__name__)

POLL_S = 0.5  # for what other processes write, since they cannot wake us
ERROR_WAIT_S = 5
# For loops that call a peer or draw reports. Each wait for a peer has a shorter limit of its own.
LONG_STALL_S = 900.0
STOP_WAIT_S = 3  # a send that takes longer is repeated after the next start

Step = Callable[[], bool]  # True if it did something, and may have more to do


@contextmanager
def serve(store: Store, exchange: Exchange) -> Iterator[None]:
    stopping = threading.Event()
    with store.writing() as db:
        write_naming(db, exchange.naming)
    with ExitStack() as listeners:
        _listen(listeners, store, exchange)
        threads = [
            threading.Thread(
                target=_repeat, args=(name, step, stopping, _waker(store)), name=name, daemon=True
            )
            for name, step in _steps(store, exchange, stopping).items()
        ]
        for thread in threads:
            thread.start()
        try:
            yield
        finally:
            stopping.set()
            for waker in store.wakers:
                waker.set()
            deadline = time.monotonic() + STOP_WAIT_S
            for thread in threads:
                thread.join(max(0.0, deadline - time.monotonic()))


def _listen(listeners: ExitStack, store: Store, exchange: Exchange) -> None:
    if address := exchange.hl7_listen:
        listeners.enter_context(mllp.serve(address, exchange.hl7_gate, partial(hl7.answer, store)))
        _announce("HL7", address, exchange.hl7_gate)
    if address := exchange.dicom_listen:
        known = (*exchange.move_destinations, *exchange.forward_dicom)
        callers = provider.Callers(exchange.allowed_titles, known, exchange.dicom_tls)
        gate = exchange.dicom_gate
        listeners.enter_context(provider.serve(address, gate, callers, Archive(store)))
        _announce("DICOM", address, gate)


def _announce(protocol: str, address: Address, gate: Gate) -> None:
    log.info("%s listener on %s%s", protocol, address, ", with TLS" if gate.tls else "")
    if not (address.is_loopback or gate.allowed.networks or (gate.tls and gate.tls.verify_mode)):
        log.warning("anyone who can reach %s may use it; --allow-address limits that", address)


def _steps(store: Store, exchange: Exchange, stopping: threading.Event) -> dict[str, Step]:
    routes = [dicom_route(_call(exchange, peer)) for peer in exchange.forward_dicom]
    routes += map(dicomweb_route, exchange.forward_dicomweb)
    routes += map(fhir_route, exchange.forward_fhir)
    routes += [hl7_route(to, exchange.hl7_tls, exchange.timeout_s) for to in exchange.forward_hl7]
    with store.writing() as db:
        for route in routes:
            queues.add_destination(db, route.protocol, route.name)
    steps: dict[str, Step] = {
        f"forwarding to {route.name}": Courier(store, route, stopping).step for route in routes
    }
    steps["ending idle feeds"] = partial(forget_idle_feeds, store)
    steps["following merges"] = partial(_follow_merges, store)
    if routes or exchange.dicom_listen or exchange.worklist:
        peer = exchange.worklist
        consult = Worklist(store, _call(exchange, peer)).consult if peer else None
        steps["filing"] = Filer(store, exchange.object_s, consult).step
        steps["handing over reports"] = Handover(store).step
    if exchange.forward_hl7:
        steps["reporting results"] = partial(report_objects, store, exchange.hl7_waveform)
        steps["reporting alarms"] = partial(report_alarms, store)
    return steps


def _call(exchange: Exchange, peer: Address) -> Call:
    return Call(peer, exchange.ae_title, exchange.dicom_tls, exchange.timeout_s)


def _follow_merges(store: Store) -> bool:
    with store.reading() as db:
        needed = bool(runs_to_follow(db))
    if needed:
        with store.writing() as db:
            follow_merges(db)
    return False


def _waker(store: Store) -> threading.Event:
    """An alarm does not wait for the next poll."""
    store.wakers.append(waker := threading.Event())
    return waker


def _repeat(name: str, step: Step, stopping: threading.Event, waker: threading.Event) -> None:
    has_long_turns = name.startswith(("forwarding", "filing", "handing over"))
    with watchdog.watched(name, LONG_STALL_S if has_long_turns else watchdog.STALL_S) as beat:
        while not stopping.is_set():
            waker.clear()
            busy = False
            with one_turn(beat):
                busy = step()
            if beat.trouble:
                stopping.wait(ERROR_WAIT_S)
            elif not busy:
                waker.wait(POLL_S)
