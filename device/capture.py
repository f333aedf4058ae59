"""Collecting a board's chunks, and getting them to disk whatever happens."""

import logging
import tempfile
from dataclasses import replace
from itertools import count
from pathlib import Path

import numpy as np

from leadwire.codecs import files
from leadwire.codecs.recording import Gap, Recording, join
from leadwire.device.journal import Journal
from leadwire.device.reader.chunks import Chunk
from leadwire.dsp.errors import LeadwireError

log = logging.getLogger(__name__)

PIECE_S = 10  # chunks are joined up to this length, since each costs more than its samples
LONGEST_BRIDGE_S = 600  # a longer break starts another file
MOST_DRIFT_S = 0.5  # a file has one rate to give its times by, so beyond this it is corrected
RESCUE_SUFFIX = ".csv"  # holds any rate and any value


class Capture:
    """All that a board has sent: one recording, with gaps for its breaks, for each rate."""

    def __init__(self, journal: Journal | None = None) -> None:
        self._journal = journal
        self._runs: list[list[Recording]] = []
        self._ends_s: list[float] = []  # of each run, on the host's clock
        self.duration_s = 0.0

    def add(self, chunk: Chunk) -> None:
        piece = chunk.recording
        assert piece.start
        start_s = piece.start.timestamp()
        if not chunk.continues:
            self._bridge(piece, start_s)
        self._append(piece)
        self._ends_s[-1] = start_s + piece.duration_s

    def recordings(self, seconds: float | None = None) -> list[Recording]:
        """The recordings, cut to `seconds` in all."""
        recordings = []
        for recording in map(_timed, map(join, self._runs), self._ends_s):
            if seconds is not None:
                recording = recording.cut(0, max(round(seconds * recording.rate_hz), 0))
                seconds -= recording.duration_s
            recordings += [recording] if recording.length else []
        return recordings

    def latest(self, seconds: float) -> Recording | None:
        if not self._runs:
            return None
        tail = join(self._runs[-1][-2 - int(seconds // PIECE_S) :])
        return tail.cut(tail.length - round(seconds * tail.rate_hz), tail.length)

    def _bridge(self, piece: Recording, start_s: float) -> None:
        break_s = start_s - self._ends_s[-1] if self._runs else 0.0
        last = self._runs[-1][-1] if self._runs else None
        alike = last and (last.rate_hz, last.leads) == (piece.rate_hz, piece.leads)
        if not (alike and -1 < break_s <= LONGEST_BRIDGE_S):
            self._runs.append([])
            self._ends_s.append(start_s)
            if self._journal:
                self._journal.begin(piece)
        elif (lost := round(break_s * piece.rate_hz)) > 0:
            # A sketch is timed afresh when the leads go on, which leaves a moment between the runs.
            off = last and last.missing(0, "leads_off")[-1] and break_s < MOST_DRIFT_S
            gap = Gap(0, lost, "leads_off" if off else "lost")
            self._append(
                replace(
                    piece,
                    samples=np.zeros((len(piece.leads), lost), np.int16),
                    gaps=(gap,),
                    annotations=(),
                )
            )

    def _append(self, piece: Recording) -> None:
        if self._journal:
            self._journal.add(piece)
        run = self._runs[-1]
        self.duration_s += piece.duration_s
        run.append(join([run.pop(), piece]) if run and run[-1].duration_s < PIECE_S else piece)


def _timed(recording: Recording, end_s: float) -> Recording:
    assert recording.start
    lasted_s = end_s - recording.start.timestamp()
    if abs(lasted_s - recording.duration_s) <= MOST_DRIFT_S or lasted_s <= 0:
        return recording
    return replace(recording, rate_hz=round(recording.length / lasted_s, 3))


def _unused(path: Path) -> Path:
    """`path`, or if that is taken the first free one of `name_2.ext`, `name_3.ext`, ..."""
    numbered = (path.with_stem(f"{path.stem}_{n}") if n > 1 else path for n in count(1))
    return next(name for name in numbered if not name.exists())


def save(recording: Recording, path: Path) -> Path:
    """Write under a name that is free. A capture cannot be repeated, so failing that, anywhere."""
    rescue = path.with_suffix(RESCUE_SUFFIX)
    for choice in (path, rescue):
        try:
            return _write(recording, _unused(choice))
        except LeadwireError as error:
            log.warning("%s", error)
    return _write(recording, Path(tempfile.mkdtemp(prefix="leadwire-"), rescue.name))


def _write(recording: Recording, path: Path) -> Path:
    if not_kept := files.write(recording, path):
        log.info("%s does not keep: %s", path.name, "; ".join(not_kept))
    return path
