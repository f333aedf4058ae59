"""The machine's reading of a recording, as plain data. Every report is made from it."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from leadwire.codecs.nomenclature import EPISODES
from leadwire.codecs.recording import Recording
from leadwire.dsp import ecg
from leadwire.dsp.findings import Findings
from leadwire.node.clinical import words
from leadwire.node.clinical.analysis import analyze_recording, gaps_of
from leadwire.node.clinical.statements import NotAssessed, Statement
from leadwire.node.report.holter import SHORTEST_S, Holter, Timeline, summarise

AXES = ("p_axis_deg", "qrs_axis_deg", "t_axis_deg")


@dataclass(frozen=True)
class Reading:
    findings: Findings
    lead: int  # the one that the wave marks were placed on
    measurements: dict[str, float | None]  # the keys of `analyze --json`
    statements: tuple[Statement, ...] = ()
    chances: dict[str, float] = field(default_factory=dict)
    not_assessed: tuple[NotAssessed, ...] = ()
    holter: Holter | None = None

    @property
    def headline(self) -> str:
        return self.statements[0].text if self.statements else "No finding"

    def as_dict(self) -> dict[str, Any]:
        """Everything but the beats and episodes, ready for JSON."""
        return {
            "headline": self.headline,
            "measurements": self.measurements,
            "statements": [asdict(each) for each in self.statements],
            "chances": self.chances,
            "not_assessed": [asdict(each) for each in self.not_assessed],
            "holter": self.holter and asdict(self.holter),
        }


def interpret(
    recording: Recording,
    findings: Findings | None = None,
    *,
    lead: int | None = None,
    age: float | None = None,
    sex: str = "",
) -> Reading:
    """Read a recording. `findings`, such as those that a person corrected, are taken as given."""
    if lead is None:
        lead = ecg.best_lead([each.name for each in recording.leads])
    if findings is None or findings == Findings():  # the receiver may not have got to it yet
        findings = analyze_recording(recording, lead)
    measurements = asdict(findings.measurements)
    if recording.kind != "ecg":
        return Reading(findings, lead, measurements, tuple(_episodes(findings)))
    line = Timeline(recording, findings, np.reshape(gaps_of(recording, lead), (-1, 2)).astype(int))
    is_long = recording.duration_s >= SHORTEST_S
    return Reading(
        findings,
        lead,
        measurements | dict.fromkeys(AXES),
        tuple(_episodes(findings)),
        not_assessed=(
            NotAssessed("Infarction, conduction and hypertrophy", "only the rhythm was read"),
        ),
        holter=summarise(recording, line) if is_long else None,
    )


def _episodes(findings: Findings) -> Iterator[Statement]:
    for kind, code in EPISODES.items():
        if lengths_s := [e.end_s - e.start_s for e in findings.episodes if e.kind == kind]:
            total = words.duration(sum(lengths_s))
            yield Statement(
                kind, code.meaning, f"{words.count(len(lengths_s), 'episode')}, {total}"
            )
