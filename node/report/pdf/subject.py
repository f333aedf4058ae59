"""What a report is about, and which parts of it deserve a strip."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import cached_property

from leadwire.codecs.nomenclature import EPISODES
from leadwire.codecs.recording import Recording
from leadwire.codecs.report import Status
from leadwire.dsp.findings import Episode, Findings
from leadwire.node.clinical.statements import NO_SIGNAL, Statement
from leadwire.node.plots.ecg_cart import has_twelve
from leadwire.node.plots.ecg_paper import STRIP_S
from leadwire.node.report.reading import Reading

SHOWN_WHOLE_S = 60  # anything longer is shown by example
EXAMPLES = 2  # of each kind of episode
LEAD_IN_S = 2
BEFORE_SYMPTOM_S = 7  # people press the button after they feel something


@dataclass(frozen=True)
class Review:
    """A clinician's part of a report. Its statements take the place of the machine's."""

    statements: tuple[Statement, ...] = ()
    conclusion: str = ""
    signer: str = ""
    signed_at: datetime | None = None
    version: int = 1
    status: Status = "preliminary"


@dataclass(frozen=True)
class Subject:
    recording: Recording
    reading: Reading
    review: Review | None = None

    @property
    def findings(self) -> Findings:
        return self.reading.findings

    @property
    def lead(self) -> int:
        return self.reading.lead

    @cached_property
    def has_twelve(self) -> bool:
        return has_twelve(self.recording)

    @property
    def standing(self) -> str:
        """Who answers for the report."""
        if not (review := self.review) or review.status == "preliminary":
            return "Automatic analysis, unconfirmed"
        when = f" on {review.signed_at:%Y-%m-%d %H:%M UTC%z}" if review.signed_at else ""
        title = f"{review.status.capitalize()} report, version {review.version}"
        return f"{title}, signed by {review.signer}{when}"

    def moment(self, at_s: float, short: bool = False) -> str:
        """`time_label`, with the day if there are several. Then `short` drops the seconds."""
        start, time = self.recording.start, self.time_label(at_s)
        if (
            not start
            or (start + timedelta(seconds=self.recording.duration_s)).date() == start.date()
        ):
            return time
        day = start + timedelta(seconds=at_s + 1e-3)
        return f"{day.day} {day:%b} {time[:-3] if short else time}"

    def time_label(self, at_s: float) -> str:
        """The time of day or, if the recording is undated, the time since its start."""
        if start := self.recording.start:
            return f"{start + timedelta(seconds=at_s + 1e-3):%H:%M:%S}"
        minutes, seconds = divmod(math.floor(at_s + 1e-3), 60)
        return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"

    def longest_first(self, kind: str) -> list[Episode]:
        episodes = (each for each in self.findings.episodes if each.kind == kind)
        return sorted(episodes, key=lambda each: each.start_s - each.end_s)

    def strips(self) -> list[tuple[float, str]]:
        """Where each strip starts, and why it is shown."""
        duration_s = self.recording.duration_s
        if duration_s <= SHOWN_WHOLE_S:
            return [(n * STRIP_S, "") for n in range(math.ceil(duration_s / STRIP_S - 1e-3) or 1)]

        def start_of(at_s: float) -> float:
            return math.floor(min(max(0, at_s), duration_s - STRIP_S))

        chosen: dict[float, list[str]] = {0: []}
        for each in self.reading.symptoms:
            why = f"Symptom{each.text and ': '}{each.text}"
            chosen.setdefault(start_of(each.at_s - BEFORE_SYMPTOM_S + 1), []).append(why)
        for at_s, why in self._notable():
            showing = (other_s for other_s in chosen if 0 <= at_s - other_s <= STRIP_S / 2)
            chosen.setdefault(next(showing, start_of(at_s - LEAD_IN_S)), []).append(why)
        chosen.setdefault(start_of(duration_s), ["End"])
        return sorted(
            (at_s, " · ".join(dict.fromkeys(why)) or "Start") for at_s, why in chosen.items()
        )

    def _notable(self) -> Iterator[tuple[float, str]]:
        for kind, code in EPISODES.items():
            for episode in self.longest_first(kind)[: 0 if kind in NO_SIGNAL else EXAMPLES]:
                yield episode.start_s, code.meaning
        for label, why in (("V", "First ventricular beat"), ("S", "First supraventricular beat")):
            if beat := next((each for each in self.findings.beats if each.label == label), None):
                yield beat.sample / self.recording.rate_hz, why
        if not (holter := self.reading.holter):
            return
        for name, rate in (("Lowest", holter.lowest), ("Highest", holter.highest)):
            if rate:
                yield rate.at_s + LEAD_IN_S, f"{name} rate, {rate.bpm} bpm"
        if rr := holter.longest_rr:
            yield rr.at_s, f"Longest RR, {rr.duration_s:.2f} s"
        for label, ectopy in (("V", holter.ventricular), ("S", holter.supraventricular)):
            if ectopy.first_couplet_s is not None:
                yield ectopy.first_couplet_s, f"{label} couplet"
            for run in filter(None, (ectopy.longest_run, ectopy.fastest_run)):
                yield run.at_s, f"{label} run of {run.beats} at {run.bpm} bpm"
