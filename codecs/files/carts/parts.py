"""What the readers of carts share: leads put on one time axis, a patient, and a date."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import date
from struct import error as struct_error
from typing import Literal

import numpy as np

from leadwire.codecs.files.blocks import allocate, check_not_hollow
from leadwire.codecs.recording import Gap, Lead, Patient, Recording, merge_gaps
from leadwire.dsp.arrays import Integers, spans
from leadwire.dsp.errors import FormatError

TWELVE = ("I", "II", "III", "aVR", "aVL", "aVF", "V1", "V2", "V3", "V4", "V5", "V6")
NO_SAMPLE = -(2**15)  # what carts store while an electrode is off
_SEXES: dict[str, Literal["M", "F"]] = {"m": "M", "male": "M", "f": "F", "female": "F"}


@dataclass(frozen=True)
class Trace:
    """A stretch of one lead. A cart that records three leads at a time gives each its `start`."""

    lead: Lead
    values: Integers
    start: int = 0


def scaled_lead(name: str, microvolts_per_count: float, zero_microvolts: float = 0.0) -> Lead:
    """A lead in mV, or one of bare counts if the cart gives its step as 0."""
    if not microvolts_per_count:
        return Lead(name)
    return Lead(name, 1000 / microvolts_per_count, -zero_microvolts / microvolts_per_count + 0.0)


def laid_out(traces: Sequence[Trace], rate_hz: float) -> Recording:
    """One row for each lead. Wherever a lead was not recorded, it is a gap."""
    if not (traces := [trace for trace in traces if len(trace.values)]):
        raise FormatError("it holds no rhythm strip; export it again with the waveforms")
    first = min(trace.start for trace in traces)
    length = max(trace.start + len(trace.values) for trace in traces) - first
    leads = tuple(dict.fromkeys(trace.lead for trace in traces))
    check_not_hollow(sum(len(trace.values) for trace in traces), length * len(leads))
    peak = max(max(int(trace.values.max()), -1 - int(trace.values.min())) for trace in traces)
    if peak >= 2**31:
        raise FormatError(f"it holds the value {peak}, which cannot be a sample")
    samples = allocate(len(leads), length, peak.bit_length() + 1)
    recorded = np.zeros(samples.shape, bool)
    for trace in traces:
        where = leads.index(trace.lead), slice(at := trace.start - first, at + len(trace.values))
        samples[where], recorded[where] = trace.values, True
    off = samples == NO_SAMPLE
    samples[off] = 0
    gaps = [
        Gap(start, stop, "leads_off" if mask is off else "lost", row)
        for mask in (~recorded, off)
        for row in range(len(leads))
        for start, stop in spans(mask[row]).tolist()
    ]
    return Recording(samples, rate_hz, leads, gaps=merge_gaps(gaps))


def patient_of(identifier: str, names: Sequence[str], born: date | None, sex: str) -> Patient:
    """`names` are the family, given and middle ones."""
    name = "^".join(" ".join(part.replace("^", " ").split()) for part in names).rstrip("^")
    return Patient(identifier.strip(), name, born, _SEXES.get(sex.strip().lower(), ""))


def day_of(year: int, month: int, day: int) -> date | None:
    try:
        return date(year, month, day)
    except (ValueError, OverflowError):
        return None


@contextmanager
def refusing_damage(format_name: str) -> Iterator[None]:
    """A field that is absent, too short or not a number means that the file is damaged."""
    try:
        yield
    except FormatError:
        raise
    except (ValueError, LookupError, ArithmeticError, struct_error) as error:
        raise FormatError(
            f"it is {format_name}, but cut short or damaged; export it again"
        ) from error
