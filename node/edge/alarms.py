"""The bedside's own alarms. They need no link, and follow the same state machine as the ward's."""

import itertools
import logging
import threading
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from typing import Any

from leadwire.codecs.wire.notices import Notice
from leadwire.dsp.ecg import Limits
from leadwire.dsp.findings import Episode
from leadwire.node.clinical import alarms as life
from leadwire.node.clinical.alarm_kinds import KINDS, Priority, rank, text_of
from leadwire.node.clinical.alarms import Life, Seen, Signal
from leadwire.node.clinical.limits import limits_at_edge

log = logging.getLogger(__name__)

REFRESH_S = 5.0  # how often the hospital hears that a condition still holds
SAME_EPISODE_S = life.SAME_EPISODE.total_seconds()


@dataclass(frozen=True)
class Shown:
    """An alarm that is going on, as the bedside presents it."""

    kind: str
    priority: Priority
    began_s: float
    sounding: bool
    acknowledged_by_hospital: bool
    number: int | None  # of its notice

    @property
    def text(self) -> str:
        return text_of(self.kind, self.priority)


class BedsideAlarms:
    """One for each start of the edge, whatever its runs. Any thread may call it.

    Seconds are those of the edge's clock.
    """

    def __init__(
        self,
        announce: Callable[[Notice], None] = lambda notice: None,
        seconds: Callable[[], float] = time.time,
    ) -> None:
        self.own_limits = Limits()
        self.heart_rate_bpm: float | None = None  # of the last few seconds
        self.listener: Callable[[list[Shown]], object] = lambda shown: None  # must be quick
        self._announce, self._seconds = announce, seconds
        self._lock, self._numbers = threading.RLock(), itertools.count()
        self._alarms: list[Life] = []
        self._newest: dict[str, Notice] = {}  # the latest episode of each kind
        self._told: dict[str, Notice] = {}  # and the latest that was announced
        self._faults: dict[str, Notice] = {}
        self._directed_limits: Any = None
        self._acknowledgements: dict[str, Any] = {}
        self._heard_at: dict[str, datetime] = {}  # when the hospital acknowledged each kind
        self._patient_id, self._live = "", True

    @property
    def limits(self) -> Limits:
        return limits_at_edge(self.own_limits, self._directed_limits, self._patient_id)

    def watch(self, patient_id: str, live: bool) -> None:
        """Whose signal comes next. The hospital gets notices only of signal that is live."""
        self._patient_id, self._live = patient_id, live

    def look(self, episodes: Iterable[Episode], at_s: float, heart_rate_bpm: float | None) -> None:
        """What analysis makes of the signal up to `at_s`."""
        with self._lock:
            self.heart_rate_bpm, before = heart_rate_bpm, self.shown()
            for episode in episodes:
                if episode.kind in KINDS:
                    self._see(episode.kind, episode.start_s, episode.end_s, ongoing=True)
            signal = Signal(_moment(at_s), heart_rate_bpm)
            self._alarms = life.follow(self._alarms, signal, self.limits, self._now())
            self._alarms = [
                alarm
                for alarm in self._alarms
                if alarm.ongoing or signal.at - alarm.last_at <= life.REACH
            ]
            self._changed(before)

    def see(self, kind: str, start_s: float, end_s: float, *, ongoing: bool = True) -> None:
        """A condition that is no episode, such as a symptom or a want of any heartbeat."""
        with self._lock:
            before = self.shown()
            self._see(kind, start_s, end_s, ongoing)
            self._changed(before)

    def resume(self, kind: str, began_s: float, last_s: float) -> None:
        """An arrest from before a restart goes on until a heartbeat. The hospital has its own."""
        with self._lock:
            seen = Seen(kind, _moment(began_s), _moment(last_s), ongoing=True)
            self._alarms = life.see(self._alarms, seen, self._now())
            self._changed([])

    def faults(self, holding: Iterable[Notice]) -> None:
        """The technical conditions that hold now, which the edge announces by itself."""
        with self._lock:
            before, now = self.shown(), self._now()
            gone, self._faults = self._faults, {notice.kind: notice for notice in holding}
            for kind, notice in self._faults.items():
                seen = Seen(kind, _moment(notice.start_s), now, ongoing=True)
                self._alarms = life.see(self._alarms, seen, now)
            for kind in gone.keys() - self._faults.keys():
                self._alarms = life.end(self._alarms, kind, now, now)
            self._changed(before)

    def acknowledge(self) -> None:
        """Someone at the bedside has. The ward's alarm goes on sounding."""
        with self._lock:
            self._alarms = [life.acknowledge(alarm, self._now()) for alarm in self._alarms]
            self.listener(self.shown())

    def take_limits(self, directive: Any) -> None:
        limits_at_edge(self.own_limits, directive, "")  # raises if they make no sense
        self._directed_limits = directive

    def take_acknowledgements(self, directive: Any) -> None:
        """Each names the episode and priority that a person saw, so it silences no later one."""
        with self._lock:
            known, self._acknowledgements = self._acknowledgements, directive or {}
            for at, alarm in enumerate(self._alarms):
                said = self._acknowledgements.get(alarm.kind)
                if said and said != known.get(alarm.kind) and _answers(said, alarm):
                    self._heard_at[alarm.kind] = now = self._now()
                    self._alarms[at] = life.acknowledge(replace(alarm, acknowledged_at=None), now)
            self.listener(self.shown())

    def shown(self) -> list[Shown]:
        """The alarms that are going on, the most urgent first."""
        with self._lock:
            now = self._now()
            return [
                Shown(
                    alarm.kind,
                    alarm.priority,
                    alarm.began_at.timestamp(),
                    sounding := alarm.waiting_since(now) is not None,
                    not sounding and self._heard_at.get(alarm.kind) == alarm.acknowledged_at,
                    self.number_of(alarm.kind),
                )
                for alarm in sorted(self._alarms, key=lambda alarm: life.order(alarm, now))
                if alarm.active
            ]

    def number_of(self, kind: str) -> int | None:
        """The number of the latest notice of a kind."""
        notice = self._faults.get(kind) or self._told.get(kind)
        return notice.number if notice else None

    def _see(self, kind: str, start_s: float, end_s: float, ongoing: bool) -> None:
        notice = self._newest.get(kind)
        held = any(a.kind == kind and a.ongoing and a.priority == "high" for a in self._alarms)
        if notice and (held or start_s <= notice.end_s + SAME_EPISODE_S):
            start_s, end_s = min(start_s, notice.start_s), max(end_s, notice.end_s)
            notice = replace(notice, start_s=start_s, end_s=end_s)
        else:
            notice = Notice(next(self._numbers), kind, start_s, end_s)
        self._newest[kind] = notice
        self._alarms = life.see(self._alarms, _seen(notice, ongoing), self._now())

    def _changed(self, before: list[Shown]) -> None:
        if self._live:
            for kind in sorted(self._newest, key=lambda kind: rank(KINDS[kind].priority)):
                self._tell(self._newest[kind])
        shown = self.shown()
        sounded = {(each.kind, each.priority) for each in before if each.sounding}
        for alarm in shown:
            if alarm.sounding and (alarm.kind, alarm.priority) not in sounded:
                log.warning("alarm: %s", alarm.kind.replace("_", " "))
        self.listener(shown)

    def _tell(self, notice: Notice) -> None:
        """Announce an episode if the hospital would learn something from it."""
        its = [alarm for alarm in self._alarms if alarm.kind == notice.kind]
        told = self._told.get(notice.kind)
        ongoing = any(alarm.active for alarm in its)
        notice = replace(notice, ongoing=ongoing, heart_rate_bpm=self.heart_rate_bpm)
        if told is None or told.number != notice.number:
            if not (ongoing or (its and not its[-1].part_of)):
                if told and told.ongoing:
                    self._send(replace(told, ongoing=False))
                return  # the link is kept for the alarm that explains it
            self._send(notice)
            if told and told.ongoing:  # second, or the alarm would seem to end in between
                self._announce(replace(told, ongoing=False))
        elif notice.ongoing != told.ongoing or _seen(notice).priority != _seen(told).priority:
            self._send(notice)
        elif ongoing and notice.end_s - told.end_s >= REFRESH_S:
            self._send(notice, repeat=True)

    def _send(self, notice: Notice, *, repeat: bool = False) -> None:
        self._told[notice.kind] = notice
        self._announce(replace(notice, repeat=repeat))

    def _now(self) -> datetime:
        return _moment(self._seconds())


def _answers(said: dict[str, Any], alarm: Life) -> bool:
    started_s = alarm.began_at.timestamp() - SAME_EPISODE_S
    return bool(said["priority"] == alarm.priority and said["start_s"] >= started_s)


def _seen(notice: Notice, ongoing: bool = True) -> Seen:
    return Seen(notice.kind, _moment(notice.start_s), _moment(notice.end_s), ongoing)


def _moment(seconds: float) -> datetime:
    return datetime.fromtimestamp(seconds, UTC)
