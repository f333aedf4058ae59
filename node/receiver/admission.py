"""Letting into the broker those whom the database names: devices, invites and gateways."""

import logging
import ssl
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial

from leadwire.dsp.errors import LeadwireError
from leadwire.node.store import installation
from leadwire.node.store.database import Store, StoreUnavailable
from leadwire.transport import watchdog
from leadwire.transport.mqtt import embedded, mosquitto
from leadwire.transport.mqtt.access import Account
from leadwire.transport.mqtt.address import Broker, Endpoint

log = logging.getLogger(__name__)

LOOK_S = 0.5
COMPARE_EVERY_S = 30.0  # even without a change here, since Mosquitto may have lost its file
RETRY_S = 2.0


@contextmanager
def own_broker(
    store: Store, endpoints: Sequence[Endpoint], tls: ssl.SSLContext | None
) -> Iterator[None]:
    with embedded.serving(endpoints, tls, partial(_accounts, store)) as served:
        log.info("the broker listens at %s", " and ".join(map(str, served)))
        yield


@contextmanager
def keeping_mosquitto(store: Store, broker: Broker) -> Iterator[None]:
    """While the block runs, Mosquitto's accounts follow the database."""
    stop = threading.Event()
    with store.reading() as db:
        owner = installation.identity(db)

    def keep() -> None:
        passed_on, due_s = set[Account](), 0.0
        with watchdog.watched("updating the broker's accounts", 3 * mosquitto.ANSWER_S) as beat:
            while not stop.wait(RETRY_S if beat.trouble else LOOK_S):
                try:
                    wanted = set(_accounts(store))
                    if wanted != passed_on or time.monotonic() > due_s:
                        mosquitto.set_accounts(broker, owner, partial(_accounts, store))
                        passed_on, due_s = wanted, time.monotonic() + COMPARE_EVERY_S
                    beat()
                except StoreUnavailable:  # the main loop says so
                    beat()
                except LeadwireError as error:
                    if not beat.trouble:
                        log.error("%s; invites and revocations wait for that", error)
                    beat("the broker's accounts cannot be updated")

    thread = threading.Thread(target=keep, name="accounts", daemon=True)
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join(RETRY_S)


def _accounts(store: Store) -> list[Account]:
    with store.reading() as db:
        return installation.accounts(db)
