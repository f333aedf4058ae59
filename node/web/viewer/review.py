"""What waits for a clinician, what they are shown of it, and their signature."""

from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Literal

from leadwire.codecs import recording
from leadwire.codecs.recording import Patient
from leadwire.codecs.report import Status
from leadwire.node.clinical.statements import Statement
from leadwire.node.hospital import reports as making
from leadwire.node.report.reading import interpret
from leadwire.node.store import reports
from leadwire.node.store.clock import now
from leadwire.node.store.database import Store
from leadwire.node.store.reports import Issued
from leadwire.node.store.runs import Run, get_run
from leadwire.node.web.viewer.downloads import MAX_VALUES
from leadwire.node.web.viewer.source import About, Source
from leadwire.node.web.viewer.stored import StoredRun, about_run

Shown = Literal["resting", "other", "signed"]

QUIET = timedelta(minutes=10)  # a recording that was cut off without an end is over after this
READ_AT_ONCE = 5  # resting ECGs without a reading yet, for each request of the list
NEWEST_RUNS = 50  # far more than arrive between two requests for the count


@dataclass(frozen=True)
class Readings:
    """Ours, of the range given, and that of the cart or watch which made the recording."""

    start_s: float
    end_s: float
    statements: tuple[Statement, ...]
    measurements: dict[str, float | None]
    not_assessed: tuple[str, ...]
    cart: recording.Reading | None


@dataclass(frozen=True)
class Version:
    """A version of a report, and the range of the recording that it is about."""

    version: int
    status: Status
    issued_at: datetime
    signed_by: str
    statements: tuple[str, ...]
    conclusion: str
    urgent: bool
    start_s: float
    end_s: float

    @classmethod
    def of(cls, issued: Issued, rate_hz: float) -> "Version":
        report = issued.report
        return cls(
            report.version,
            report.status,
            report.issued_at,
            report.signed_by,
            report.statements,
            report.conclusion,
            issued.urgent,
            issued.first_sample / rate_hz,
            issued.stop_sample / rate_hz,
        )


@dataclass(frozen=True)
class Item:
    recording: About
    received_at: datetime
    report: Version | None  # the preliminary one, or in the list of those signed, the signed one


@dataclass(frozen=True)
class Worklist:
    """`resting` and `other` count all that waits, however many items are given."""

    resting: int
    other: int
    items: list[Item]


def worklist(store: Store, shown: Shown, limit: int) -> Worklist:
    """Urgent resting ECGs come first, and then the newest."""
    with store.reading() as db:
        waiting = reports.unsigned_runs(db, now() - QUIET)
        read = reports.unsigned_preliminaries(db)
    resting = [run for run in waiting if making.is_resting(run)]
    other = [run for run in waiting if not making.is_resting(run)]
    read |= _read_newest(store, [run for run in resting if run.id not in read])
    chosen = resting if shown == "resting" else other
    chosen.sort(key=lambda run: (run.id in read and read[run.id].urgent, run.id), reverse=True)
    with store.reading() as db:
        pairs: list[tuple[Run | None, Issued | None]]
        if shown == "signed":
            pairs = [
                (get_run(db, each.run_id), each) for each in reports.recently_signed(db, limit)
            ]
        else:
            pairs = [(run, read.get(run.id)) for run in chosen[:limit]]
        items = [
            Item(about_run(db, run), run.received_at, Version.of(its, run.rate_hz) if its else None)
            for run, its in pairs
            if run
        ]
    return Worklist(len(resting), len(other), items)


def count_urgent(store: Store) -> int:
    """It reads what has just come, since an ECG that is not forwarded has no reading yet."""
    with store.reading() as db:
        unread = reports.unread_runs(db, NEWEST_RUNS)
    _read_newest(store, list(filter(making.is_resting, unread)))
    with store.reading() as db:
        return reports.count_urgent(db)


def _read_newest(store: Store, unread: list[Run]) -> dict[int, Issued]:
    every = (making.preliminary(store, run, analysed_only=True) for run in unread[-READ_AT_ONCE:])
    return {issued.run_id: issued for issued in every if issued}


def reported_span(about: About) -> tuple[int, int]:
    """All of a recording, or as much of its end as fits in memory."""
    start, stop = about.samples_between(None, None)
    return max(start, stop - MAX_VALUES // len(about.leads)), stop


def read_source(source: Source) -> Readings:
    start, stop = reported_span(source.about)
    part = source.for_export(start, stop)
    reading, rate_hz = interpret(part.recording, part.findings), source.about.rate_hz
    return Readings(
        start / rate_hz,
        stop / rate_hz,
        reading.statements,
        reading.measurements,
        tuple(map(str, reading.not_assessed)),
        part.recording.reading,
    )


def draw_up(source: StoredRun, id_: str, answer: making.Answer) -> tuple[Issued, bytes, Patient]:
    """A signed version that has yet to be kept, its PDF, and the patient whom that names."""
    start, stop = reported_span(source.about)
    part = source.for_export(start, stop)
    report, pdf = making.signed(id_, part.recording, part.findings, answer)
    return Issued(report, source.run.id, start, stop), pdf, part.recording.patient
