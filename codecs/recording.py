"""The one type that every reader returns and every writer takes."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date, datetime, timedelta
from functools import cached_property
from typing import Literal

import numpy as np

from leadwire.dsp.arrays import Floats, Integers, Mask, spans
from leadwire.dsp.errors import FormatError
from leadwire.dsp.leads import WINDOW_S, Look, best_lead, ecg_channels, look_of

Kind = Literal["ecg", "eeg", "breath"]
GapReason = Literal["lost", "leads_off"]

MILLIVOLTS_PER_UNIT = {"V": 1e3, "mV": 1.0, "uV": 1e-3, "nV": 1e-6}
SEGMENT_S = 5.0  # a stream is sent and stored in pieces this long
MAX_RATE_HZ = 1e6
MAX_LEADS = 1024  # dense EEG caps have 256
MAX_GAPS = 500_000  # each costs far more memory than the samples that describe it
MAX_ID_CHARACTERS = 250  # of a patient's: HL7 2.6 allows no more, and PostgreSQL can index them
SYMPTOM = "symptom"  # the symbol of the annotation that a wearer makes by pressing a button
WINDOWS_LOOKED_AT = 8
MAX_STATEMENTS, MAX_STATEMENT_CHARACTERS = 50, 400  # a reading travels with every segment
READING_RANGES = {
    "heart_rate_bpm": (1, 500),
    **dict.fromkeys(("rr_ms", "pr_ms", "qrs_ms", "qt_ms", "qtc_ms"), (1, 9000)),
    **dict.fromkeys(("p_axis_deg", "qrs_axis_deg", "t_axis_deg"), (-360, 360)),
    "age_years": (1, 130),
}
READING_LINE = re.compile(
    r"Device: (?P<source>.+)|Device says: (?P<statement>.+)"
    r"|Device measured: (?P<key>\w+) (?P<value>-?\d+(?:\.\d+)?)"
)


@dataclass(frozen=True)
class Lead:
    """One channel. A sample's value in `unit` is `(sample - baseline) / gain`."""

    name: str
    gain: float | None = None  # counts per unit; None for a bare converter log
    baseline: float = 0.0
    unit: str = "mV"

    @property
    def has_millivolts(self) -> bool:
        return self.gain is not None and self.unit in MILLIVOLTS_PER_UNIT


@dataclass(frozen=True)
class Patient:
    """Who was recorded. The name is `Family^Given^Middle`, as in DICOM and HL7."""

    id: str = ""
    name: str = ""
    birth_date: date | None = None
    sex: Literal["M", "F", "O", ""] = ""


@dataclass(frozen=True)
class Gap:
    """Samples `[start, stop)` that were not measured, on one lead or (None) on all."""

    start: int
    stop: int
    reason: GapReason = "lost"
    lead: int | None = None


@dataclass(frozen=True)
class Annotation:
    """A mark that came with a file: a WFDB symbol, a text, or both."""

    sample: int
    symbol: str = ""
    text: str = ""
    duration_s: float | None = None


@dataclass(frozen=True)
class Reading:
    """What the cart or watch that made a recording said of it. None of this is our own finding.

    `measurements` has the keys of `leadwire analyze --json`, such as `heart_rate_bpm`, `qtc_ms` and
    `qrs_axis_deg`, and `age_years` if the cart was told an age.
    """

    source: str = ""  # the make and model
    statements: tuple[str, ...] = ()
    measurements: Mapping[str, float] = field(default_factory=dict)

    @classmethod
    def of(
        cls, source: str, statements: Iterable[str], measurements: Mapping[str, float]
    ) -> "Reading | None":
        """Without blanks, repeats and figures that mean "not measured"; None if that is all."""
        said = tuple(dict.fromkeys(filter(None, map(_one_line, statements))))[:MAX_STATEMENTS]
        measured = {
            key: float(value)
            for key, (lowest, highest) in READING_RANGES.items()
            if lowest <= (value := measurements.get(key, math.nan)) <= highest
        }
        return cls(_one_line(source), said, measured) if said or measured else None

    def lines(self) -> list[str]:
        """The reading for a format that has room only for remarks. `from_lines` reads them."""
        return [
            *([f"Device: {self.source}"] if self.source else []),
            *(f"Device says: {statement}" for statement in self.statements),
            *(f"Device measured: {key} {value:g}" for key, value in self.measurements.items()),
        ]

    @classmethod
    def from_lines(cls, lines: Iterable[str]) -> "Reading | None":
        found = [match for line in lines if (match := READING_LINE.fullmatch(line))]
        return cls.of(
            next((match["source"] for match in found if match["source"]), ""),
            [match["statement"] or "" for match in found],
            {match["key"]: float(match["value"]) for match in found if match["key"]},
        )


def _one_line(text: str) -> str:
    printable = "".join(c if c.isprintable() else " " for c in text[:MAX_STATEMENT_CHARACTERS])
    return " ".join(printable.split())


@dataclass(frozen=True, eq=False)
class Recording:
    """Integer samples, one row a lead, at one rate. Samples inside a gap are 0 and mean nothing.

    Example:
        >>> recording = leadwire.read("ecg.dcm")
        >>> recording.cut(0, 500).signal(0).shape  # two seconds in mV, with NaN in any gap
        (500,)
    """

    samples: Integers
    rate_hz: float
    leads: tuple[Lead, ...]
    start: datetime | None = None
    patient: Patient = field(default_factory=Patient)
    gaps: tuple[Gap, ...] = ()
    kind: Kind = "ecg"
    annotations: tuple[Annotation, ...] = ()
    reading: Reading | None = None  # of the whole recording; each piece cut from it keeps it
    deidentified: bool = False  # whatever named its patient has been taken out

    def __post_init__(self) -> None:
        if self.samples.dtype.kind != "i" or self.samples.ndim != 2:
            raise FormatError("samples must be signed integers, one row for each lead")
        if not self.leads or len(self.leads) != len(self.samples):
            raise FormatError(f"{len(self.samples)} rows of samples but {len(self.leads)} leads")
        if not (math.isfinite(self.rate_hz) and self.rate_hz > 0):
            raise FormatError(f"the sampling rate must be above 0 Hz, not {self.rate_hz}")
        if self.start is not None and self.start.utcoffset() is None:
            raise FormatError("the start time needs a time zone")
        for lead in self.leads:
            if lead.gain == 0 or not math.isfinite((lead.gain or 1) + lead.baseline):
                raise FormatError(f"lead {lead.name} has no usable gain or baseline")
        for gap in self.gaps:
            on_a_lead = gap.lead is None or 0 <= gap.lead < len(self.leads)
            if not (on_a_lead and 0 <= gap.start < gap.stop <= self.length):
                raise FormatError(f"the gap {gap.start}..{gap.stop} lies outside the samples")

    @property
    def length(self) -> int:
        """Samples in each lead, gaps included."""
        return int(self.samples.shape[1])

    @property
    def duration_s(self) -> float:
        return self.length / self.rate_hz

    @cached_property
    def ecg_leads(self) -> tuple[int, ...]:
        """The indices of the channels that are ECG, by name, unit and content. It may be empty."""
        if self.kind != "ecg":
            return ()
        names, units = zip(*((lead.name, lead.unit) for lead in self.leads), strict=True)
        return ecg_channels(names, units, self.look_at)

    @property
    def main_lead(self) -> int:
        """The one lead to show or analyse: II or else the first ECG lead, or failing that 0."""
        return best_lead([lead.name for lead in self.leads], self.ecg_leads or [0])

    def look_at(self, lead: int) -> Look:
        """What a channel looks like, judged by a few windows spread over the recording."""
        size = max(round(WINDOW_S * self.rate_hz), 1)
        count = min(max(self.length // size, 1), WINDOWS_LOOKED_AT)
        starts = np.linspace(0, max(self.length - size, 0), count).astype(int).tolist()
        return look_of([self.cut(at, at + size).physical(lead) for at in starts], self.rate_hz)

    def time_of(self, sample: int) -> datetime | None:
        return self.start and self.start + timedelta(seconds=sample / self.rate_hz)

    def missing(self, lead: int, reason: GapReason | None = None) -> Mask:
        """Which samples of a lead lie in a gap, of any kind unless `reason` names one."""
        mask = np.zeros(self.length, bool)
        for gap in self.gaps:
            if gap.lead in (None, lead) and reason in (None, gap.reason):
                mask[gap.start : gap.stop] = True
        return mask

    def physical(self, lead: int) -> Floats:
        """A lead in its own unit (in counts if its gain is unknown), with NaN in the gaps."""
        scale = self.leads[lead]
        values: Floats = self.samples[lead].astype(np.float64)
        values -= scale.baseline
        values /= scale.gain or 1.0
        values[self.missing(lead)] = np.nan
        return values

    def signal(self, lead: int) -> Floats:
        """A lead as dsp takes it: like `physical`, but in mV whenever it `has_millivolts`."""
        values = self.physical(lead)
        if self.leads[lead].has_millivolts:
            values *= MILLIVOLTS_PER_UNIT[self.leads[lead].unit]
        return values

    def cut(self, start: int, stop: int) -> "Recording":
        """Samples `[start, stop)`, with the start time, gaps and annotations moved along."""
        start, stop = max(start, 0), min(stop, self.length)
        return replace(
            self,
            samples=self.samples[:, start:stop],
            start=self.time_of(start),
            gaps=tuple(
                replace(gap, start=max(gap.start, start) - start, stop=min(gap.stop, stop) - start)
                for gap in self.gaps
                if max(gap.start, start) < min(gap.stop, stop)
            ),
            annotations=tuple(
                replace(note, sample=note.sample - start)
                for note in self.annotations
                if start <= note.sample < stop
            ),
        )

    def same_signal(self, other: "Recording") -> bool:
        """Whether both hold the same samples, gaps, rate and leads."""
        if (self.rate_hz, self.leads, self.length) != (other.rate_hz, other.leads, other.length):
            return False
        return all(
            np.array_equal(missing := self.missing(lead), other.missing(lead))
            and np.array_equal(self.samples[lead][~missing], other.samples[lead][~missing])
            for lead in range(len(self.leads))
        )


def gaps_in(missing: Mask, reason: GapReason = "lost") -> tuple[Gap, ...]:
    """The gaps that a mask shaped like the samples describes."""
    if (missing == missing[0]).all():
        return tuple(Gap(start, stop, reason) for start, stop in spans(missing[0]).tolist())
    return tuple(
        Gap(start, stop, reason, lead)
        for lead, row in enumerate(missing)
        for start, stop in spans(row).tolist()
    )


def merge_gaps(gaps: Iterable[Gap]) -> tuple[Gap, ...]:
    """The same missing samples in order of time, with gaps of a kind that touch made one."""
    merged: list[Gap] = []
    latest: dict[tuple[GapReason, int | None], int] = {}
    for gap in sorted(gaps, key=lambda gap: gap.start):
        at = latest.get((gap.reason, gap.lead))
        if at is not None and gap.start <= merged[at].stop:
            merged[at] = replace(merged[at], stop=max(gap.stop, merged[at].stop))
        else:
            latest[gap.reason, gap.lead] = len(merged)
            merged.append(gap)
    return tuple(merged)


def join(parts: Sequence[Recording]) -> Recording:
    """Pieces that follow one another, as one recording that starts when the first does."""
    first = parts[0]
    if any((part.rate_hz, part.leads) != (first.rate_hz, first.leads) for part in parts):
        raise FormatError("pieces with different rates or leads cannot be joined")
    gaps: list[Gap] = []
    annotations: list[Annotation] = []
    at = 0
    for part in parts:
        gaps += [replace(gap, start=gap.start + at, stop=gap.stop + at) for gap in part.gaps]
        annotations += [replace(note, sample=note.sample + at) for note in part.annotations]
        at += part.length
    samples = np.concatenate([part.samples for part in parts], axis=1)
    return replace(first, samples=samples, gaps=merge_gaps(gaps), annotations=tuple(annotations))
