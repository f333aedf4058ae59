"""Applying the retention period in the background."""

import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import datetime, timedelta

from leadwire.node.store.clock import now
from leadwire.node.store.database import Store, StoreUnavailable
from leadwire.node.store.retention import expire, forget_before, holds_back

log = logging.getLogger(__name__)

EVERY_S = 600.0
BREATH_S = 0.1  # between transactions, for whoever waits to write


@contextmanager
def housekeeping(store: Store, keep: timedelta | None) -> Iterator[None]:
    """While the block runs, delete what arrived longer ago than `keep`; None keeps everything."""
    stop = threading.Event()

    def work() -> None:
        while keep and not stop.is_set():
            with suppress(StoreUnavailable):
                sweep(store, now() - keep, stop)
            stop.wait(EVERY_S)

    thread = threading.Thread(target=work, name="housekeeping", daemon=True)
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join()


def sweep(store: Store, before: datetime, stop: threading.Event) -> None:
    """Signal that a hospital system has yet to receive is spared."""
    with store.reading() as db:
        spared = holds_back(db, before)
    total = 0
    while not stop.wait(BREATH_S):
        with store.writing() as db:
            deleted = expire(db, before, spared)
        if not deleted:
            break
        total += deleted
    with store.writing() as db:
        forget_before(db, before)
    if total:
        log.info("deleted %d segments that were past the retention period", total)
