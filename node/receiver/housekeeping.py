"""Applying the retention period in the background."""

import logging
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import datetime, timedelta

from leadwire.node.store.clock import now
from leadwire.node.store.database import Store, StoreUnavailable
from leadwire.node.store.retention import expire, forget_before, holds_back
from leadwire.node.store.streams import forget_leftovers
from leadwire.transport import watchdog

log = logging.getLogger(__name__)

EVERY_S = 600.0
RETRY_S = 10.0
BREATH_S = 0.1  # between transactions, for whoever waits to write


@contextmanager
def housekeeping(store: Store, keep: timedelta | None) -> Iterator[None]:
    """While the block runs, delete what arrived longer ago than `keep`; None keeps everything."""
    stop = threading.Event()

    def work() -> None:
        with watchdog.watched("deleting old signal", 2 * EVERY_S) as beat:
            while not stop.is_set():
                try:
                    with store.writing(durable=False) as db:
                        forget_leftovers(db)
                    if keep:
                        sweep(store, now() - keep, stop, beat)
                    beat()
                except Exception as error:  # or the disk would fill in silence
                    cause = error.cause if isinstance(error, StoreUnavailable) else "see the log"
                    if not beat.trouble:
                        unexpected = not isinstance(error, StoreUnavailable)
                        log.error("cannot delete old signal: %s", error, exc_info=unexpected)
                    beat(f"old signal cannot be deleted: {cause}")
                stop.wait(RETRY_S if beat.trouble else EVERY_S)

    thread = threading.Thread(target=work, name="housekeeping", daemon=True)
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join()


def sweep(
    store: Store, before: datetime, stop: threading.Event, beat: Callable[[], None] = lambda: None
) -> None:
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
        beat()
    more = True
    while more and not stop.wait(BREATH_S):
        with store.writing() as db:
            more = forget_before(db, before)
        beat()
    if total:
        log.info("deleted %d segments that were past the retention period", total)
