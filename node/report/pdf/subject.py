"""What a report is about, and which parts of it deserve a strip."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Literal

from leadwire.codecs.nomenclature import EPISODES
from leadwire.codecs.recording import Recording
from leadwire.dsp.findings import Episode, Findings
from leadwire.node.clinical.statements import Statement
from leadwire.node.report.reading import Reading

STRIP_S = 10.0
SHOWN_WHOLE_S = 60  # anything longer is shown by example
EXAMPLES = 2  # of each kind of episode
LEAD_IN_S = 2
UNREADABLE = ("leads_off", "noise")


@dataclass(frozen=True)
class Review:
    """A clinician's part of a report. Its statements take the place of the machine's."""

    statements: tuple[Statement, ...] = ()
    conclusion: str = ""
    signer: str = ""
    signed_at: datetime | None = None
    version: int = 1
    status: Literal["preliminary", "final", "amended"] = "preliminary"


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

    def time_label(self, at_s: float) -> str:
        """The time of day or, if the recording is undated, the time since its start."""
        if start := self.recording.start:
            return f"{start + timedelta(seconds=at_s + 1e-3):%H:%M:%S}"
        return str(timedelta(seconds=math.floor(at_s + 1e-3)))

    def longest_first(self, kind: str) -> list[Episode]:
        episodes = (each for each in self.findings.episodes if each.kind == kind)
        return sorted(episodes, key=lambda each: each.start_s - each.end_s)

    def strips(self) -> list[tuple[float, str]]:
        """Where each strip starts, and why it is shown."""
        duration_s = self.recording.duration_s
        if duration_s <= SHOWN_WHOLE_S:
            return [(n * STRIP_S, "") for n in range(math.ceil(duration_s / STRIP_S - 1e-3) or 1)]
        chosen = [(0.0, "Start")]
        for at_s, why in self._notable():
            start_s = math.floor(min(max(0, at_s - LEAD_IN_S), duration_s - STRIP_S))
            if not any(other_s <= at_s <= other_s + STRIP_S - LEAD_IN_S for other_s, _ in chosen):
                chosen.append((start_s, why))
        return sorted(chosen)

    def _notable(self) -> Iterator[tuple[float, str]]:
        for kind, code in EPISODES.items():
            for episode in self.longest_first(kind)[: 0 if kind in UNREADABLE else EXAMPLES]:
                yield episode.start_s, code.meaning
        for label, why in (("V", "First ventricular beat"), ("S", "First supraventricular beat")):
            if beat := next((each for each in self.findings.beats if each.label == label), None):
                yield beat.sample / self.recording.rate_hz, why
        yield self.recording.duration_s - STRIP_S + LEAD_IN_S, "End"
