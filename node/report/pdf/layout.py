"""Which leads go on each strip, through what filter, and at what gain."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

from leadwire.codecs.recording import Recording
from leadwire.dsp.arrays import Floats
from leadwire.dsp.filters import FilterChoice, choose_filter, filtered_view
from leadwire.dsp.findings import Episode
from leadwire.node.plots import ecg_paper
from leadwire.node.plots.ecg_paper import MM_PER_MV, SETTLING_S, STRIP_S, swing
from leadwire.node.report.pdf.subject import Subject

ROW_MM = {"ecg": 30, "breath": 30, "eeg": 10}
ROWS_A_STRIP = {"ecg": 4, "breath": 4, "eeg": 13}  # as many as fit under the measurements
OVERLAP = {"ecg": 1.3, "breath": 1, "eeg": 3}  # rows that a lead may span before the gain is halved
STANDARD_MM_PER_MV = {"ecg": MM_PER_MV, "breath": MM_PER_MV, "eeg": 100}
UNSCALED_SHARE = 0.7  # of its row is filled by a lead whose gain is unknown
MARKS_MM = 5  # above the first row, for the beats' labels
SQUARE_MM = 5


@dataclass(frozen=True)
class Strip:
    subject: Subject
    start_s: float
    why: str
    rows: list[int]  # the lead of each

    @property
    def first(self) -> int:
        return round(self.start_s * self.subject.recording.rate_hz)

    @property
    def row_mm(self) -> int:
        return ROW_MM[self.subject.recording.kind]

    @property
    def paper_mm(self) -> int:
        return MARKS_MM + len(self.rows) * self.row_mm

    @cached_property
    def episodes(self) -> list[Episode]:
        episodes, end_s = self.subject.findings.episodes, self.start_s + STRIP_S
        return [each for each in episodes if each.end_s > self.start_s and each.start_s < end_s]

    @cached_property
    def choice(self) -> FilterChoice:
        around, _ = self._around
        if around.kind != "ecg":
            return FilterChoice()
        return choose_filter(around.signal(self.subject.lead), around.rate_hz)

    @cached_property
    def signals(self) -> dict[int, Floats]:
        """Each lead, filtered, about its own median."""
        (around, shown), signals = self._around, {}
        for lead in self.rows:
            values = filtered_view(around.signal(lead), around.rate_hz, [(0, self.choice)])[shown]
            signals[lead] = ecg_paper.centred(values)
        return signals

    @cached_property
    def mm_per_mv(self) -> float:
        """The standard gain, halved until the tallest lead fits."""
        kind = self.subject.recording.kind
        swings = [swing(each) for lead, each in self.signals.items() if self.is_calibrated(lead)]
        room_mm = self.row_mm * (OVERLAP[kind] if len(self.rows) > 1 else 1)
        return ecg_paper.halved_to_fit(STANDARD_MM_PER_MV[kind], max(swings, default=0), room_mm)

    def is_calibrated(self, lead: int) -> bool:
        return self.subject.recording.leads[lead].has_millivolts

    def heights_mm(self, lead: int) -> Floats:
        values = self.signals[lead]
        if self.is_calibrated(lead):
            return values * self.mm_per_mv
        return values * (UNSCALED_SHARE * self.row_mm / (swing(values) or 1))

    def lowering_mm(self, lead: int) -> int:
        """Whole squares by which a baseline moves down, so that its row's waves are centred."""
        if self.subject.recording.kind != "ecg":
            return 0
        low_mm, high_mm = ecg_paper.extent(self.heights_mm(lead))
        return SQUARE_MM * round((low_mm + high_mm) / 2 / SQUARE_MM)

    @cached_property
    def _around(self) -> tuple[Recording, slice]:
        """The strip with some signal on either side, and where in that it lies."""
        recording = self.subject.recording
        margin, length = (round(seconds * recording.rate_hz) for seconds in (SETTLING_S, STRIP_S))
        before = min(self.first, margin)
        around = recording.cut(self.first - before, self.first + length + margin)
        return around, slice(before, before + length)


def lay_out(subject: Subject) -> Iterator[Strip]:
    """The first strip shows every lead, unless a cart's layout did. Later ones show two."""
    recording = subject.recording
    every = list(recording.ecg_leads or range(len(recording.leads)))
    few = [subject.lead, *(lead for lead in every if lead != subject.lead)][:2]
    few = every if recording.kind == "eeg" else sorted(few[: 1 if len(every) > 3 else 2])
    most = ROWS_A_STRIP[recording.kind]
    for number, (start_s, why) in enumerate(subject.strips()):
        rows = few if number else every
        if subject.has_twelve:
            if start_s == subject.reading.resting_from_s and why in ("", "Start"):
                continue
            rows = few
        for at in range(0, len(rows), most):
            yield Strip(subject, start_s, why, rows[at : at + most])
