"""Watching the beds for what no frame announces: silence, and the end of each alarm."""

import threading
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime, timedelta
from functools import partial

import sqlalchemy as sa

from leadwire.dsp.ecg import CONTEXT_S, Limits
from leadwire.node.clinical import alarms as life
from leadwire.node.clinical.alarm_kinds import KINDS
from leadwire.node.clinical.rhythm import NO_HEARTBEAT_S, UNREADABLE_S, shows_nothing
from leadwire.node.receiver.beds import has_edge, is_taken_off, wearing_of
from leadwire.node.receiver.status import DeviceStatus, device_statuses
from leadwire.node.store import alarms
from leadwire.node.store.alarms import Alarm, Sighting, Verdict
from leadwire.node.store.clock import now
from leadwire.node.store.database import Store, StoreUnavailable, one_turn
from leadwire.node.store.devices import Assignment, present_assignments
from leadwire.node.store.findings import is_analysed, newest_rate, read_findings
from leadwire.node.store.intake import Wearer
from leadwire.node.store.limits import (
    EVERYONE,
    limits_for,
    save_limits,
    send_limits,
    unsent_limits,
)
from leadwire.node.store.runs import Run, get_run, in_force
from leadwire.node.store.signal import passing_over_damage, sample_at
from leadwire.transport import watchdog

TICK_S = 1.0
CPU_SHARE = 0.1  # on a ward so large that a round takes more, rounds come less often
LONGEST_REST_S = 5.0
NOTIFYING_STALL_S = 60.0  # one notification may take half of this
VERDICTS_AT_ONCE = 20
JUDGED = timedelta(minutes=30)  # of a longer alarm, the start is enough to confirm it
RECORDING_ENDED, MONITORING_ENDED = "The recording ended", "Monitoring was ended"

Write = Callable[[sa.Connection], object]
Fault = tuple[str, datetime, datetime]  # that no edge has reported: its kind, start and last sight


class Supervisor:
    """Keeps nothing but its start: all else is read from the database in each round."""

    def __init__(self, store: Store, limits: Limits, silent_after: timedelta) -> None:
        self._store, self._limits, self._silent_after = store, limits, silent_after
        self._started_at = now()  # our own absence is not a device's silence
        self._judged_id = 0
        with suppress(StoreUnavailable), store.writing() as db:  # a full disk can still be read
            save_limits(db, EVERYONE, limits)

    def step(self) -> None:
        with self._store.reading() as db:
            writes = [*self._of_beds(db, now()), *self._verdicts(db)]
        for write in writes:
            with self._store.writing(durable=False) as db:  # if lost, it is found again
                write(db)

    def _of_beds(self, db: sa.Connection, at: datetime) -> Iterator[Write]:
        statuses = {status.device.id: status for status in device_statuses(db, at)}
        assigned = defaultdict(Assignment, present_assignments(db))
        ongoing = alarms.ongoing_alarms(db)
        wearings = (
            wearing_of(status, _wearer(assigned[device_id]))
            for device_id, status in statuses.items()
            if has_edge(status)
        )
        for device_id, value in unsent_limits(db, wearings).items():
            yield partial(send_limits, device_id=device_id, value=value)
        for alarm in ongoing:
            wearer = _wearer(assigned[alarm.device_id])
            yield from self._ending(db, alarm, statuses.get(alarm.device_id), wearer, at)
        known = {(each.device_id, each.assignment_id, each.kind): each for each in ongoing}
        silent = {each.device_id for each in ongoing if each.kind == "silent"}
        for device_id, status in statuses.items():
            wearer = _wearer(assigned[device_id])
            ended = status.state in ("revoked", "finished") or is_taken_off(status, wearer)
            if ended:
                continue
            silence = self._silence(status, assigned[device_id], at, known=device_id in silent)
            if fault := silence or _no_rhythm(db, status):
                kind, began_at, last_at = fault
                alarm_ = known.get((device_id, wearer.assignment_id, kind))
                if alarm_ is None or last_at - alarm_.last_at > KINDS[kind].lapse / 4:
                    bed = device_id, wearer.assignment_id, status.patient_id
                    run_id = status.run.id if status.run else None
                    sighting = Sighting(*bed, run_id, kind, began_at, last_at, True)
                    yield partial(alarms.sight, sighting=sighting)

    def _silence(
        self, status: DeviceStatus, assigned: Assignment, at: datetime, *, known: bool
    ) -> Fault | None:
        """A new wearer's edge gets time to start, unless its silence is `known` as an alarm."""
        is_upload = status.run and not status.run.live and not status.previews
        if status.silent_s is None or is_upload:
            return None
        assigned_at = datetime.fromtimestamp(assigned.since_s, UTC)
        since = max(at - timedelta(seconds=status.silent_s), assigned_at)
        overdue = at - max(since, self._started_at) > self._silent_after
        return ("silent", since, at) if known or overdue else None

    def _ending(
        self,
        db: sa.Connection,
        alarm: Alarm,
        status: DeviceStatus | None,
        wearer: Wearer,
        at: datetime,
    ) -> Iterator[Write]:
        # A monitor that sends HL7 is no paired device: its own run is all that there is.
        run = status.run if status else get_run(db, alarm.run_id or 0)
        if ending := _why_stopped(alarm, status, run, wearer):
            yield partial(alarms.change, alarm=alarm, step=life.stop, ending=ending)
        elif alarm.kind == "silent":
            heard_at = status.device.last_seen if status and status.silent_s is None else None
            if heard_at and heard_at > alarm.began_at + life.SAME_EPISODE:
                bed = alarm.device_id, alarm.assignment_id, alarm.patient_id, alarm.run_id
                over = Sighting(*bed, alarm.kind, alarm.last_at, at, ongoing=False)
                yield partial(alarms.sight, sighting=over)
        elif run and run.live and (signal := alarms.newest_signal(db, run)):
            limits = limits_for(db, run, self._limits)
            if life.is_over(alarm, signal, limits):
                step = partial(life.follow, signal=signal, limits=limits, now=at)
                yield partial(alarms.change, alarm=alarm, step=step)

    def _verdicts(self, db: sa.Connection) -> Iterator[Write]:
        awaiting = alarms.awaiting_verdict(db, self._judged_id, VERDICTS_AT_ONCE)
        self._judged_id = awaiting[-1].id if len(awaiting) == VERDICTS_AT_ONCE else 0
        for alarm in awaiting:
            run = get_run(db, alarm.run_id) if alarm.run_id else None
            verdict: Verdict = "awaited"
            with passing_over_damage(db):  # or no bed would be watched
                verdict = _verdict(db, alarm, run) if run else verdict
            if verdict != "awaited":
                yield partial(alarms.give_verdict, alarm=alarm, verdict=verdict)


def _wearer(assigned: Assignment) -> Wearer:
    return Wearer(assigned.id, assigned.patient_id)


def _no_rhythm(db: sa.Connection, status: DeviceStatus) -> Fault | None:
    run = status.run
    if not (run and run.live and run.kind == "ecg") or status.heart_rate_bpm or status.silent_s:
        return None
    signal, newest = alarms.newest_signal(db, run), newest_rate(db, run)
    if not (signal and newest) or signal.heart_rate_bpm is not None:
        return None
    for kind, seconds in (("no_heartbeat", NO_HEARTBEAT_S), ("unreadable", UNREADABLE_S)):
        stop = newest[0]
        start = stop - round(seconds * run.rate_hz)
        if start < run.first_sample or not is_analysed(db, run, start, stop):
            continue
        found = read_findings(db, run, start, stop)
        no_rate = found.measurements.heart_rate_bpm is None
        if shows_nothing(found) if kind == "no_heartbeat" else no_rate:
            return kind, signal.at - timedelta(seconds=seconds), signal.at
    return None


def _why_stopped(alarm: Alarm, status: DeviceStatus | None, run: Run | None, wearer: Wearer) -> str:
    passed_on = in_force(alarm.assignment_id) < wearer.assignment_id
    if status and (status.state == "revoked" or passed_on):
        return MONITORING_ENDED
    if run and run.patient.id and alarm.patient_id and run.patient.id != alarm.patient_id:
        return MONITORING_ENDED if run.acquired_at > alarm.last_at else ""
    if run and run.ended and run.acquired_at >= alarm.last_at - life.AROUND:
        return RECORDING_ENDED
    return ""


def _verdict(db: sa.Connection, alarm: Alarm, run: Run) -> Verdict:
    """Whether the findings that a report prints have this episode, once they can change no more."""
    until = min(alarm.end_at, alarm.start_at + JUDGED) + life.SAME_EPISODE
    start, stop = sample_at(db, run, alarm.start_at - life.SAME_EPISODE), sample_at(db, run, until)
    settled = stop + round(CONTEXT_S * run.rate_hz)
    if run.ended or now() - run.received_at > JUDGED:  # no more context will come
        settled = min(settled, run.stop_sample)
    if start >= stop or not is_analysed(db, run, start, settled):
        return "awaited"
    shown = {episode.kind for episode in read_findings(db, run, start, stop).episodes}
    return "confirmed" if alarm.kind in shown else "unconfirmed"


@contextmanager
def supervising(step: Callable[[], object], *notifiers: Callable[[], object]) -> Iterator[None]:
    """Repeat each step in a thread of its own while the block runs."""
    stop = threading.Event()
    loops = [("watching over alarms", watchdog.STALL_S, step)]
    loops += [("notifying", NOTIFYING_STALL_S, each) for each in notifiers]
    threads = [
        threading.Thread(target=_repeat, args=(*loop, stop), name=loop[0], daemon=True)
        for loop in loops
    ]
    for thread in threads:
        thread.start()
    try:
        yield
    finally:
        stop.set()
        for thread in threads:
            thread.join(TICK_S)


def _repeat(name: str, limit_s: float, step: Callable[[], object], stop: threading.Event) -> None:
    rest_s = 0.0
    with watchdog.watched(name, limit_s) as beat:
        while not stop.wait(rest_s):
            began_s = time.thread_time()
            with one_turn(beat):
                step()
            rest_s = min(max(TICK_S, (time.thread_time() - began_s) / CPU_SHARE), LONGEST_REST_S)
