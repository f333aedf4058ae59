"""Analysing stored segments, in whatever order they came.

Each run has a stream in memory, which its next segment goes on with, and the runs of a turn go
through the networks together. A late segment changes the context of its neighbours, so a stored
stretch round it is analysed again; so is the past of a run whose stream is not in memory. Each
beat is kept with the segment that holds it, and so is neither lost nor doubled at a seam.
"""

import logging
from collections import deque
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from typing import Any

import sqlalchemy as sa

from leadwire.codecs.recording import Recording
from leadwire.dsp import ecg
from leadwire.dsp.findings import Episode, Findings, Measurements
from leadwire.node.clinical.alarm_kinds import PRIORITIES
from leadwire.node.clinical.analysis import DEFAULT_LIMITS, Follower, analyze_recording
from leadwire.node.store import claims
from leadwire.node.store.alarms import raise_alarm
from leadwire.node.store.claims import Place
from leadwire.node.store.clock import now
from leadwire.node.store.database import Store
from leadwire.node.store.findings import findings_row, is_analysed, read_findings, save_findings
from leadwire.node.store.limits import limits_of_runs
from leadwire.node.store.runs import Run, get_run
from leadwire.node.store.signal import passing_over_damage, read_segments, read_signal, time_at

log = logging.getLogger(__name__)

TURN_RUNS = 400
TURN_S = 12_000  # of signal, all leads counted: a few seconds' work, so a claim outlasts it
MAX_STRETCH_S = 600  # of one run's new signal in a turn, so that other runs get theirs
BREATH_CONTEXT_S = 30  # four breaths at the slowest rate
REVISED_S = 30  # new signal may change the findings this far back
MEASURE_S = 10  # a segment's measurements come from the beats of this long, up to its end
CLAIM = timedelta(
    seconds=8
)  # longer than a segment, so a run stays with the receiver that knows it
REMEMBERED = timedelta(minutes=2)  # a stream that gets no signal is dropped after this


@dataclass
class _Known:
    """A run's stream, which has been fed all that was analysed of the run's end."""

    follower: Follower
    homes: list[Place]  # the segments whose findings may yet change
    found: ecg.Rhythm | None = None
    claim: datetime | None = None


@dataclass
class _Job:
    run: Run
    new: list[Place]
    homes: list[Place]  # the segments to write findings for, if they have changed
    origin: int  # the run's sample at which `signal` starts
    signal: Recording
    known: _Known | None  # None if it is no ECG
    rows: list[dict[str, Any]] = field(default_factory=list)
    alarms: list[tuple[str, int, int]] = field(default_factory=list)  # kind, start and stop


class Analyst:
    """Takes turns at whatever awaits analysis. Its memory only saves work, and may be lost."""

    def __init__(self, store: Store, limits: ecg.Limits = DEFAULT_LIMITS) -> None:
        self._store, self._limits = store, limits
        self._known: dict[int, _Known] = {}  # by run, the longest unused first
        self._claims: deque[datetime] = deque()  # those that have not run out
        self._suspects = 0  # so many runs take their turns alone, as one of them broke a turn
        self.behind = False  # whether the last turn left signal waiting
        self.damaged: set[int] = set()  # runs that cannot be read; they wait for the next analyst

    def turn(self) -> bool:
        """Analyse the runs that have waited longest. False if none waits."""
        claim, most = now() + CLAIM, 1 if self._suspects else TURN_RUNS
        self._forget(claim - CLAIM)
        with self._store.reading() as db:
            waiting = claims.waiting_runs(db, self._claims, most + len(self.damaged))
        waiting = [run_id for run_id in waiting if run_id not in self.damaged][:most]
        if not waiting:
            return False
        with self._store.writing(durable=False) as db:
            claimed = claims.claim_runs(db, waiting, self._claims, claim)
        self._claims.append(claim)
        for run, before in claimed:
            known = self._known.pop(run.id, None)
            if known and known.claim == before:  # or another receiver has been at it since
                known.claim, self._known[run.id] = claim, known
        with self._store.reading() as db:
            jobs = self._plan_past_damage(db, [run for run, _ in claimed], claim)
            limits = limits_of_runs(db, [job.run for job in jobs], self._limits)
        self.behind |= len(waiting) == most
        try:
            _analyse(jobs, limits)
            self._suspects = max(self._suspects - 1, 0)
        except Exception:  # or one run would hold up all the others for ever
            for job in jobs:
                self._known.pop(job.run.id, None)
            self._suspects = len(jobs) if len(jobs) > 1 else 0
            if self._suspects:
                return True
            log.exception(
                "analysis of run %d failed; its signal is stored without findings", jobs[0].run.id
            )
        self._save(jobs, claim)
        return True

    def close(self) -> None:
        """Let another receiver have our runs at once."""
        if self._claims:
            with self._store.writing(durable=False) as db:
                claims.release_runs(db, self._claims)

    def _forget(self, moment: datetime) -> None:
        while self._claims and self._claims[0] < moment:
            self._claims.popleft()
        while self._known:
            run_id, known = next(iter(self._known.items()))
            if known.claim and known.claim > moment - REMEMBERED:
                break
            del self._known[run_id]

    def _plan_past_damage(self, db: sa.Connection, runs: list[Run], claim: datetime) -> list[_Job]:
        """If some signal cannot be read, find whose it is, and leave the rest to the next turn."""
        with passing_over_damage(db):
            return self._plan(db, runs, claim)
        for run in runs:
            self._known.pop(run.id, None)
            self.damaged.add(run.id)
            with passing_over_damage(db):
                self._plan(db, [run], claim)
                self.damaged.remove(run.id)
            self._known.pop(run.id, None)  # its stream has not been fed
        return []

    def _plan(self, db: sa.Connection, runs: list[Run], claim: datetime) -> list[_Job]:
        waiting = claims.waiting_segments(db, runs, MAX_STRETCH_S // 5)
        onward: list[tuple[Run, list[Place], _Known]] = []
        jobs, left_s = [], float(TURN_S)
        self.behind = False
        for run in runs:
            if not (places := waiting.get(run.id)) or left_s < 0:
                self.behind |= left_s < 0
                continue
            known, reach = self._known.get(run.id), MAX_STRETCH_S * run.rate_hz
            new = [each for each in places if 0 <= each.start - places[0].start < reach]
            self.behind |= len(new) < len(places) or len(places) >= MAX_STRETCH_S // 5
            if known and 0 <= new[0].start - known.follower.stop < ecg.CONTEXT_S * run.rate_hz:
                onward.append((run, sorted(new, key=lambda each: each.start), known))
                left_s -= len(run.leads) * (new[-1].stop - known.follower.stop) / run.rate_hz
            else:
                jobs.append(self._from_store(db, run, new, places, claim))
                left_s -= len(run.leads) * jobs[-1].signal.duration_s
        wanted = [
            (run, known.follower.stop, [each.id for each in new]) for run, new, known in onward
        ]
        for (run, new, known), signal in zip(onward, read_segments(db, wanted), strict=True):
            recent = known.follower.stop - REVISED_S * run.rate_hz
            known.homes = [each for each in known.homes if each.stop > recent] + new
            jobs.append(_Job(run, new, known.homes, known.follower.stop, signal, known))
        return jobs

    def _from_store(
        self, db: sa.Connection, run: Run, new: list[Place], waiting: list[Place], claim: datetime
    ) -> _Job:
        context_s = {"ecg": ecg.CONTEXT_S, "breath": BREATH_CONTEXT_S, "eeg": 0}[run.kind]
        context = round(context_s * run.rate_hz)
        homes = claims.places(
            db, run, new[0].start - context, max(each.stop for each in new) + context
        )
        start = max(run.first_sample, homes[0].start - context)
        end = max(each.stop for each in homes)
        # With nothing analysed beyond it, this is the run's end for now, and a stream can go on.
        at_end = not claims.analysed_after(db, run, end)
        stop = end if at_end else min(run.stop_sample, end + context)
        signal, known = read_signal(db, run, start, stop), None
        if Follower.can_follow(signal):
            opening = [each.kind for each in read_findings(db, run, start, start + 1).episodes]
            if opening and not is_analysed(db, run, start, start + 1):
                opening = []  # that is the edge's word, and an alarm must not confirm itself
            known = _Known(Follower(signal, start, opening), homes, claim=claim)
            older = self._known.get(run.id)
            if older and (at_end or end > older.follower.stream.start):
                del self._known[run.id]  # it remembers a gap where this signal lies
            if at_end:
                self._known[run.id] = known
        done = set(homes)
        return _Job(run, [each for each in waiting if each in done], homes, start, signal, known)

    def _save(self, jobs: list[_Job], claim: datetime) -> None:
        while jobs:
            with self._store.writing(durable=False) as db:
                # First, as it locks the runs: ingest raises its alarms under the same locks.
                locked, ours = claims.lock_runs(db, [job.run.id for job in jobs], claim)
                now_due = [job for job in jobs if job.run.id in ours]
                moved = save_findings(db, [row for job in now_due for row in job.rows])
                for job in now_due:
                    if job.run.id in moved:  # to another patient, or deleted, while we worked
                        self._known.pop(job.run.id, None)
                        continue
                    for kind, *ends in job.alarms:
                        run = get_run(db, job.run.id) or job.run  # its patient may be known by now
                        start_at, end_at = (time_at(db, run, sample) for sample in ends)
                        raise_alarm(db, run, kind, start_at, end_at)
                done = [job for job in now_due if job.run.id not in moved]
                claims.mark_analysed(db, [each.id for job in done for each in job.new])
            jobs = [job for job in jobs if job.run.id not in locked]


def analyse_pending(store: Store, limits: ecg.Limits = DEFAULT_LIMITS) -> bool:
    """One turn, by an analyst that remembers nothing. False if no signal waits."""
    analyst = Analyst(store, limits)
    try:
        return analyst.turn()
    finally:
        analyst.close()


def awaits_analysis(store: Store) -> bool:
    with store.reading() as db:
        return claims.any_waits(db)


def _analyse(jobs: list[_Job], limits: dict[int, ecg.Limits]) -> None:
    settled = []
    for job in jobs:
        settled.append(job.known.follower.stream.settled if job.known else 0)
        if job.known:
            job.known.follower.feed(job.signal)
    ecg.advance(job.known.follower.stream for job in jobs if job.known)
    for job, since in zip(jobs, settled, strict=True):
        if job.known:
            _read_stream(job, job.known, since, limits[job.run.id])
        else:
            found = analyze_recording(job.signal) if job.run.kind == "breath" else Findings()
            for home in job.homes:
                _add_row(job, home, found, found.measurements, job.origin)
            _note_alarms(job, found.episodes, job.homes, job.origin)


def _read_stream(job: _Job, known: _Known, settled: int, limits: ecg.Limits) -> None:
    rate_hz, homes = job.run.rate_hz, job.homes
    older, known.found = known.found, (found := known.follower.stream.read(limits))
    if older:
        changed = found.differs_from(older, job.origin - round(REVISED_S * rate_hz))
        # The waves of the last settled beat end where the next beat's begin.
        homes = [each for each in homes if each.stop > min(changed, settled - rate_hz)]
    shown = Findings(found.beats(min(each.start for each in homes)), found.episodes())
    for home in homes:
        _add_row(
            job, home, shown, found.measure(home.stop - round(MEASURE_S * rate_hz), home.stop), 0
        )
    _note_alarms(job, shown.episodes, homes, 0)


def _add_row(job: _Job, home: Place, found: Findings, measured: Measurements, origin: int) -> None:
    row = findings_row(found, measured, job.run.rate_hz, home.start - origin, home.stop - origin)
    place = {"run_id": job.run.id, "first_sample": home.start, "stop_sample": home.stop}
    job.rows.append({"segment_id": home.id, **place, **row})


def _note_alarms(job: _Job, episodes: tuple[Episode, ...], homes: list[Place], origin: int) -> None:
    for episode in episodes:
        if episode.kind in PRIORITIES:
            ends_s = episode.start_s, episode.end_s
            start, stop = (origin + round(at_s * job.run.rate_hz) for at_s in ends_s)
            if start < max(each.stop for each in homes) and stop > min(
                each.start for each in homes
            ):
                job.alarms.append((episode.kind, start, stop))
