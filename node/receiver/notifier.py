"""Telling someone, through Apprise, of an alarm that stays unacknowledged.

A message names the bed and the kind, never the patient. A URL holds secrets, so it is neither
logged nor stored.
"""

import hashlib
import logging
import re
import time
from collections import defaultdict
from collections.abc import Iterator
from datetime import datetime, timedelta

import apprise
import sqlalchemy as sa

from leadwire.dsp.errors import LeadwireError
from leadwire.node.clinical import words
from leadwire.node.clinical.alarm_kinds import rank
from leadwire.node.store import notifications
from leadwire.node.store.alarms import Alarm, get_alarm, ongoing_alarms, unheard_alarms
from leadwire.node.store.clock import now
from leadwire.node.store.database import Store
from leadwire.node.store.devices import label_of
from leadwire.node.store.notifications import Notification

log = logging.getLogger(__name__)

REPEAT = timedelta(minutes=5)  # for an alarm of high priority
STALE = timedelta(hours=1)  # a finished alarm that has waited longer is no news
FIRST_RETRY_S, LAST_RETRY_S = 10, 60
SEND_LIMIT_S = 30
TURN_S = 2.0
TYPES = {"high": apprise.NotifyType.FAILURE, "medium": apprise.NotifyType.WARNING}


class NotSent(LeadwireError):
    """A service did not take a message."""


class Target:
    """One `--notify` URL. People know it by its number."""

    def __init__(self, url: str, number: int) -> None:
        for library in ("apprise", "urllib3.connection", "urllib3.connectionpool"):
            logging.getLogger(library).propagate = False  # their logs may quote the URL
            logging.getLogger(library).handlers = [logging.NullHandler()]
        self._apprise = apprise.Apprise()
        if not self._apprise.add(url.strip()):
            raise LeadwireError(
                f"--notify number {number} is no Apprise URL; they look like ntfys://HOST/TOPIC, "
                "mailtos://USER:PASSWORD@HOST?to=ADDRESS or, for a webhook, jsons://HOST/PATH"
            )
        self.name = f"--notify number {number} ({self._apprise[0].service_name})"
        self.key = hashlib.sha256(url.strip().encode()).hexdigest()[:8]

    def send(self, title: str, body: str, priority: str = "") -> None:
        kind, text = TYPES.get(priority, apprise.NotifyType.INFO), apprise.NotifyFormat.TEXT
        with self._apprise.notify(body, title, kind, text, timeout=SEND_LIMIT_S) as result:
            if not result:
                said = " ".join(entry.message for entry in result.logs())
                status = re.search(r"error=(\d{3})\b", said)  # nothing else of it is safe to show
                cause = f"answered {status[1]}" if status else "was not reached, or refused it"
                raise NotSent(f"{self.name} {cause}; check its URL")

    def test(self) -> None:
        self.send("leadwire: test", "This is a test of alarm notifications. There is no alarm.")


class Notifier:
    """Serves one target, so that a slow one holds up no other."""

    def __init__(self, store: Store, target: Target, after: timedelta) -> None:
        self._store, self._target, self._after = store, target, after
        self._failing = False

    def step(self) -> None:
        key = self._target.key
        with self._store.reading() as db:
            new = [each for each in self._owed(db) if not notifications.is_queued(db, key, *each)]
        if new:
            with self._store.writing() as db:
                for alarm_id, due_at in new:
                    notifications.queue(db, key, alarm_id, due_at)
        with self._store.reading() as db:
            due = [
                (each, get_alarm(db, each.alarm_id)) for each in notifications.due(db, key, now())
            ]
        # The most urgent first and in short turns, so that no arrest waits behind a backlog.
        due.sort(key=lambda pair: rank(pair[1].priority if pair[1] else None))
        until_s = time.monotonic() + TURN_S
        for notification, _ in due:
            if not self._try(notification) or time.monotonic() > until_s:
                break

    def _owed(self, db: sa.Connection) -> Iterator[tuple[int, datetime]]:
        """Repeats that share a line on the ward are told of once, from the first that waits."""
        at, lines = now(), defaultdict(list)
        for alarm in unheard_alarms(db, at - self._after - STALE) + ongoing_alarms(db):
            if since := alarm.waiting_since(at):
                lines[alarm.line].append((since, alarm.id, alarm.priority))
        for since, alarm_id, priority in map(min, lines.values()):
            if (overdue := at - since - self._after) >= timedelta():
                repeats = overdue // REPEAT if priority == "high" else 0
                yield alarm_id, since + self._after + repeats * REPEAT

    def _try(self, notification: Notification) -> bool:
        wait_s = min(FIRST_RETRY_S * (notification.attempts + 1), LAST_RETRY_S)
        with self._store.writing() as db:
            if not notifications.claim(db, notification, now() + timedelta(seconds=wait_s)):
                return True
            alarm = get_alarm(db, notification.alarm_id)
            message = _message(db, alarm) if alarm and alarm.waiting_since(now()) else None
        try:
            if message:
                self._target.send(*message)
        except NotSent as error:
            if not self._failing:
                log.warning("%s. It is tried again while the alarm waits", error)
            self._failing = True
            return False
        with self._store.writing() as db:
            notifications.finish(db, notification)
        if message and self._failing:
            log.info("%s takes messages again", self._target.name)
            self._failing = False
        return True


def _message(db: sa.Connection, alarm: Alarm) -> tuple[str, str, str]:
    bed = words.printable(label_of(db, alarm.device_id) or f"Device {alarm.device_id}")
    age = words.duration(max(0.0, (now() - alarm.began_at).total_seconds()))
    course = "is still going on" if alarm.ongoing else "is over"
    title = f"{bed}: {alarm.text}"
    # Some gateways drop the title, so the body says it all.
    body = f"{title} ({alarm.priority} priority). It began {age} ago and {course}."
    return title, f"{body} Nobody has acknowledged it.", alarm.priority
