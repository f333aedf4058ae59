"""What the viewer needs of a recording. A position is a sample's number over the rate."""

import math
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import datetime
from typing import Protocol

from leadwire.codecs.recording import Kind, Lead, Recording
from leadwire.dsp.errors import FormatError, LeadwireError
from leadwire.dsp.filters import FilterChoice
from leadwire.dsp.findings import Episode, Findings
from leadwire.dsp.leads import standard_lead
from leadwire.node.clinical.review import CART_ROWS
from leadwire.node.receiver.export import Exportable
from leadwire.node.web.people import Person

Choices = list[tuple[int, FilterChoice]]


@dataclass(frozen=True)
class About:
    id: str
    patient: Person
    conflict: str  # why its patient is missing or in doubt
    device_id: str
    source: str  # the device's label, the sender or the file
    kind: Kind
    rate_hz: float
    leads: tuple[Lead, ...]
    main_lead: int  # the one that was analysed
    start_s: float
    end_s: float
    start_at: datetime | None
    notes: tuple[str, ...] = ()
    resting: bool = False  # a whole, short twelve-lead ECG
    cart_rows: tuple[tuple[int, ...], ...] = ()  # its leads as a cart lays them out, 3 by 4

    def samples_between(self, start_s: float | None, end_s: float | None) -> tuple[int, int]:
        """The part of a range that the recording covers, as samples `[start, stop)`."""
        low_s = min(max(self.start_s, start_s or 0), self.end_s)
        high_s = max(min(self.end_s, math.inf if end_s is None else end_s), self.start_s)
        start, stop = round(low_s * self.rate_hz), round(high_s * self.rate_hz)
        if start >= stop:
            raise LeadwireError(
                f"that range holds no signal; it runs from {self.start_s:g} to {self.end_s:g} s"
            )
        return start, stop


@dataclass(frozen=True)
class History:
    """The whole of a recording, by position."""

    heart_rates_bpm: list[tuple[float, float | None]]
    episodes: list[Episode]
    gaps_s: list[tuple[float, float]]
    symptoms_s: list[float] = field(default_factory=list)


class Source(Protocol):
    """What is read for samples `[start, stop)` is counted from `start`."""

    @property
    def about(self) -> About: ...
    def signal(self, start: int, stop: int) -> Recording: ...
    def findings(self, start: int, stop: int) -> Findings: ...
    def choices(self, start: int, stop: int) -> Choices: ...
    def for_export(self, start: int, stop: int) -> Exportable: ...
    def history(self) -> History: ...
    def position_s(self, moment: datetime) -> float: ...


def cart_rows(leads: Sequence[Lead]) -> tuple[tuple[int, ...], ...]:
    """Empty unless all twelve leads are there."""
    names = [standard_lead(lead.name) for lead in leads]
    with suppress(ValueError):
        return tuple(tuple(map(names.index, row)) for row in CART_ROWS)
    return ()


def decoded_choices(encoded: Iterable[tuple[int, str]]) -> Choices:
    choices = []
    for sample, text in encoded:
        with suppress(FormatError):  # a newer edge's; we then choose a filter ourselves
            choices.append((sample, FilterChoice.decode(text)))
    return choices
