"""The .info text that PhysioNet puts beside a MATLAB export."""

import re

from leadwire.codecs.files.names import COUNTS, in_ascii, shortest, volt_unit
from leadwire.codecs.files.text.cells import NUMBER
from leadwire.codecs.recording import Lead, Recording
from leadwire.dsp.errors import FormatError

_RATE = re.compile(rf"Sampling frequency:\s*({NUMBER})", re.I)
_ROW = re.compile(rf"^ *\d+\s+(.*?)\s+({NUMBER})\s+({NUMBER})[ \t]+(\S+)\s*$", re.M)


def parse(text: str) -> tuple[float, tuple[Lead, ...]]:
    """The rate and the leads."""
    text = "\n".join(line[:500] for line in text.splitlines())
    rate, rows = _RATE.search(text), _ROW.findall(text)
    if not (rate and rows):
        raise FormatError("its .info lacks the rate or the signals; get it again, or remove it")
    return float(rate[1]), tuple(_lead(n, float(g), float(b), unit) for n, g, b, unit in rows)


def encode(recording: Recording, name: str) -> str:
    minutes, seconds = divmod(round(recording.duration_s), 60)
    lines = [
        f"Source: record {in_ascii(name)}",
        f"val has {len(recording.leads)} rows (signals) and {recording.length} columns"
        " (samples/signal)",
        f"Duration: {minutes:5}:{seconds:02}",
        f"Sampling frequency: {shortest(recording.rate_hz)} Hz"
        f"  Sampling interval: {1 / recording.rate_hz:.10g} sec",
        "Row\tSignal\tGain\tBase\tUnits",
    ]
    for row, lead in enumerate(recording.leads, 1):
        unit = COUNTS if lead.gain is None else in_ascii(lead.unit).replace(" ", "_")
        scale = f"{shortest(lead.gain or 1)}\t{shortest(lead.baseline)}"
        lines.append(f"{row}\t{in_ascii(lead.name)}\t{scale}\t{unit}")
    return "\n".join([*lines, "", "A value in its unit is (val - Base) / Gain.", ""])


def _lead(name: str, gain: float, baseline: float, unit: str) -> Lead:
    if gain == 0 or (gain, unit) == (1, COUNTS):
        return Lead(name, None, baseline)
    return Lead(name, gain, baseline, volt_unit(unit) or unit)
