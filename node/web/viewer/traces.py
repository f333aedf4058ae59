"""Samples as a screen takes them: filtered if asked, and thinned without losing a peak."""

import math
from dataclasses import dataclass

import numpy as np

from leadwire.codecs.recording import Lead, Recording
from leadwire.dsp.arrays import Floats
from leadwire.dsp.filters import choose_filter, filtered_view
from leadwire.node.web.viewer.source import Choices

CHOOSING_S = 20  # of signal is enough to choose a filter from


@dataclass(frozen=True)
class Trace:
    """Values at even steps, null in a gap. The unit is empty if the gain is unknown."""

    name: str
    unit: str
    values: list[float | None]


def shown_signal(recording: Recording, lead: int, choices: Choices) -> Floats:
    """A lead through the edge's filters or, for an ECG that came without any, through our own."""
    values = recording.signal(lead)
    if recording.kind != "ecg":
        return values
    return filtered_view(values, recording.rate_hz, choices or own_choice(recording, lead))


def own_choice(recording: Recording, lead: int) -> Choices:
    beginning = recording.cut(0, round(CHOOSING_S * recording.rate_hz))
    return [(0, choose_filter(beginning.signal(lead), recording.rate_hz))]


def bucket_for(samples: int, columns: int) -> int:
    """Samples for each column. Up to two are sent as they are, which costs no more."""
    bucket = math.ceil(samples / columns)
    return bucket if bucket > 2 else 1


def extremes(values: Floats, bucket: int) -> Floats:
    """The lowest and highest of each bucket, in the order they came, so that every QRS shows."""
    rows = np.pad(values, (0, -len(values) % bucket), constant_values=np.nan).reshape(-1, bucket)
    missing = np.isnan(rows)
    lowest = np.where(missing, np.inf, rows).argmin(axis=1)
    highest = np.where(missing, -np.inf, rows).argmax(axis=1)
    return np.take_along_axis(rows, np.sort(np.column_stack([lowest, highest])), axis=1).ravel()


def trace_of(lead: Lead, values: Floats, bucket: int, digits: int = 5) -> tuple[Trace, float]:
    """A lead's trace, and the number of samples from each of its values to the next."""
    kept = extremes(values, bucket) if bucket > 1 else values
    unit = "mV" if lead.has_millivolts else lead.unit if lead.gain else ""
    return Trace(lead.name, unit, _rounded(kept, digits).tolist()), max(1.0, bucket / 2)


def _rounded(values: Floats, digits: int) -> Floats:
    """Significant digits of the signal's swing, whatever its unit and offset."""
    swing = np.fmax.reduce(values) - np.fmin.reduce(values)
    return np.round(values, digits - math.floor(math.log10(swing)) - 1 if swing > 0 else digits)
