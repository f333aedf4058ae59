"""Samples as a screen takes them: thinned without losing a peak."""

import math
from dataclasses import dataclass

import numpy as np

from leadwire.codecs.recording import Lead
from leadwire.dsp.arrays import Floats


@dataclass(frozen=True)
class Trace:
    """Values at even steps, null in a gap. The unit is empty if the gain is unknown."""

    name: str
    unit: str
    values: list[float | None]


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
