"""A run in the store, as the viewer reads it."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import datetime
from itertools import islice, pairwise

import sqlalchemy as sa

from leadwire.codecs.recording import Gap, Recording, merge_gaps
from leadwire.dsp import ecg
from leadwire.dsp.findings import Findings
from leadwire.node.hospital.patients.registry import identify
from leadwire.node.receiver.export import excerpt
from leadwire.node.store.database import Store
from leadwire.node.store.findings import read_findings, read_timeline
from leadwire.node.store.runs import Run, get_run
from leadwire.node.store.signal import filter_choices, read_signal, sample_at, stored_spans
from leadwire.node.store.tables.devices import devices
from leadwire.node.store.tables.hospital import patients
from leadwire.node.store.tables.signal import runs, segments
from leadwire.node.web.people import Person
from leadwire.node.web.viewer.source import About, Choices, History, decoded_choices


@dataclass(frozen=True)
class StoredRun:
    store: Store
    run: Run
    about: About

    def signal(self, start: int, stop: int) -> Recording:
        with self.store.reading() as db:
            return read_signal(db, self.run, start, stop)

    def findings(self, start: int, stop: int) -> Findings:
        with self.store.reading() as db:
            return read_findings(db, self.run, start, stop)

    def choices(self, start: int, stop: int) -> Choices:
        with self.store.reading() as db:
            return decoded_choices(filter_choices(db, self.run, start, stop))

    def for_export(self, start: int, stop: int) -> tuple[Recording, Findings]:
        with self.store.reading() as db:
            part = excerpt(db, self.run, start, stop)
        return part.recording, part.findings

    def history(self) -> History:
        with self.store.reading() as db:
            timeline, gaps = read_timeline(db, self.run), _gaps(db, self.run)
        origin_s, rate_hz = self.about.start_s, self.run.rate_hz
        return History(
            [(origin_s + at_s, rate) for at_s, rate in timeline.heart_rates_bpm],
            [
                replace(each, start_s=origin_s + each.start_s, end_s=origin_s + each.end_s)
                for each in timeline.episodes
            ],
            [(gap.start / rate_hz, gap.stop / rate_hz) for gap in gaps],
        )

    def position_s(self, moment: datetime) -> float:
        with self.store.reading() as db:
            return sample_at(db, self.run, moment) / self.run.rate_hz

    def __reduce__(self) -> tuple[Callable[..., "StoredRun"], tuple[object, ...]]:
        """The process that writes files opens the store for itself."""
        return _reopen, (self.store.url, self.run, self.about)


def open_run(store: Store, run_id: int) -> StoredRun | None:
    with store.reading() as db:
        run = get_run(db, run_id)
        return StoredRun(store, run, about_run(db, run)) if run else None


def find_recordings(
    db: sa.Connection, patient_id: str | None, search: str, limit: int
) -> list[About]:
    """The newest runs that match. Searched here, since SQLite folds the case of ASCII only."""
    registered = patients.c.id == runs.c.patient_id
    query = (
        sa.select(
            runs.c.id, runs.c.patient_id, runs.c.patient_name, patients.c.name, devices.c.label
        )
        .outerjoin(devices, devices.c.id == runs.c.device_id)
        .outerjoin(patients, registered)
        .order_by(runs.c.acquired_at.desc(), runs.c.id.desc())
    )
    if patient_id is not None:
        query = query.where(runs.c.patient_id == patient_id)
    wanted = search.casefold().replace(",", " ").split()
    with db.execute(query) as rows:
        texts = ((run_id, " ".join(filter(None, text)).casefold()) for run_id, *text in rows)
        matches = (run_id for run_id, text in texts if all(word in text for word in wanted))
        ids = list(islice(matches, limit))
    return [about_run(db, run) for run_id in ids if (run := get_run(db, run_id))]


def about_run(db: sa.Connection, run: Run) -> About:
    label = db.scalar(sa.select(devices.c.label).where(devices.c.id == run.device_id))
    identified = identify(db, run.patient)
    return About(
        str(run.id),
        Person.of(identified.patient),
        identified.doubt if run.patient.id else run.conflict,
        run.device_id,
        label or run.device_id,
        run.kind,
        run.rate_hz,
        run.leads,
        ecg.best_lead([lead.name for lead in run.leads]),
        run.first_sample / run.rate_hz,
        run.stop_sample / run.rate_hz,
        run.start_at.astimezone(run.zone),
    )


def _gaps(db: sa.Connection, run: Run) -> tuple[Gap, ...]:
    """What has not arrived, and what was never measured."""
    gaps = []
    if run.awaited_samples:
        gaps += [Gap(before[1], after[0]) for before, after in pairwise(stored_spans(db, run))]
    if run.gap_samples:
        marked = sa.select(segments.c.first_sample, segments.c.gaps).where(
            segments.c.run_id == run.id, sa.cast(segments.c.gaps, sa.Text) != "[]"
        )
        for first, its_gaps in db.execute(marked):
            gaps += [Gap(first + start, first + stop) for start, stop, *_ in its_gaps]
    return merge_gaps(gaps)


_open_once = functools.cache(Store)


def _reopen(url: str, run: Run, about: About) -> StoredRun:
    return StoredRun(_open_once(url), run, about)
