"""A copy of a capture that grows on disk, and so outlives a kill or a power cut."""

import contextlib
import logging
import os
from collections.abc import Iterator
from itertools import count
from pathlib import Path

from leadwire.codecs.files.table.writer import log_heading, log_lines
from leadwire.codecs.recording import Recording

log = logging.getLogger(__name__)

SUFFIX = ".partial.txt"  # a log has no length or footer to put right, so it is whole at any time
SYNC_S = 1.0  # of signal; the most that a power cut takes, and gentle on an SD card


class Journal:
    """One log for each run, beside `path`. A disk that fails does not end the capture."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._logs: list[Path] = []
        self._unsynced_s = 0.0
        self._failed = False

    def begin(self, piece: Recording) -> None:
        """Open a log for the run that will start with `piece`."""
        stem = self._path.stem
        names = (f"{stem}_{n}{SUFFIX}" if n > 1 else stem + SUFFIX for n in count(1))
        with self._surviving():
            free = next(path for path in map(self._path.with_name, names) if not path.exists())
            with free.open("xb") as file:
                self._logs.append(free)
                file.write(log_heading(piece))
            self._failed, self._unsynced_s = False, SYNC_S
            log.info("Until it is saved, the signal is kept in %s.", free)

    def add(self, piece: Recording) -> None:
        if self._failed:  # after a hole, the rest would be at the wrong time
            return
        with self._surviving(), self._logs[-1].open("r+b") as file:
            file.seek(0, os.SEEK_END)
            file.writelines(log_lines(piece))
            self._unsynced_s += piece.duration_s
            if self._unsynced_s >= SYNC_S:
                file.flush()
                os.fsync(file.fileno())
                self._unsynced_s = 0.0

    def discard(self) -> None:
        """For when the capture has been saved."""
        for path in self._logs:
            with contextlib.suppress(OSError):
                path.unlink()

    @contextlib.contextmanager
    def _surviving(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            self._failed = True
            log.warning(
                "Cannot write in %s (%s); the signal is only in memory until it is saved.",
                *(self._path.parent, error.strerror or error),
            )
