"""Some leads of a recording between two samples, raw or filtered."""

from dataclasses import dataclass, replace
from functools import cached_property

from leadwire.codecs.recording import Recording
from leadwire.dsp.arrays import Floats
from leadwire.dsp.errors import LeadwireError
from leadwire.dsp.filters import choose_filter, filtered_view
from leadwire.node.clinical.resting import resting_filter
from leadwire.node.web.viewer.source import Choices, Source

MAX_S = 1800
MAX_VALUES = 16_000_000  # over all leads; it bounds the memory that a request takes
SETTLING_S = 3  # read on either side, so that the filter's start-up is off the screen
SMOOTHED_UP_TO_S = 180  # smoothing is most of a filter's cost, and beyond this too fine to see
CHOOSING_S = 10  # of signal is what an edge chooses its filter from


@dataclass(frozen=True)
class Stretch:
    """Nothing is read until it is asked for, and then only once."""

    source: Source
    start: int
    stop: int
    leads: list[int]
    filtered: bool

    def __post_init__(self) -> None:
        about = self.source.about
        longest_s = min(MAX_S, MAX_VALUES / len(about.leads) / about.rate_hz)
        if self.stop - self.start > (longest_s + 1) * about.rate_hz:
            raise LeadwireError(
                f"at most {longest_s:.0f} s can be shown at once; download the rest"
            )
        if not all(0 <= lead < len(about.leads) for lead in self.leads):
            raise LeadwireError(f"the leads are numbered 0 to {len(about.leads) - 1}")

    @property
    def recording(self) -> Recording:
        low, _ = self._reach
        return self._with_margins.cut(self.start - low, self.stop - low)

    def values(self, lead: int) -> Floats:
        wide, (low, _) = self._with_margins, self._reach
        values = wide.signal(lead)
        if self.filtered and wide.kind == "ecg":
            choices = self.choices
            if wide.duration_s > SMOOTHED_UP_TO_S:
                choices = [(at, replace(choice, smoother="none")) for at, choice in choices]
            values = filtered_view(values, wide.rate_hz, choices)
        return values[self.start - low : self.stop - low]

    @cached_property
    def edge_choices(self) -> Choices:
        return [] if self.source.about.resting else self.source.choices(*self._reach)

    @cached_property
    def choices(self) -> Choices:
        about, wide = self.source.about, self._with_margins
        if about.resting:
            return [(0, resting_filter(wide.signal(about.main_lead), about.rate_hz))]
        return self.edge_choices or own_choice(wide, about.main_lead)

    @cached_property
    def _reach(self) -> tuple[int, int]:
        about = self.source.about
        start_s, end_s = self.start / about.rate_hz, self.stop / about.rate_hz
        low, high = about.samples_between(start_s - SETTLING_S, end_s + SETTLING_S)
        return min(low, self.start), high

    @cached_property
    def _with_margins(self) -> Recording:
        return self.source.signal(*self._reach)


def own_choice(recording: Recording, lead: int) -> Choices:
    """A filter for an ECG that came without one, chosen from its middle as an edge would."""
    middle, reach = recording.length // 2, round(CHOOSING_S / 2 * recording.rate_hz)
    values = recording.cut(middle - reach, middle + reach).signal(lead)
    return [(0, choose_filter(values, recording.rate_hz))]
