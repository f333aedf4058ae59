"""Reading a run's samples back out of its segments."""

import struct
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from datetime import datetime, timedelta
from typing import Any

import numpy as np
import sqlalchemy as sa

from leadwire.codecs.packing import unpack_samples
from leadwire.codecs.recording import SYMPTOM, Annotation, Gap, Recording, merge_gaps
from leadwire.codecs.wire.bundle import split_bundle, unpack_bundle
from leadwire.dsp.arrays import Integers
from leadwire.dsp.errors import FormatError
from leadwire.node.store.runs import Run
from leadwire.node.store.tables.alarms import symptoms
from leadwire.node.store.tables.signal import segments

MAX_SEGMENT_S = 60  # longer ones are refused or cut, so a search by first sample has a bound
_BAD_VALUES = (ValueError, TypeError, LookupError, OverflowError)

_SYMPTOMS = (
    sa.select(symptoms.c.sample)
    .where(symptoms.c.run_id == sa.bindparam("run_id"))
    .where(symptoms.c.sample.between(sa.bindparam("start"), sa.bindparam("last")))
    .order_by(symptoms.c.sample)
)


def overlapping(table: sa.Table, run: Run, start: int, stop: int) -> sa.ColumnElement[bool]:
    """Rows of `segments` or `findings` that hold any of the samples `[start, stop)`."""
    return sa.and_(
        table.c.run_id == run.id,
        table.c.first_sample.between(start - int(MAX_SEGMENT_S * run.rate_hz) - 1, stop - 1),
        table.c.stop_sample > start,
    )


def read_signal(db: sa.Connection, run: Run, start: int, stop: int) -> Recording:
    """Samples `[start, stop)` of a run. Whatever has not arrived is a gap."""
    column = segments.c
    rows = db.execute(
        sa.select(column.first_sample, column.gaps, column.samples)
        .where(overlapping(segments, run, start, stop))
        .order_by(column.first_sample, column.id)
    )
    samples, gaps = _lay_out(rows, len(run.leads), start, stop)
    began = time_at(db, run, start)
    marks = symptoms_in(db, run, start, stop)
    return Recording(samples, run.rate_hz, run.leads, began, run.patient, gaps, run.kind, marks)


def salvage_signal(db: sa.Connection, run: Run, start: int, stop: int) -> tuple[Recording, int]:
    """Like `read_signal`, with a gap for each row that cannot be read, and how many there were."""
    column, rows, lost = segments.c, [], 0
    began = run.start_at + timedelta(seconds=(start - run.first_sample) / run.rate_hz)
    near = column.first_sample.between(start - int(MAX_SEGMENT_S * run.rate_hz), stop - 1)
    in_index = sa.select(column.id).where(column.run_id == run.id, near)  # it reads no row
    for segment_id in db.scalars(in_index.order_by(column.first_sample)).all():
        query = sa.select(column.first_sample, column.gaps, column.samples)
        lost += 1
        with passing_over_damage(db):
            row = db.execute(query.where(column.id == segment_id)).one()
            _lay_out([row], len(run.leads), row.first_sample, row.first_sample + 1)
            rows.append(row)
            lost -= 1
    with passing_over_damage(db):
        began = time_at(db, run, start)
    samples, gaps = _lay_out(rows, len(run.leads), start, stop)
    began = began.astimezone(run.zone)
    return Recording(samples, run.rate_hz, run.leads, began, run.patient, gaps, run.kind), lost


@contextmanager
def passing_over_damage(db: sa.Connection) -> Iterator[None]:
    """End a block quietly if a row or page is damaged, and leave the transaction usable."""
    try:
        with db.begin_nested():
            yield
    except sa.exc.OperationalError:  # the database is away or busy, which is no damage
        raise
    except (sa.exc.DBAPIError, sa.exc.NoResultFound, FormatError, struct.error, *_BAD_VALUES):
        pass


def read_segments(
    db: sa.Connection, wanted: Sequence[tuple[Run, int, Sequence[int]]]
) -> Iterator[Recording]:
    """For each run, the segments with these IDs, laid out from a sample on. It takes one query."""
    column, every = segments.c, [segment_id for _, _, ids in wanted for segment_id in ids]
    query = sa.select(
        column.id, column.stop_sample, column.first_sample, column.gaps, column.samples
    )
    rows = {row[0]: row[1:] for row in db.execute(query.where(column.id.in_(every)))}
    for run, start, ids in wanted:
        stop = max(rows[segment_id][0] for segment_id in ids)
        samples, gaps = _lay_out((rows[at][1:] for at in ids), len(run.leads), start, stop)
        yield Recording(samples, run.rate_hz, run.leads, gaps=gaps, kind=run.kind)


def time_at(db: sa.Connection, run: Run, sample: int) -> datetime:
    """When a sample was taken, by its own segment's time, so that clock drift does not add up."""
    at, start = _anchor(db, run, segments.c.first_sample, sample)
    return (start + timedelta(seconds=(sample - at) / run.rate_hz)).astimezone(run.zone)


def sample_at(db: sa.Connection, run: Run, moment: datetime) -> int:
    """The sample taken at a moment, held within the run."""
    at, start = _anchor(db, run, segments.c.start_at, moment)
    sample = at + round((moment - start).total_seconds() * run.rate_hz)
    return min(max(sample, run.first_sample), run.stop_sample)


def stored_spans(db: sa.Connection, run: Run) -> list[tuple[int, int]]:
    """The stretches `[start, stop)` of a run that have arrived."""
    spans: list[tuple[int, int]] = []
    for start, stop in db.execute(
        sa.select(segments.c.first_sample, segments.c.stop_sample)
        .where(segments.c.run_id == run.id)
        .order_by(segments.c.first_sample)
    ):
        if spans and start <= spans[-1][1]:
            spans[-1] = spans[-1][0], max(stop, spans[-1][1])
        else:
            spans.append((start, stop))
    return spans


def filter_choices(db: sa.Connection, run: Run, start: int, stop: int) -> list[tuple[int, str]]:
    """The edge's encoded filter choices, each with the sample after `start` where it begins."""
    rows = db.execute(
        sa.select(segments.c.first_sample, segments.c.filter_choice)
        .where(overlapping(segments, run, start, stop), segments.c.filter_choice != "")
        .order_by(segments.c.first_sample)
    )
    return [(max(0, first - start), choice) for first, choice in rows]


def originals(db: sa.Connection, run: Run) -> Iterable[tuple[bytes, bytes]]:
    """The DICOM object and HL7 message of each segment, byte for byte as the edge wrote them."""
    rows = db.execute(
        sa.select(segments.c.original, segments.c.samples)
        .where(segments.c.run_id == run.id, segments.c.original.is_not(None))
        .order_by(segments.c.first_sample)
    )
    for original, samples in rows:
        rest, its_own = split_bundle(original)
        yield unpack_bundle(rest + (its_own or samples))


def symptoms_in(db: sa.Connection, run: Run, start: int, stop: int) -> tuple[Annotation, ...]:
    """The patient's marks in `[start, stop)`, counted from `start`."""
    marked = db.scalars(_SYMPTOMS, {"run_id": run.id, "start": start, "last": stop - 1})
    return tuple(Annotation(sample - start, SYMPTOM) for sample in marked)


def _anchor(
    db: sa.Connection, run: Run, column: sa.Column[Any], value: int | datetime
) -> tuple[int, datetime]:
    """The first sample and start time of the last segment whose `column` is not past `value`."""
    row = db.execute(
        sa.select(segments.c.first_sample, segments.c.start_at)
        .where(segments.c.run_id == run.id, column <= value)
        .order_by(column.desc())
        .limit(1)
    ).first()
    return (row.first_sample, row.start_at) if row else (run.first_sample, run.start_at)


def _lay_out(
    rows: Iterable[Sequence[Any]], leads: int, start: int, stop: int
) -> tuple[Integers, tuple[Gap, ...]]:
    samples: Integers = np.zeros((leads, stop - start), np.int16)
    gaps: list[Gap] = []
    filled = start  # segments overlap if an edge restored from a backup replays a file
    for first, marked, packed in rows:
        piece = unpack_samples(packed)
        low, high = max(first, filled), min(first + piece.shape[1], stop)
        if low >= high:
            continue
        if piece.itemsize > samples.itemsize:
            samples = samples.astype(piece.dtype)
        samples[:, low - start : high - start] = piece[:, low - first : high - first]
        if low > filled:
            gaps.append(Gap(filled - start, low - start))
        for gap_start, gap_stop, reason, lead in marked:
            gap_low, gap_high = max(first + gap_start, low), min(first + gap_stop, high)
            if gap_low < gap_high:
                gaps.append(gap := Gap(gap_low - start, gap_high - start, reason, lead))
                samples[slice(None) if lead is None else lead, gap.start : gap.stop] = 0  # padding
        filled = high
    if filled < stop:
        gaps.append(Gap(filled - start, stop - start))
    return samples, merge_gaps(gaps)
