"""A virtual board that can be unplugged, with a record of all that it sent."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from leadwire.codecs.recording import Lead, Recording
from leadwire.device.virtual import VirtualBoard
from leadwire.dsp import signals
from leadwire.node.store.database import Store
from leadwire.node.store.runs import find_runs
from leadwire.node.store.signal import read_signal

PATIENT_ID = "SOAK-BED"
RATE_HZ, GAIN = 250, 200
SNR_DB = 30.0  # the noise makes each stretch unlike any other
IN_THE_CABLE = RATE_HZ  # samples that may be sent but not yet read, when the reading stops


class Bed:
    def __init__(self, port: Path) -> None:
        self.port = port
        ecg = GAIN * signals.ecg(60, RATE_HZ, np.random.default_rng(0))
        self._ecg = Recording(np.round(ecg).astype(np.int16)[None], RATE_HZ, (Lead("II", GAIN),))
        self._boards: list[VirtualBoard] = []
        self._unread: list[slice] = []

    def plug(self) -> None:
        seed = len(self._boards)
        board = VirtualBoard(self._ecg, keep=True, rate_hz=RATE_HZ, snr_db=SNR_DB, seed=seed)
        self._boards.append(board)
        self.port.symlink_to(board.port)

    def unplug(self) -> None:
        self.port.unlink(missing_ok=True)
        self._boards[-1].close()

    @contextmanager
    def unread(self) -> Iterator[None]:
        """An edge that is frozen cannot record what the board sends meanwhile."""
        start = sum(map(len, self._sent()))
        yield
        stop = sum(map(len, self._sent()))
        self._unread.append(slice(max(0, start - IN_THE_CABLE), stop + IN_THE_CABLE))

    def compare(self, store: Store) -> tuple[int, int, int]:
        """Samples that were sent, that are lost, and that are stored but were never sent."""
        pluggings = self._sent()
        sent = np.concatenate(pluggings)
        arrived, altered, everything = np.zeros(len(sent), bool), 0, sent.tobytes()
        for stretch in _stored(store):
            if (at := everything.find(stretch.tobytes())) < 0:
                altered += len(stretch)
            else:
                arrived[at // sent.itemsize :][: len(stretch)] = True
        for unread in self._unread:
            arrived[unread] = True
        lost = 0
        for its in np.split(arrived, np.cumsum([len(each) for each in pluggings[:-1]], dtype=int)):
            # Recording begins once the edge has recognised the board.
            lost += int((~its[its.argmax() if len(its) else 0 : -IN_THE_CABLE]).sum())
        return len(sent), lost, altered

    def _sent(self) -> list[NDArray[np.int16]]:
        return [
            np.array([value for frame in board.frames for value in frame.samples], np.int16)
            for board in self._boards
        ]


def _stored(store: Store) -> Iterator[NDArray[np.int16]]:
    """Each stretch between gaps."""
    with store.reading() as db:
        for run in find_runs(db, patient_id=PATIENT_ID):
            signal = read_signal(db, run, run.first_sample, run.stop_sample)
            edges = np.flatnonzero(np.diff(np.r_[True, signal.missing(0), True]))
            for start, stop in edges.reshape(-1, 2):
                yield signal.samples[0, start:stop].astype(np.int16)
