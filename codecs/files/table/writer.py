"""A recording to a CSV table of physical values, or to a log of counts."""

import csv
import io
import math
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from leadwire.codecs.files.blocks import Progress, blocks, unwatched
from leadwire.codecs.files.description import describe
from leadwire.codecs.files.losses import without
from leadwire.codecs.files.names import kind_of, shortest
from leadwire.codecs.files.table.headings import Heading
from leadwire.codecs.files.table.timing import LIKELY_HZ
from leadwire.codecs.recording import Lead, Recording
from leadwire.dsp.arrays import Floats, Mask
from leadwire.dsp.errors import FormatError
from leadwire.dsp.findings import Findings

Characters = NDArray[np.uint8]  # one row a cell; 0 is no character

SPARE_DECIMALS = 4  # beyond those that tell one count from the next
LARGEST_PRINTED = 2.0**62


def write(
    recording: Recording, path: Path, findings: Findings | None, progress: Progress
) -> list[str]:
    if path.suffix.lower() == ".txt":
        _write_log(recording, path, progress)
        partly_off = any(g.reason == "leads_off" and g.lead is not None for g in recording.gaps)
        lost = without(recording, findings, "patient", "reading", "annotations", "findings")
        return lost + without(recording, None, "leads_off") * partly_off
    _write_csv(recording, path, progress)
    return without(
        recording, findings, "patient", "reading", "annotations", "leads_off", "findings"
    )


def _write_csv(recording: Recording, path: Path, progress: Progress) -> None:
    header = io.StringIO()
    csv.writer(header, lineterminator="\n").writerow(["time_s", *map(str, _headings(recording))])
    time_decimals = _decimals(recording.rate_hz, 0)
    decimals = [_decimals(lead.gain or 1, lead.baseline) for lead in recording.leads]
    with path.open("wb") as file:
        # Only with the mark does Excel take a file for UTF-8.
        file.write(
            header.getvalue().encode("utf-8" if header.getvalue().isascii() else "utf-8-sig")
        )
        for start, samples, missing in blocks(recording, progress):
            times_s = np.arange(start, start + samples.shape[1]) / recording.rate_hz
            columns = [_printed(times_s, time_decimals)]
            for lead, row, absent, places in zip(
                recording.leads, samples, missing, decimals, strict=True
            ):
                columns.append(_printed((row - float(lead.baseline)) / (lead.gain or 1), places))
                columns[-1][absent] = 0
            file.write(_lines(columns))


def _write_log(recording: Recording, path: Path, progress: Progress) -> None:
    """What a simple sketch prints, under one line that says what the numbers are."""
    with path.open("wb") as file:
        file.write(log_heading(recording))
        file.writelines(log_lines(recording, progress))


def log_heading(recording: Recording) -> bytes:
    return f"# {describe(recording, ('rate_hz', 'leads', 'start', 'kind'))}\n".encode()


def log_lines(recording: Recording, progress: Progress = unwatched) -> Iterator[bytes]:
    """Whole lines, a block at a time. Those of the next piece of signal can simply follow."""
    off = [(g.start, g.stop) for g in recording.gaps if g.reason == "leads_off" and g.lead is None]
    for start, samples, missing in blocks(recording, progress):
        columns = [_printed(row.astype(np.float64), 0) for row in samples]
        is_off = np.zeros(samples.shape[1], bool)
        for first, stop in off:
            is_off[max(first - start, 0) : max(stop - start, 0)] = True
        for column, absent in zip(columns, missing, strict=True):
            _overwrite(column, absent, b"nan")
            _overwrite(column, is_off, b"!")
        yield _lines(columns)


def _headings(recording: Recording) -> list[Heading]:
    """What concerns the whole table rides on the first lead, so that `time_s` stays plain."""
    headings = [_heading(lead) for lead in recording.leads]
    evident = LIKELY_HZ[0] <= recording.rate_hz < min(LIKELY_HZ[1], recording.length)
    if recording.rate_hz % 1 or not evident:
        headings[0].settings["rate"] = shortest(recording.rate_hz)
    if recording.start:
        headings[0].settings["start"] = recording.start.isoformat()
    if recording.kind != kind_of([lead.name for lead in recording.leads]):
        headings[0].settings["kind"] = recording.kind
    return headings


def _heading(lead: Lead) -> Heading:
    baseline = {"baseline": shortest(lead.baseline)}
    if lead.gain is None:
        return Heading(lead.name, "", baseline)
    return Heading(
        lead.name, " ".join(lead.unit.split()), {"gain": shortest(lead.gain), **baseline}
    )


def _decimals(per_unit: float, baseline: float) -> int:
    """As many as print every `(count - baseline) / per_unit` exactly, or else plenty."""
    plenty = max(math.ceil(math.log10(abs(per_unit))), 0) + SPARE_DECIMALS
    for decimals in range(plenty + 3):
        steps = [10**decimals * count / per_unit for count in (1, baseline % 1)]
        if all(math.isclose(step, round(step), rel_tol=1e-13) for step in steps):
            return decimals
    return plenty


def _printed(values: Floats, decimals: int) -> Characters:
    """Fixed-point text, a digit place at a time: several times as fast as formatting each value."""
    scaled = np.rint(np.abs(values) * 10.0**decimals)
    if scaled.max() > LARGEST_PRINTED:
        raise FormatError("a gain or baseline makes the values too large to print; write .txt")
    rest: NDArray[np.unsignedinteger[Any]] = scaled.astype(
        np.uint32 if scaled.max() < 2**32 else np.uint64
    )
    places = max(len(str(rest.max())), decimals + 1)
    text = np.zeros((places + 3, len(values)), np.uint8)
    text[0] = ((values < 0) & (rest > 0)) * ord("-")
    text[-decimals - 1] = ord(".") if decimals else 0
    for place in range(places):
        higher = rest // 10
        digit = (rest - higher * 10).astype(np.uint8) + ord("0")
        text[-1 - place - (place >= decimals)] = digit if place <= decimals else digit * (rest > 0)
        rest = higher
    return text.T


def _overwrite(column: Characters, where: Mask, word: bytes) -> None:
    column[where] = np.frombuffer(word.ljust(column.shape[1], b"\0"), np.uint8)


def _lines(columns: Sequence[Characters]) -> bytes:
    comma = np.full((len(columns[0]), 1), ord(","), np.uint8)
    text = np.hstack([part for column in columns for part in (column, comma)])
    text[:, -1] = ord("\n")
    return text.tobytes().translate(None, b"\0")
