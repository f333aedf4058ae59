"""How soon alarms and the trace reach the hospital, where both ends read the same clock."""

import re
import time
from collections.abc import Iterable
from datetime import datetime, timedelta

from leadwire.node.clinical.alarms import AROUND, SAME_EPISODE
from leadwire.node.lab.soak import bed
from leadwire.node.receiver.status import device_statuses
from leadwire.node.store.alarms import find_alarms
from leadwire.node.store.clock import now
from leadwire.node.store.database import Store
from leadwire.node.store.streams import note_watched

LOOK_EVERY_S = 0.25
WATCH_S = 60.0
LOGGED = re.compile(r'''\{"time": "([^"]+)", [^{]*"message": "alarm: ([^"]+)"''')

Sounded = tuple[str, datetime]  # the kind of an alarm, and when it sounded at the bedside


class Watcher:
    """Keeps the ward open, as a nurse would, and notes the age of what it can draw."""

    def __init__(self, store: Store) -> None:
        self._store, self._looked_s, self._watched_s = store, 0.0, 0.0
        self._ages_s: list[tuple[float, float]] = []  # when, and how old

    def look(self) -> None:
        if (now_s := time.time()) - self._looked_s < LOOK_EVERY_S:
            return
        self._looked_s = now_s
        if now_s - self._watched_s > WATCH_S / 2:
            self._watched_s = now_s
            with self._store.writing() as db:
                note_watched(db, now() + timedelta(seconds=WATCH_S))
        with self._store.reading() as db:
            statuses = device_statuses(db)
        ages_s = [each.live_behind_s for each in statuses if each.patient_id != bed.PATIENT_ID]
        self._ages_s += [(now_s, age_s) for age_s in ages_s if age_s is not None]

    def ages_s(self, until_s: float) -> list[float]:
        """From the first trace on. Once the signal has ended, the trace can only grow older."""
        return [age_s for at_s, age_s in self._ages_s if at_s <= until_s]


def sounded_in(edge_log: str) -> list[Sounded]:
    """The alarms in the output of `edge --log-json`."""
    return [
        (kind.replace(" ", "_"), datetime.fromisoformat(at))
        for at, kind in LOGGED.findall(edge_log)
    ]


def alarm_delays_s(store: Store, sounded: Iterable[Sounded]) -> list[float | None]:
    """How much later than the bedside the hospital had each alarm, if it ever did.

    An episode that only prolonged one of the hospital's alarms has no delay, and is left out.
    """
    with store.reading() as db:
        stored = find_alarms(db)
    delays_s: list[float | None] = []
    for kind, at in sounded:
        arrivals = [
            alarm.stored_at
            for alarm in stored
            if alarm.kind == kind and alarm.began_at - SAME_EPISODE <= at <= alarm.last_at + AROUND
        ]
        if not arrivals:
            delays_s.append(None)
        elif max(arrivals) > at - SAME_EPISODE:
            delays_s.append(max((max(arrivals) - at).total_seconds(), 0))
    return delays_s
