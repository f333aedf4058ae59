"""Analysing stored segments, in whatever order they came.

A new segment changes the context of its neighbours, so they are analysed again with it. Each beat
is kept with the segment that holds it, and so is neither lost nor doubled at a seam. Under load
several segments of a run gather between its turns, and then share the cost of one context.
"""

import logging
from bisect import bisect_left
from dataclasses import dataclass
from datetime import timedelta
from typing import Any

import sqlalchemy as sa

from leadwire.codecs.recording import Recording
from leadwire.dsp import ecg
from leadwire.dsp.findings import Findings, Measurements
from leadwire.node.clinical.alarm_kinds import PRIORITIES
from leadwire.node.clinical.analysis import analyze_recording
from leadwire.node.clinical.lasting_asystole import continue_asystole
from leadwire.node.store.alarms import raise_alarm
from leadwire.node.store.clock import now
from leadwire.node.store.database import Store, insert
from leadwire.node.store.findings import findings_row, read_findings
from leadwire.node.store.runs import Run, get_run
from leadwire.node.store.signal import overlapping, read_signal, time_at
from leadwire.node.store.tables.signal import findings, runs, segments, unanalysed

log = logging.getLogger(__name__)

MAX_STRETCH_S = 600  # of new signal in one turn, so that other runs get theirs
BREATH_CONTEXT_S = 30  # four breaths at the slowest rate
MEASURE_S = 10  # a segment's measurements come from the beats of this long, up to its end
CLAIM = timedelta(seconds=15)  # if the receiver that claimed a run dies, another waits this long
CANDIDATES = 64
DEFAULT_LIMITS = ecg.Limits()


@dataclass(frozen=True)
class _Turn:
    run: Run
    new_ids: list[int]
    homes: list[tuple[int, int, int]]  # the ID, first and stop sample of each segment to rewrite
    origin: int  # the run's sample at which `signal` starts
    signal: Recording
    opens_in_asystole: bool


def analyse_pending(store: Store, limits: ecg.Limits = DEFAULT_LIMITS) -> bool:
    """Give one turn to the run that has waited longest. False if none waits."""
    run_id = _claim(store)
    if run_id is None:
        return False
    with store.reading() as db:
        turn = _prepare(db, run_id)
    found = _analyse(turn, limits) if turn else Findings()
    rows = _rows(turn, found) if turn else []
    with store.writing(durable=False) as db:
        # First, as it locks the run: ingest raises its alarms under the same lock.
        db.execute(runs.update().where(runs.c.id == run_id).values(claimed_until=None))
        if turn and (run := get_run(db, run_id)):
            _save(db, rows)
            _raise_alarms(db, run, turn, found)
            db.execute(unanalysed.delete().where(unanalysed.c.segment_id.in_(turn.new_ids)))
    return True


def awaits_analysis(store: Store) -> bool:
    with store.reading() as db:
        return db.execute(sa.select(unanalysed).limit(1)).first() is not None


def _claim(store: Store) -> int | None:
    free = runs.c.claimed_until.is_(None) | (runs.c.claimed_until < now())
    is_free = sa.exists().where(runs.c.id == unanalysed.c.run_id, free)
    oldest = sa.select(unanalysed.c.run_id).where(is_free).order_by(unanalysed.c.segment_id)
    with store.reading() as db:
        candidates = dict.fromkeys(db.scalars(oldest.limit(CANDIDATES)))
    for run_id in candidates:
        claim = runs.update().where(runs.c.id == run_id, free).values(claimed_until=now() + CLAIM)
        with store.writing(durable=False) as db:
            if db.execute(claim).rowcount:
                return int(run_id)
    return None


def _prepare(db: sa.Connection, run_id: int) -> _Turn | None:
    run = get_run(db, run_id)
    places = sa.select(segments.c.id, segments.c.first_sample, segments.c.stop_sample)
    waiting = db.execute(
        places.join(unanalysed, unanalysed.c.segment_id == segments.c.id)
        .where(unanalysed.c.run_id == run_id)
        .order_by(unanalysed.c.segment_id)
        .limit(1000)
    ).all()
    if not (run and waiting):
        return None
    reach = MAX_STRETCH_S * run.rate_hz
    new = [row for row in waiting if 0 <= row.first_sample - waiting[0].first_sample < reach]
    context_s = {"ecg": ecg.CONTEXT_S, "breath": BREATH_CONTEXT_S, "eeg": 0}[run.kind]
    context = round(context_s * run.rate_hz)
    start, stop = new[0].first_sample - context, max(row.stop_sample for row in new) + context
    homes = [(*row,) for row in db.execute(places.where(overlapping(segments, run, start, stop)))]
    start = max(run.first_sample, min(first for _, first, _ in homes) - context)
    stop = min(run.stop_sample, max(last for _, _, last in homes) + context)
    signal, opening = read_signal(db, run, start, stop), read_findings(db, run, start, start + 1)
    in_asystole = any(episode.kind == "asystole" for episode in opening.episodes)
    return _Turn(run, [row.id for row in new], homes, start, signal, in_asystole)


def _analyse(turn: _Turn, limits: ecg.Limits) -> Findings:
    lead = ecg.best_lead([lead.name for lead in turn.run.leads])
    try:
        found = analyze_recording(turn.signal, lead, limits=limits)
    except Exception:  # or this run would hold up all the others for ever
        log.exception(
            "analysis of run %d failed; its signal is stored without findings", turn.run.id
        )
        return Findings()
    return continue_asystole(found, turn.signal) if turn.opens_in_asystole else found


def _rows(turn: _Turn, found: Findings) -> list[dict[str, Any]]:
    rate_hz, rows = turn.run.rate_hz, []
    for segment_id, first, stop in turn.homes:
        low, high = first - turn.origin, stop - turn.origin
        measured = _measure(found, rate_hz, high) if turn.run.kind == "ecg" else found.measurements
        place = {"run_id": turn.run.id, "first_sample": first, "stop_sample": stop}
        rows.append(
            {"segment_id": segment_id, **place, **findings_row(found, measured, rate_hz, low, high)}
        )
    return rows


def _measure(found: Findings, rate_hz: float, until: int) -> Measurements:
    ends = until - MEASURE_S * rate_hz, until
    low, high = (bisect_left(found.beats, at, key=lambda beat: beat.sample) for at in ends)
    return ecg.measure(found.beats[low:high], rate_hz, found.episodes)


def _save(db: sa.Connection, rows: list[dict[str, Any]]) -> None:
    upsert = insert(db, findings)
    fresh = {name: upsert.excluded[name] for name in rows[0] if name != "segment_id"}
    db.execute(upsert.on_conflict_do_update(index_elements=["segment_id"], set_=fresh), rows)


def _raise_alarms(db: sa.Connection, run: Run, turn: _Turn, found: Findings) -> None:
    low, high = min(home[1] for home in turn.homes), max(home[2] for home in turn.homes)
    for episode in found.episodes:
        ends_s = episode.start_s, episode.end_s
        start, stop = (turn.origin + round(at_s * run.rate_hz) for at_s in ends_s)
        if episode.kind in PRIORITIES and start < high and stop > low:
            raise_alarm(db, run, episode.kind, time_at(db, run, start), time_at(db, run, stop))
