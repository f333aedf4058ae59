"""A run in the store, as the viewer reads it."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import datetime

import sqlalchemy as sa

from leadwire.codecs.recording import Recording
from leadwire.dsp import ecg
from leadwire.dsp.findings import Findings
from leadwire.node.hospital.patients.registry import identify
from leadwire.node.hospital.reports import is_resting
from leadwire.node.receiver.export import Exportable, excerpt
from leadwire.node.store.browsing import gaps_of, label_of, search_runs
from leadwire.node.store.database import Store
from leadwire.node.store.findings import read_findings, read_timeline
from leadwire.node.store.runs import Run, get_run
from leadwire.node.store.signal import filter_choices, read_signal, sample_at, symptoms_in
from leadwire.node.web.people import Person
from leadwire.node.web.viewer.source import About, Choices, History, cart_rows, decoded_choices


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

    def for_export(self, start: int, stop: int) -> Exportable:
        with self.store.reading() as db:
            return excerpt(db, self.run, start, stop)

    def history(self) -> History:
        with self.store.reading() as db:
            timeline, gaps = read_timeline(db, self.run), gaps_of(db, self.run)
            marks = symptoms_in(db, self.run, 0, self.run.stop_sample)
        origin_s, rate_hz = self.about.start_s, self.run.rate_hz
        return History(
            [(origin_s + at_s, rate) for at_s, rate in timeline.heart_rates_bpm],
            [
                replace(each, start_s=origin_s + each.start_s, end_s=origin_s + each.end_s)
                for each in timeline.episodes
            ],
            [(gap.start / rate_hz, gap.stop / rate_hz) for gap in gaps],
            [mark.sample / rate_hz for mark in marks],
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
    return [about_run(db, run) for run in search_runs(db, patient_id, search, limit)]


def about_run(db: sa.Connection, run: Run) -> About:
    identified = identify(db, run.patient)
    return About(
        str(run.id),
        Person.of(identified.patient),
        identified.doubt if run.patient.id else run.conflict,
        run.device_id,
        label_of(db, run.device_id),
        run.kind,
        run.rate_hz,
        run.leads,
        ecg.best_lead([lead.name for lead in run.leads]),
        run.first_sample / run.rate_hz,
        run.stop_sample / run.rate_hz,
        run.start_at.astimezone(run.zone),
        resting=is_resting(run),
        cart_rows=cart_rows(run.leads),
    )


_open_once = functools.cache(Store)


def _reopen(url: str, run: Run, about: About) -> StoredRun:
    return StoredRun(_open_once(url), run, about)
