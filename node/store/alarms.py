"""Alarms: each event is put to the state machine together with its bed's alarms, under a lock."""

import zlib
from collections.abc import Callable, Iterable, Sequence
from dataclasses import asdict, dataclass, fields, replace
from datetime import datetime, timedelta
from typing import Any, Literal

import sqlalchemy as sa

from leadwire.node.clinical import alarms as life
from leadwire.node.clinical.alarm_kinds import KINDS, PRIORITIES, text_of
from leadwire.node.clinical.alarms import Life, Seen, Signal
from leadwire.node.store.clock import now
from leadwire.node.store.database import hurry
from leadwire.node.store.directives import direct
from leadwire.node.store.findings import newest_rate
from leadwire.node.store.runs import HOSPITAL_SOURCES, Run, get_run, in_force
from leadwire.node.store.tables.alarms import alarms
from leadwire.node.store.tables.devices import assignments
from leadwire.node.store.tables.signal import runs

# Whether the analysis of the stored signal shows the episode too. Empty where that does not apply.
Verdict = Literal["", "awaited", "confirmed", "unconfirmed"]

LONG_AGO = timedelta(hours=15)  # more than a cart in the wrong time zone can be off
LOCKS = int.from_bytes(b"alrm")  # PostgreSQL names its advisory locks by number


@dataclass(frozen=True)
class Sighting:
    """A condition at a bed, dated on the receiver's clock. `ongoing=False` says that it is over."""

    device_id: str
    assignment_id: int
    patient_id: str  # empty when in doubt
    run_id: int | None
    kind: str
    began_at: datetime
    last_at: datetime
    ongoing: bool
    heart_rate_bpm: float | None = None
    notice_start_s: float | None = None  # `began_at` as the edge gave it


@dataclass(frozen=True, kw_only=True)
class Alarm(Life):
    id: int
    run_id: int | None
    device_id: str
    assignment_id: int
    patient_id: str
    live: bool
    start_at: datetime
    end_at: datetime
    stored_at: datetime
    acknowledged_by: str | None
    heart_rate_bpm: float | None
    notice_start_s: float | None
    verdict: Verdict
    ending: str
    reported: dict[str, Any] | None

    @property
    def text(self) -> str:
        return text_of(self.kind, self.priority)

    @property
    def delay_s(self) -> float:
        """How old the episode already was when the receiver learned of it."""
        return max(0.0, (self.stored_at - self.began_at).total_seconds())

    @property
    def line(self) -> tuple[object, ...]:
        """Alarms that share this are shown, and acknowledged, together."""
        return self.device_id, self.assignment_id, self.run_id, self.kind, self.priority


Step = Callable[[Sequence[Life]], list[Life]]

_LIFE = [field.name for field in fields(Life)]
_PATIENT = sa.func.coalesce(runs.c.patient_id, alarms.c.patient_id)
_ALARMS = sa.select(
    *(alarms.c[field.name] for field in fields(Alarm) if field.name != "patient_id"),
    _PATIENT.label("patient_id"),
).select_from(alarms.outerjoin(runs))
_ONGOING = alarms.c.over_at.is_(None)
_UNHEARD = alarms.c.acknowledged_at.is_(None) & (alarms.c.part_of == "")
_UPDATE = alarms.update().where(alarms.c.id == sa.bindparam("alarm_id"))
_OF_DEVICE = _ALARMS.where(
    alarms.c.id.in_(
        sa.union_all(  # apart, so that each has an index
            sa.select(alarms.c.id).where(_ONGOING, alarms.c.device_id == sa.bindparam("device")),
            sa.select(alarms.c.id).where(
                alarms.c.device_id == sa.bindparam("device"),
                alarms.c.last_at >= sa.bindparam("since"),
                alarms.c.began_at <= sa.bindparam("until"),
            ),
        )
    )
).order_by(alarms.c.id)


def sight(db: sa.Connection, sighting: Sighting) -> None:
    """Raise, lengthen or end an alarm. Repeating a sighting changes nothing."""
    seen = Seen(sighting.kind, sighting.began_at, sighting.last_at, sighting.ongoing)
    _see(db, sighting, seen, _of_bed(db, sighting, live=True), shift=None, live=True)
    if not sighting.ongoing:
        known = _of_bed(db, sighting, live=True)
        _save(db, known, life.end(known, seen.kind, seen.last_at, now()))


def raise_alarm(
    db: sa.Connection, run: Run, kind: str, start_at: datetime, end_at: datetime
) -> None:
    """The same for an episode in stored signal, dated by the recording's own times."""
    is_lone = not run.live and run.device_id.startswith(HOSPITAL_SOURCES)
    if is_lone and run.received_at - end_at > LONG_AGO:
        return  # it is a finding, but there is nobody to run to
    shift = run.end_at - run.acquired_at if run.live else timedelta()
    bed = run.device_id, run.assignment_id, run.patient.id, run.id
    sighting = Sighting(*bed, kind, start_at - shift, end_at - shift, False)
    known = _of_bed(db, sighting, live=run.live)
    for alarm in known:  # the link's delay varies, and must not make one episode look like two
        if (alarm.run_id, alarm.kind) == (run.id, kind) and (
            alarm.start_at <= end_at and start_at <= alarm.end_at
        ):
            shift = alarm.start_at - alarm.began_at
    lasts = run.live and not run.ended and end_at > start_at  # a mark is over at once
    seen = Seen(kind, start_at - shift, end_at - shift, lasts)
    if seen.ongoing and (signal := newest_signal(db, run)) and life.is_over(seen, signal):
        seen = replace(seen, ongoing=False)
    _see(db, sighting, seen, known, shift=shift, live=run.live)


def newest_signal(db: sa.Connection, run: Run) -> Signal | None:
    """How far a live run has findings, on our clock, and its heart rate there."""
    if (newest := newest_rate(db, run)) is None:
        return None
    stop_sample, heart_rate_bpm = newest
    behind = timedelta(seconds=(run.stop_sample - stop_sample) / run.rate_hz)
    return Signal(run.acquired_at - behind, heart_rate_bpm)


def change(db: sa.Connection, alarm: Alarm, step: Step, ending: str = "") -> None:
    """Put an event to the alarms of this one's bed. `ending` says why any that it ends did so."""
    bed = alarm.device_id, alarm.assignment_id, alarm.patient_id, alarm.run_id
    around = Sighting(*bed, alarm.kind, alarm.last_at, alarm.last_at, True)
    known = _of_bed(db, around, live=True)
    _save(db, known, step(known), ending)


def acknowledge(db: sa.Connection, alarm_id: int, by: str) -> bool:
    """Pause an alarm's sound in someone's name. False if it is not waiting for that."""
    if found := get_alarm(db, alarm_id):
        _lock(db, found.device_id)
    alarm = get_alarm(db, alarm_id)
    if alarm is None or (heard := life.acknowledge(alarm, now())) == alarm:
        return False
    _update(db, alarm, acknowledged_at=heard.acknowledged_at, acknowledged_by=by)
    if alarm.ongoing and alarm.notice_start_s is not None:
        _tell_edge(db, alarm.device_id)
    return True


def rename(db: sa.Connection, run: Run, patient_id: str) -> list[str]:
    """Have the alarms of a run that was moved reported afresh, under its new patient.

    Returns the control IDs of the messages that reported their starts.
    """
    _lock(db, run.device_id)
    told = []
    for alarm in find_alarms(db, run_id=run.id):
        _update(db, alarm, patient_id=patient_id)
        if alarm.reported:
            told.append(alarm.reported["control_id"])
            _update(db, alarm, reported=None, to_report=True)
    return told


def get_alarm(db: sa.Connection, alarm_id: int) -> Alarm | None:
    return next(iter(_read(db, _ALARMS.where(alarms.c.id == alarm_id))), None)


def find_alarms(
    db: sa.Connection,
    *,
    run_id: int | None = None,
    patient_id: str | None = None,
    device_id: str | None = None,
    unacknowledged: bool = False,
    limit: int | None = None,
) -> list[Alarm]:
    """Alarms, the latest to be stored first. `unacknowledged` gives those that wait for it."""
    query = _ALARMS
    if run_id is not None:
        query = query.where(alarms.c.run_id == run_id)
    if patient_id is not None:
        query = query.where(_PATIENT.is_not_distinct_from(patient_id))
    if device_id is not None:
        query = query.where(alarms.c.device_id == device_id)
    if unacknowledged:
        again = [each.id for each in ongoing_alarms(db) if each.waiting_since(now())]
        query = query.where(_UNHEARD | alarms.c.id.in_(again))
    return _read(db, query.order_by(alarms.c.id.desc()).limit(limit))


def unheard_alarms(db: sa.Connection, called_since: datetime) -> list[Alarm]:
    return _read(db, _ALARMS.where(_UNHEARD, alarms.c.called_at >= called_since))


def ongoing_alarms(db: sa.Connection) -> list[Alarm]:
    return _read(db, _ALARMS.where(_ONGOING))


def current_alarms(db: sa.Connection, at: datetime, most: int) -> list[tuple[Alarm, int]]:
    """Every active alarm and the `most` urgent lines of finished ones that wait, in order.

    Each comes with the number of episodes that it stands for: its own, and if it waits, those of
    the earlier alarms of its line that do too.
    """
    column = alarms.c
    line = column["device_id", "assignment_id", "run_id", "kind", "priority"]
    urgency = sa.case({"high": 0, "medium": 1}, value=column.priority, else_=2)
    latest = sa.func.max(column.id)
    finished = db.execute(
        sa.select(latest, sa.func.sum(column.episodes), *line)
        .where(_UNHEARD, ~_ONGOING)
        .group_by(*line)
        .order_by(urgency, latest.desc())
        .limit(most)
    )
    lines = {tuple(row[2:]): (row[0], int(row[1])) for row in finished}
    shown = []
    for alarm in ongoing_alarms(db):
        if alarm.active:
            takes_in = alarm.waiting_since(at) and lines.get(alarm.line, (alarm.id,))[0] < alarm.id
            shown.append((alarm, alarm.episodes + (lines.pop(alarm.line)[1] if takes_in else 0)))
    counts = dict(lines.values())
    shown += [(each, counts[each.id]) for each in _read(db, _ALARMS.where(column.id.in_(counts)))]
    return sorted(shown, key=lambda pair: life.order(pair[0], at))


def awaiting_verdict(db: sa.Connection, after_id: int, most: int) -> list[Alarm]:
    awaited = (alarms.c.verdict == "awaited") & ~_ONGOING & (alarms.c.id > after_id)
    return _read(db, _ALARMS.where(awaited).order_by(alarms.c.id).limit(most))


def give_verdict(db: sa.Connection, alarm: Alarm, verdict: Verdict) -> None:
    """It changes what is said of an alarm, and never whether it sounds."""
    _update(db, alarm, verdict=verdict, to_report=True)


def to_report(db: sa.Connection, since: datetime) -> list[Alarm]:
    """The alarms of which hospital systems may not know all, if stored since then or ongoing."""
    changed = _ALARMS.where(alarms.c.to_report == sa.true())
    earlier = changed.where(_ONGOING | alarms.c.reported.is_not(None), alarms.c.stored_at < since)
    recent = changed.where(alarms.c.stored_at >= since)
    return sorted(_read(db, earlier) + _read(db, recent), key=lambda alarm: alarm.id)


def note_reported(db: sa.Connection, alarm: Alarm, told: dict[str, Any] | None, more: bool) -> bool:
    """False, with nothing changed, if the alarm is no longer as it was read."""
    _lock(db, alarm.device_id)
    latest = get_alarm(db, alarm.id)
    if not latest or replace(latest, last_at=alarm.last_at, end_at=alarm.end_at) != alarm:
        return False
    _update(db, alarm, reported=told, to_report=more)
    return True


def _tell_edge(db: sa.Connection, device_id: str) -> None:
    heard = _ALARMS.where(_ONGOING, alarms.c.device_id == device_id).order_by(alarms.c.id)
    acknowledged = {
        each.kind: {
            "start_s": each.notice_start_s,
            "priority": each.priority,
            "at_s": round(each.acknowledged_at.timestamp()),
        }
        for each in _read(db, heard)
        if each.acknowledged_at and each.notice_start_s is not None
    }
    direct(db, device_id, "acknowledged", acknowledged)


def _of_bed(db: sa.Connection, sighting: Sighting, *, live: bool) -> list[Alarm]:
    """The alarms that a sighting may change, locked until the transaction ends."""
    _lock(db, sighting.device_id)
    span = {"since": sighting.began_at - life.REACH, "until": sighting.last_at + life.REACH}
    near = _alarms(db.execute(_OF_DEVICE, {"device": sighting.device_id, **span}))
    if not live:
        return [alarm for alarm in near if alarm.run_id == sighting.run_id]
    return [alarm for alarm in near if alarm.live and _same_wearer(alarm, sighting)]


def _same_wearer(alarm: Alarm, sighting: Sighting) -> bool:
    if alarm.run_id is not None and alarm.run_id == sighting.run_id:
        return True
    if alarm.assignment_id != sighting.assignment_id:
        return False
    if alarm.patient_id == sighting.patient_id:
        return True
    # What came ahead of the signal, and named nobody, is named by the signal.
    return any(each.run_id is None and not each.patient_id for each in (alarm, sighting))


def _see(
    db: sa.Connection,
    sighting: Sighting,
    seen: Seen,
    known: list[Alarm],
    *,
    shift: timedelta | None,
    live: bool,
) -> None:
    """`shift` takes our clock to the recording's own times, where it is known."""
    is_fault = KINDS[seen.kind].technical or seen.kind == "no_heartbeat"
    if is_fault and live and not sighting.patient_id and _is_taken_off(db, sighting):
        return  # the electrodes come off next. An arrest would still be an alarm.
    after = life.see(known, seen, now())
    _save(db, known, after)
    for new in after[len(known) :]:
        own = shift or timedelta()
        row = asdict(sighting) | asdict(new)
        del row["ongoing"]
        row |= {"start_at": new.began_at + own, "end_at": new.last_at + own, "stored_at": now()}
        row |= {"verdict": "awaited" if new.kind in PRIORITIES else "", "ending": ""}
        db.execute(alarms.insert(), row | {"live": live, "to_report": True})
        hurry(db)
    for alarm, became in zip(known, after, strict=False):
        covers = became.began_at <= seen.began_at and seen.last_at <= became.last_at
        if alarm.kind == seen.kind and covers:
            _learn(db, alarm, became, sighting, shift)


def _is_taken_off(db: sa.Connection, sighting: Sighting) -> bool:
    worn_by = sa.select(assignments.c.patient_id).filter_by(id=in_force(sighting.assignment_id))
    if db.scalar(worn_by) != "":
        return False
    run = get_run(db, sighting.run_id) if sighting.run_id else None
    return not (run and run.first_sample == 0)  # or the edge was started anew


def _learn(
    db: sa.Connection, alarm: Alarm, became: Life, sighting: Sighting, shift: timedelta | None
) -> None:
    """Keep what a sighting tells of an alarm beside its life."""
    learned: dict[str, Any] = {}
    if alarm.run_id is None and sighting.run_id is not None:
        learned["run_id"] = sighting.run_id
    if sighting.patient_id and not alarm.patient_id and alarm.run_id is None:
        learned["patient_id"] = sighting.patient_id
    if sighting.notice_start_s not in (None, alarm.notice_start_s) and (
        sighting.last_at == became.last_at or alarm.notice_start_s is None
    ):
        learned["notice_start_s"] = sighting.notice_start_s
    own_run, believed = alarm.run_id in (None, sighting.run_id), alarm.start_at - alarm.began_at
    if shift is not None and own_run and abs(shift - believed) > life.SAME_EPISODE:
        learned |= {"start_at": became.began_at + shift, "end_at": became.last_at + shift}
    if learned:
        _update(db, alarm, **learned)


def _save(db: sa.Connection, known: list[Alarm], after: list[Life], ending: str = "") -> None:
    for alarm, became in zip(known, after, strict=False):
        changed = {
            name: value
            for name in _LIFE
            if (value := getattr(became, name)) != getattr(alarm, name)
        }
        if not changed:
            continue
        if changed.keys() - {"began_at", "last_at"}:
            hurry(db)
        if "acknowledged_at" in changed:
            changed["acknowledged_by"] = None
        if "over_at" in changed:
            changed["ending"] = "" if became.ongoing else ending
        if alarm.verdict == "unconfirmed" and became.last_at > alarm.last_at:
            changed["verdict"] = "awaited"
        shift = alarm.start_at - alarm.began_at
        times = {"start_at": became.began_at + shift, "end_at": became.last_at + shift}
        _update(db, alarm, **changed, **times, to_report=True)


def _update(db: sa.Connection, alarm: Alarm, **values: object) -> None:
    db.execute(_UPDATE, {"alarm_id": alarm.id, **values})


def _lock(db: sa.Connection, device_id: str) -> None:
    if db.dialect.name == "postgresql":  # SQLite has one writer anyway
        key = LOCKS << 32 | zlib.crc32(device_id.encode())
        db.execute(sa.select(sa.func.pg_advisory_xact_lock(key)))


def _read(db: sa.Connection, query: sa.Select[*tuple[Any, ...]]) -> list[Alarm]:
    return _alarms(db.execute(query))


def _alarms(rows: Iterable[sa.Row[*tuple[Any, ...]]]) -> list[Alarm]:
    return [Alarm(**row._asdict()) for row in rows]
