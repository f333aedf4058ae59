"""What analysis found, kept with each segment so that every beat has exactly one home."""

import json
import struct
from bisect import bisect_left
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, fields, replace
from operator import attrgetter
from statistics import median
from typing import Any

import sqlalchemy as sa

from leadwire.dsp.ecg.waves.points import POINTS
from leadwire.dsp.findings import Beat, Episode, Findings, Measurements
from leadwire.node.clinical.review import corrected_beats, corrected_episodes
from leadwire.node.store.corrections import corrections_in
from leadwire.node.store.database import insert
from leadwire.node.store.runs import Run
from leadwire.node.store.signal import overlapping
from leadwire.node.store.tables.signal import findings, segments, unanalysed

BEAT = struct.Struct(">ic8i")  # its sample, its label, then each point counted from that sample
ABSENT = -(2**31)
FIGURES = tuple(field.name for field in fields(Measurements))
PACED = b"P"  # in place of a label

_FOUND = ("heart_rate_bpm", "episodes", "measurements", "beats")
_POINTS_OF = attrgetter(*POINTS)
_NEWEST_RATE = (
    sa.select(findings.c.stop_sample, findings.c.heart_rate_bpm)
    .where(findings.c.run_id == sa.bindparam("run_id"))
    .order_by(findings.c.first_sample.desc())
    .limit(1)
)


@dataclass(frozen=True)
class Timeline:
    """A whole run at a glance. Seconds count from the run's first sample."""

    heart_rates_bpm: list[tuple[float, float | None]]  # at the start of each segment
    episodes: tuple[Episode, ...]


def findings_row(
    found: Findings, measured: Measurements, rate_hz: float, start: int, stop: int
) -> dict[str, Any]:
    """The part of `found` in its samples `[start, stop)`, as the columns of one row."""
    low, high = (bisect_left(found.beats, at, key=lambda beat: beat.sample) for at in (start, stop))
    episodes = []
    for episode in found.episodes:
        first = max(round(episode.start_s * rate_hz), start)
        last = min(round(episode.end_s * rate_hz), stop)
        if first < last:
            episodes.append((episode.kind, first - start, last - start, episode.pitch_hz))
    figures = {name: value for name in FIGURES if (value := getattr(measured, name)) is not None}
    return {
        "heart_rate_bpm": measured.heart_rate_bpm,
        "episodes": json.dumps(episodes) if episodes else "",
        "measurements": json.dumps(figures, separators=(",", ":")),
        "beats": b"".join(_pack_beat(beat, start) for beat in found.beats[low:high]),
    }


def save_findings(db: sa.Connection, rows: Sequence[dict[str, Any]]) -> set[int]:
    """Write the rows, but none of a run that has lost one of these segments. Gives such runs."""
    homes = sa.select(segments.c.id, segments.c.run_id)
    homes = homes.where(segments.c.id.in_([row["segment_id"] for row in rows]))
    run_of = {home.id: home.run_id for home in db.execute(homes)}
    moved = {row["run_id"] for row in rows if run_of.get(row["segment_id"]) != row["run_id"]}
    if rows := [row for row in rows if row["run_id"] not in moved]:
        upsert = insert(db, findings)
        fresh = {name: upsert.excluded[name] for name in _FOUND}
        db.execute(upsert.on_conflict_do_update(index_elements=["segment_id"], set_=fresh), rows)
    return moved


def read_findings(db: sa.Connection, run: Run, start: int, stop: int) -> Findings:
    """Findings for samples `[start, stop)`, counted from `start`, as clinicians corrected them.

    Measurements are medians.
    """
    rows = db.execute(
        sa.select(findings)
        .where(overlapping(findings, run, start, stop))
        .order_by(findings.c.first_sample)
    ).all()
    beats = {
        beat.sample: beat
        for row in rows
        for beat in _unpack_beats(row.beats, row.first_sample - start)
        if 0 <= beat.sample < stop - start
    }
    figures = [json.loads(row.measurements) for row in rows]
    medians = {
        name: median(each[name] for each in figures if name in each)
        for name in set().union(*figures)
    }
    made = corrections_in(db, run, start, stop)
    return Findings(
        corrected_beats(list(beats.values()), made, run.rate_hz, start, stop),
        corrected_episodes(_episodes(rows, run.rate_hz, start, stop), made, run.rate_hz, start),
        Measurements(**medians),
    )


def newest_rate(db: sa.Connection, run: Run) -> tuple[int, float | None] | None:
    """The sample up to which a run has findings, and the heart rate there."""
    row = db.execute(_NEWEST_RATE, {"run_id": run.id}).first()
    return (row.stop_sample, row.heart_rate_bpm) if row else None


def is_analysed(db: sa.Connection, run: Run, start: int, stop: int) -> bool:
    """Whether all of `[start, stop)` has arrived, and has had the receiver's own analysis."""
    spans = db.execute(
        sa.select(segments.c.first_sample, segments.c.stop_sample).where(
            overlapping(segments, run, start, stop),
            ~sa.exists().where(unanalysed.c.segment_id == segments.c.id),
        )
    )
    return sum(min(last, stop) - max(first, start) for first, last in spans) >= stop - start


def count_unanalysed(db: sa.Connection) -> int:
    return db.execute(sa.select(sa.func.count()).select_from(unanalysed)).scalar_one()


def read_timeline(db: sa.Connection, run: Run) -> Timeline:
    rows = db.execute(
        sa.select(findings.c.first_sample, findings.c.heart_rate_bpm, findings.c.episodes)
        .where(findings.c.run_id == run.id)
        .order_by(findings.c.first_sample)
    ).all()
    start, stop = run.first_sample, run.stop_sample
    episodes = _episodes([row for row in rows if row[2]], run.rate_hz, start, stop)
    return Timeline(
        [((first - run.first_sample) / run.rate_hz, rate) for first, rate, _ in rows],
        corrected_episodes(episodes, corrections_in(db, run, start, stop), run.rate_hz, start),
    )


def _episodes(
    rows: Sequence[sa.Row[*tuple[Any, ...]]], rate_hz: float, start: int, stop: int
) -> tuple[Episode, ...]:
    """Episodes put together again from the pieces that each segment holds."""
    joined: list[Episode] = []
    latest: dict[str, int] = {}
    for row in rows:
        for kind, first, last, pitch_hz in json.loads(row.episodes or "[]"):
            start_s = (max(row.first_sample + first, start) - start) / rate_hz
            end_s = (min(row.first_sample + last, stop) - start) / rate_hz
            if start_s >= end_s:
                continue
            if kind in latest and start_s <= (known := joined[latest[kind]]).end_s:
                joined[latest[kind]] = replace(known, end_s=max(end_s, known.end_s))
            else:
                latest[kind] = len(joined)
                joined.append(Episode(kind, start_s, end_s, pitch_hz))
    return tuple(joined)


def _pack_beat(beat: Beat, origin: int) -> bytes:
    offsets = [ABSENT if point is None else point - beat.sample for point in _POINTS_OF(beat)]
    return BEAT.pack(beat.sample - origin, PACED if beat.paced else beat.label.encode(), *offsets)


def _unpack_beats(packed: bytes, origin: int) -> Iterable[Beat]:
    for sample, label, *offsets in BEAT.iter_unpack(packed):
        at = origin + sample
        rest: list[Any] = [*(None if by == ABSENT else at + by for by in offsets), label == PACED]
        yield Beat(at, "Q" if label == PACED else label.decode(), *rest)
