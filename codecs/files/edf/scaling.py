"""Gain, baseline and rate, which EDF states through numbers of at most eight characters."""

import math
import re
from dataclasses import replace
from fractions import Fraction

import numpy as np

from leadwire.codecs.files.edf.header import NUMBER_CHARACTERS, Channel, number
from leadwire.codecs.files.names import COUNTS, in_ascii, shortest, volt_unit
from leadwire.codecs.recording import Lead
from leadwire.dsp.arrays import Floats
from leadwire.dsp.errors import FormatError

RECORD_BYTES = 61_440  # the most that the specification recommends
LONGEST_EXACT_S = 10  # a longer record would buy an exact rate with a lot of padding
CLOSE_ENOUGH = 3e-8  # 3 ms in a day
CANDIDATES = 2**15  # digital limits tried at each end
_EXACT = re.compile(r"gain=(-?[\d.]+(?:e[-+]\d+)?) baseline=(-?[\d.]+(?:e[-+]\d+)?)")


def lead_of(channel: Channel, *, exactly: bool = True) -> Lead:
    """With `exactly`, figures that leadwire left in the transducer field refine the limits."""
    limits = (channel.physical_min, channel.physical_max, channel.digital_min, channel.digital_max)
    bottom, top, low, high = (number(text, f"range of {channel.label}") for text in limits)
    if bottom == top or low == high:
        return Lead(channel.label)
    ratio = (high - low) / (top - bottom)
    gain, baseline = float(ratio), float(low - bottom * ratio)
    if exactly and (stated := _EXACT.fullmatch(channel.transducer)):
        try:
            if math.isclose(float(stated[1]), gain, rel_tol=1e-2):  # nobody has rescaled it since
                gain, baseline = float(stated[1]), float(stated[2])
        except ValueError:
            pass  # then it is only a transducer's name
    if (gain, channel.unit) == (1, COUNTS):
        return Lead(channel.label, None, baseline)
    return Lead(channel.label, gain, baseline, volt_unit(channel.unit) or channel.unit or "NU")


def channel_for(lead: Lead, low: int, high: int, bits: int, width: int) -> Channel:
    """Digital limits that cover `low` to `high`, and whose physical values print most exactly."""
    edge = 2 ** (bits - 1)
    digital_min, physical_min = _limit(lead, max(low - CANDIDATES, -edge), min(low, edge - 2))
    digital_max, physical_max = _limit(
        lead, min(high + CANDIDATES, edge - 1), max(high, digital_min + 1)
    )
    if physical_min == physical_max:
        raise FormatError(f"the gain of {lead.name} is too large for EDF; write .hea")
    label, unit = in_ascii(lead.name)[:16].strip(), COUNTS if lead.gain is None else lead.unit
    limits = (physical_min, physical_max, str(digital_min), str(digital_max))
    channel = Channel(label, "", in_ascii(unit)[:8], *limits, "", str(width))
    written = lead_of(channel)
    if (written.gain, written.baseline) == (lead.gain, lead.baseline):
        return channel
    exact = f"gain={float(lead.gain or 1)!r} baseline={float(lead.baseline)!r}"
    return replace(channel, transducer=exact)


def error_in_counts(lead: Lead, channel: Channel) -> float:
    """The most by which another program's physical values will be off."""
    pairs = (
        (channel.physical_min, channel.digital_min),
        (channel.physical_max, channel.digital_max),
    )
    gain = lead.gain or 1
    return max(abs(float(value) * gain + lead.baseline - int(count)) for value, count in pairs)


def record_for(rate_hz: float, length: int, frame_bytes: int) -> tuple[int, str]:
    """Samples and seconds in a data record: the truest rate, then least padding, then about 1 s."""
    widths = np.arange(1, max(RECORD_BYTES // frame_bytes, 100) + 1)
    seconds = _printable(widths / rate_hz)
    errors = np.abs(seconds * rate_hz / widths - 1)
    exact = (errors < 1e-15) & (seconds <= LONGEST_EXACT_S)
    errors = np.where(exact, 0, errors.clip(min=CLOSE_ENOUGH))
    size = np.abs(np.log(widths / rate_hz))
    # Tiny records would be mostly time stamps, so a little padding is the better price.
    tiny = widths < min(rate_hz / 20, length, widths[-1] / 2)
    best = np.lexsort((size, -length % widths, tiny, errors))[0]
    if not errors[best] < 1e-6:
        raise FormatError(f"EDF cannot state a rate of {rate_hz:g} Hz; write .hea")
    return int(widths[best]), shortest(seconds[best])


def rate_of(width: int, record_s: str, stated_hz: float | None = None) -> float:
    """The rate of a channel; `stated_hz` if that is what the record's duration was rounded from."""
    if (seconds := number(record_s, "duration of a data record")) <= 0:
        raise FormatError(f"its data records last {record_s} s, so it has no sampling rate")
    rate_hz = float(Fraction(width) / seconds)
    return stated_hz if stated_hz and math.isclose(stated_hz, rate_hz, rel_tol=1e-6) else rate_hz


def _limit(lead: Lead, outermost: int, innermost: int) -> tuple[int, str]:
    step = 1 if innermost >= outermost else -1
    counts = np.arange(outermost, innermost + step, step)
    values = (counts - float(lead.baseline)) / (lead.gain or 1)
    printed = _printable(values)
    errors = (np.abs(printed - values) * abs(lead.gain or 1)).clip(min=1e-9)
    if not np.isfinite(errors[best := int(np.argmin(errors))]):
        raise FormatError(f"the values of {lead.name} are too large for EDF; write .hea")
    return int(counts[best]), shortest(printed[best] + 0.0)


def _printable(values: Floats) -> Floats:
    """Rounded to what fits in a field; infinite where nothing does."""
    digits = np.floor(np.log10(np.maximum(np.abs(values), 1) + 1e-7)) + 1 + (values < 0)
    scale = 10.0 ** (NUMBER_CHARACTERS - 1 - digits).clip(min=0)
    rounded = np.rint(values * scale) / scale
    return np.where((rounded > -1e7) & (rounded < 1e8), rounded, np.inf)
