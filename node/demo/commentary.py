"""What the ward sees of a demo on a slow link: said as it happens, and summed up afterwards."""

import logging
import statistics
import threading
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass

from leadwire.node.edge.alarms import Shown
from leadwire.node.edge.bedside import Bedside
from leadwire.node.edge.cutter import Piece
from leadwire.node.edge.sources import Source
from leadwire.node.lab.soak.promptness import LOOK_EVERY_S, Sounded, Watcher, alarm_delays_s
from leadwire.node.receiver.status import device_statuses
from leadwire.node.store.clock import now
from leadwire.node.store.database import Store

log = logging.getLogger(__name__)

SAY_EVERY_S = 10.0


@dataclass(frozen=True)
class Promptness:
    alarms: dict[str, float | None]  # the delay of the first of each kind; None if it never came
    trace_age_s: float | None  # the median, while the edge recorded
    exact_late_s: float  # from the end of the recording until the hospital had all of it


class Commentary:
    """Stands between a source and the edge, where it hears the bedside's alarms."""

    def __init__(self, store: Store, source: Source) -> None:
        self._store, self._source, self._watcher = store, source, Watcher(store)
        self._sounded: dict[str, Sounded] = {}
        self._recorded_s = time.time()

    def pieces(self, bedside: Bedside) -> Iterator[Piece | None]:
        bedside.alarms.listener = self._note
        for piece in self._source.pieces(bedside):
            self._recorded_s = time.time()
            yield piece

    @contextmanager
    def running(self) -> Iterator[None]:
        stop = threading.Event()
        with ThreadPoolExecutor(1, "ward") as pool:
            watching = pool.submit(self._watch, stop)
            try:
                yield
            finally:
                stop.set()
        watching.result()

    def summary(self) -> Promptness:
        """Ask as soon as the edge has ended."""
        ages_s = self._watcher.ages_s(self._recorded_s)
        return Promptness(
            {
                kind: delay_s and round(delay_s, 1)
                for kind, sounded in self._sounded.items()
                for delay_s in alarm_delays_s(self._store, [sounded])
            },
            round(statistics.median(ages_s), 1) if ages_s else None,
            round(time.time() - self._recorded_s, 1),
        )

    def _note(self, shown: list[Shown]) -> None:
        for alarm in shown:
            self._sounded.setdefault(alarm.kind, (alarm.kind, now()))

    def _watch(self, stop: threading.Event) -> None:
        said_s = time.monotonic()
        while not stop.wait(LOOK_EVERY_S):
            self._watcher.look()
            if time.monotonic() - said_s > SAY_EVERY_S:
                said_s = time.monotonic()
                with self._store.reading() as db:
                    for status in device_statuses(db):
                        log.info("The ward shows: %s", status.text)
