"""The newest seconds of the main lead, kept so that the link can take them as it has room."""

import math
import threading
from dataclasses import dataclass, replace

import numpy as np

from leadwire.codecs.wire.layers import MAX_TEXT, RUN_BYTES, Preview
from leadwire.codecs.wire.messages import Flags
from leadwire.codecs.wire.preview import GRAIN, RATE_HZ, pack_preview
from leadwire.dsp.arrays import Floats
from leadwire.node.edge.cutter import Piece
from leadwire.node.edge.watch import Report

STALE_S = 9.0  # older signal is not worth a preview
BAND_HZ = 46.0  # where the low-pass has fallen by half, which leaves 40 Hz nearly whole
REACH_S = 0.06  # of that filter, to either side


@dataclass
class _Run:
    token: bytes
    rate_hz: float
    first_sample: int  # of `pieces`
    pieces: list[Piece]
    next_position: int  # the first value that has not been sent

    @property
    def stop_sample(self) -> int:
        return self.pieces[-1].first_sample + self.pieces[-1].recording.length

    def span(self) -> tuple[int, int]:
        """The positions that are ready and unsent, in whole grains."""
        reach_s = 0 if Flags.LAST in self.pieces[-1].flags else REACH_S
        ready = int((self.stop_sample / self.rate_hz - reach_s) * RATE_HZ)
        oldest = max(ready - STALE_S * RATE_HZ, self.first_sample / self.rate_hz * RATE_HZ)
        start = max(self.next_position, int(np.ceil(oldest)))
        return start, start + max(0, ready - start) // GRAIN * GRAIN


class Previewer:
    """Fed by the recorder's thread, and drawn on by the sender's."""

    def __init__(self) -> None:
        self.newest_s = -math.inf  # when the last live ECG was acquired
        self._runs: list[_Run] = []  # the present one, after any that still has something unsent
        self._lead: str | None = None
        self._state = ""
        self._heart_rate_bpm: float | None = None
        self._lock = threading.Lock()

    def feed(self, piece: Piece, heart_rate_bpm: float | None) -> None:
        recording, self._heart_rate_bpm = piece.recording, heart_rate_bpm
        if Flags.LIVE not in piece.flags or recording.kind != "ecg" or not recording.length:
            return
        self.newest_s = piece.acquired_s
        with self._lock:
            if not self._runs or self._runs[-1].token != piece.run:
                self._runs = [*self._runs[-1:], _Run(piece.run, recording.rate_hz, 0, [], 0)]
            run = self._runs[-1]
            run.pieces.append(piece)
            while piece.acquired_s - run.pieces[0].acquired_s > STALE_S + 1:
                del run.pieces[0]
            run.first_sample = run.pieces[0].first_sample
            if piece.acquired_s - self._runs[0].pieces[-1].acquired_s > STALE_S:
                del self._runs[0]

    def note(self, piece: Piece, report: Report) -> None:
        """Take the state and the best lead from the report on a segment."""
        found, recording = report.findings, piece.recording
        now = {each.kind for each in found.episodes if each.end_s > recording.duration_s - 1}
        self._state = "leads_off" if "leads_off" in now else "noisy" if "noise" in now else ""
        main = recording.main_lead if recording.kind == "ecg" else 0
        # The lead changes only when the usual one is of no use, or the trace would keep jumping.
        usual = np.nan_to_num(recording.signal(main))
        lead = main if np.ptp(usual) or found.lead is None else found.lead
        self._lead = recording.leads[lead].name

    @property
    def unsent_s(self) -> float:
        with self._lock:
            spans = [run.span() for run in self._runs]
        if len(spans) > 1 and spans[0][1] > spans[0][0]:
            return STALE_S  # the end of a run will grow no longer
        return (spans[-1][1] - spans[-1][0]) / RATE_HZ if spans else 0.0

    def take(self, bytes_per_s: float, longest_s: float) -> Preview | None:
        with self._lock:
            run = next((run for run in self._runs if run.span()[1] > run.span()[0]), None)
            if run is None:
                return None
            (start, stop), pieces = run.span(), list(run.pieces)
            stop = run.next_position = min(stop, start + int(longest_s * RATE_HZ) // GRAIN * GRAIN)
        last = pieces[-1]
        names = [lead.name for lead in last.recording.leads]
        lead = names.index(self._lead) if self._lead in names else last.recording.main_lead
        signal = np.concatenate([piece.recording.signal(lead) for piece in pieces])
        at = np.arange(start, stop) / RATE_HZ * run.rate_hz - pieces[0].first_sample
        packed = pack_preview(_at(signal, run.rate_hz, at), round(bytes_per_s * len(at) / RATE_HZ))
        after_s = (last.first_sample + last.recording.length) / run.rate_hz - stop / RATE_HZ
        preview = Preview(
            run.token[:RUN_BYTES],
            start,
            last.acquired_s - after_s,
            "".join(filter(str.isprintable, names[lead]))[:MAX_TEXT],
            last.recording.leads[lead].has_millivolts,
            self._state,
            self._heart_rate_bpm,
            packed,
        )
        off = any(gap.reason == "leads_off" for gap in last.recording.gaps)
        return replace(preview, state="leads_off", heart_rate_bpm=None) if off else preview

    def give_back(self, preview: Preview) -> None:
        """It was lost on the way. What is not stale by now goes again."""
        with self._lock:
            for run in self._runs:
                if run.token.startswith(preview.run):
                    run.next_position = min(run.next_position, preview.position)


def _at(signal: Floats, rate_hz: float, at: Floats) -> Floats:
    """The low-passed signal at fractional indices, by a windowed sinc about each."""
    reach = max(2, int(REACH_S * rate_hz))
    indices = np.rint(at).astype(int)[:, None] + np.arange(-reach, reach + 1)
    offsets = indices - at[:, None]
    band = min(2 * BAND_HZ / rate_hz, 1.0)
    weights = np.sinc(band * offsets) * np.cos(np.pi * offsets / (2 * reach + 1)) ** 2
    values = signal[indices.clip(0, len(signal) - 1)]
    smooth: Floats = (weights * values).sum(axis=1) / weights.sum(axis=1)
    return smooth
