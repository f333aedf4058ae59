"""What the caller of `read` asked for, and how a reader picks channels by it."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from leadwire.codecs.files.blocks import Progress, only, unwatched
from leadwire.codecs.recording import Kind, Recording
from leadwire.dsp.errors import FormatError
from leadwire.dsp.leads import is_ecg, is_eeg

log = logging.getLogger(__name__)

MAX_DOCUMENT_BYTES = 2**27
NAMES_SHOWN = 8  # keeps a message about a 64-channel file to one line


@dataclass(frozen=True)
class Request:
    """A file to read, with what the user supplied in case the file does not say."""

    path: Path
    rate_hz: float | None = None
    gain: float | None = None
    lead_names: tuple[str, ...] = ()
    columns: tuple[str, ...] = ()
    kind: Kind | None = None
    progress: Progress = unwatched

    def warn(self, message: str) -> None:
        log.warning("%s: %s", self.path.name, message)

    def whole(self, format_name: str) -> bytes:
        """The file's bytes, for a format that cannot be read a block at a time."""
        if self.path.stat().st_size > MAX_DOCUMENT_BYTES:
            raise FormatError(
                f"it is {format_name} of over {MAX_DOCUMENT_BYTES >> 20} MB; export it as EDF"
            )
        return self.path.read_bytes()

    def needed_rate_hz(self, cause: str = "it has no times and no sampling rate") -> float:
        if self.rate_hz is None:
            raise FormatError(f"{cause}; give the rate with --rate HZ")
        return self.rate_hz

    def named(self, names: Sequence[str], in_full: Sequence[str] = ()) -> list[int]:
        """Where the columns that were asked for are, by name or by number from 0."""
        folded = [name.strip(" .").casefold() for name in (*names, *in_full)]
        chosen = []
        for column in self.columns:
            if column in names:
                chosen.append(names.index(column))
            elif column.strip(" .").casefold() in folded:
                chosen.append(folded.index(column.strip(" .").casefold()) % len(names))
            elif column.isdecimal() and int(column) < len(names):
                chosen.append(int(column))
            else:
                known = listed([f"{at} {name}".strip() for at, name in enumerate(names)])
                raise FormatError(f"it has no column {column!r}; give --column one of: {known}")
        return chosen

    def channels(self, names: Sequence[str], rates_hz: Sequence[float] = ()) -> list[int]:
        """The channels to read. A recording has one rate, so those at other rates are left out."""
        rates_hz = rates_hz or [1.0] * len(names)
        if chosen := self.named(names):
            if len({rates_hz[at] for at in chosen}) > 1:
                rates = listed([f"{names[at]} at {rates_hz[at]:g} Hz" for at in chosen])
                raise FormatError(f"the rates differ ({rates}); give --column those of one rate")
            return chosen
        wanted = is_eeg if self.kind == "eeg" else is_ecg
        likely = [rate for name, rate in zip(names, rates_hz, strict=True) if wanted(name)]
        likely = likely or list(rates_hz)
        rate_hz = max(set(likely), key=lambda rate: (rate * likely.count(rate), rate))
        if others := [names[at] for at, rate in enumerate(rates_hz) if rate != rate_hz]:
            self.warn(f"left out {listed(others)}: not at {rate_hz:g} Hz; pick them with --column")
        return [at for at, rate in enumerate(rates_hz) if rate == rate_hz]

    def picked_from(self, recording: Recording) -> Recording:
        """The leads that were asked for, out of a recording that had to be read whole."""
        if not (chosen := self.named([lead.name for lead in recording.leads])):
            return recording
        return only(recording, chosen)


def listed(names: Sequence[str]) -> str:
    more = f" and {len(names) - NAMES_SHOWN} more" if len(names) > NAMES_SHOWN else ""
    return ", ".join(names[:NAMES_SHOWN]) + more
