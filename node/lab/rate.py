"""The rate controller against the virtual board, in simulated time, as the noise is stepped."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Literal

import numpy as np

from leadwire.codecs.recording import SEGMENT_S, Recording
from leadwire.device.frames import FRAMES_PER_S, MID_SCALE
from leadwire.device.reader.acquisition import Acquisition
from leadwire.device.reader.chunks import Chunk
from leadwire.device.virtual.simulator import FIRMWARE_BAUD, Simulator
from leadwire.dsp.arrays import Floats
from leadwire.dsp.filters import choose_filter, filtered_view
from leadwire.node.edge.watch import FILTER_S

Case = Literal["converter", "in-band", "averaging"]

FIXED_RATE_HZ = 1000
SETTLE_S = 15  # a step's SNR is taken after this, or over its second half if it is short
BATCHES_PER_S = 10


@dataclass(frozen=True)
class Second:
    """What happened in one second. Powers are in counts²."""

    rate_hz: float
    samples: int
    estimate_db: float | None  # the controller's own view
    ecg_power: float
    error_power: float  # what the filtered signal differs from the noiseless one by


@dataclass(frozen=True)
class Step:
    """The outcome of one level of noise, beside a board fixed at 1 kHz."""

    start_s: int
    end_s: int
    snr_in_db: float | None
    rate_hz: float  # at the end
    changes: int
    settled_s: int
    samples: int
    snr_out_db: float
    fixed_samples: int
    fixed_snr_out_db: float


@dataclass(frozen=True)
class Experiment:
    steps: list[Step]
    adaptive: list[Second]
    fixed: list[Second]


def experiment(
    recording: Recording,
    levels_db: Sequence[float | None],
    *,
    step_s: int = 40,
    case: Case = "converter",
    lead: int = 0,
    baud: int = FIRMWARE_BAUD,
    seed: int = 0,
) -> Experiment:
    """Hold each SNR (None: no noise) for `step_s`, once with the controller and once without."""

    def run(rate_hz: int | None) -> list[Second]:
        board = Simulator(
            recording,
            lead=lead,
            seed=seed,
            baud=baud,
            averaging=case == "averaging",
            in_band=case == "in-band",
        )
        return play(board, [db for db in levels_db for _ in range(step_s)], rate_hz)

    adaptive, fixed = run(None), run(FIXED_RATE_HZ)
    steps = []
    for number, level_db in enumerate(levels_db):
        start, end = number * step_s, (number + 1) * step_s
        scored = slice(start + min(SETTLE_S, step_s // 2), end)
        rates_hz = [
            second.rate_hz for second in [adaptive[max(start - 1, 0)], *adaptive[start:end]]
        ]
        changes_s = [at + 1 for at, (a, b) in enumerate(pairwise(rates_hz)) if a != b]
        steps.append(
            Step(
                start,
                end,
                level_db,
                rates_hz[-1],
                changes=len(changes_s),
                settled_s=max(changes_s, default=0),
                samples=sum(second.samples for second in adaptive[start:end]),
                snr_out_db=snr_out_db(adaptive[scored]),
                fixed_samples=sum(second.samples for second in fixed[start:end]),
                fixed_snr_out_db=snr_out_db(fixed[scored]),
            )
        )
    return Experiment(steps, adaptive, fixed)


def play(board: Simulator, levels_db: Sequence[float | None], rate_hz: int | None) -> list[Second]:
    """Run the real reader on the board's bytes, at one level of noise for each second."""
    reader = Acquisition(baud=board.baud, rate_hz=rate_hz)
    chunks: list[Chunk] = []
    seen = []
    for second, board.snr_db in enumerate(levels_db):
        samples = 0
        for batch in range(1, BATCHES_PER_S + 1):
            now_s = second + batch / BATCHES_PER_S
            frames = [board.step() for _ in range(FRAMES_PER_S // BATCHES_PER_S)]
            samples += sum(len(frame.samples) for frame in frames)
            chunks += reader.feed(b"".join(map(board.encode, frames)), now_s)
            board.receive(reader.command(now_s))
        seen.append((frames[-1].rate_hz, samples, reader.controller.snr_db))
    ecg, error = _powers(board, chunks + reader.flush(), len(levels_db))
    return [Second(*row, ecg[at].item(), error[at].item()) for at, row in enumerate(seen)]


def snr_out_db(seconds: Sequence[Second]) -> float:
    ecg = sum(second.ecg_power for second in seconds)
    error = sum(second.error_power for second in seconds)
    return round(float(10 * np.log10(max(ecg, 1e-9) / max(error, 1e-9))), 1)


def _powers(board: Simulator, chunks: list[Chunk], seconds: int) -> tuple[Floats, Floats]:
    """For each second, the power of the noiseless ECG and of the error after the edge's filter."""
    sums = np.zeros((3, seconds))
    begins = [at for at, chunk in enumerate(chunks) if not chunk.continues]
    for begin, end in pairwise([*begins, len(chunks)]):
        rate_hz = chunks[begin].recording.rate_hz
        noisy = np.concatenate([_counts(chunk.recording) for chunk in chunks[begin:end]])
        times_s = (chunks[begin].first + np.arange(len(noisy))) / rate_hz
        clean = board.front_end.counts(times_s)
        error = _filtered(noisy, rate_hz) - clean
        known = np.isfinite(error)
        for row, weights in zip(sums, (clean**2, error**2, np.ones_like(clean)), strict=True):
            row += np.bincount(times_s[known].astype(int), weights[known], seconds)
    ecg, error = sums[:2] / sums[2].clip(1)
    return ecg, error


def _counts(recording: Recording) -> Floats:
    return np.where(recording.missing(0), np.nan, recording.samples[0] - MID_SCALE)


def _filtered(noisy: Floats, rate_hz: float) -> Floats:
    segment, look_back = round(SEGMENT_S * rate_hz), round(FILTER_S * rate_hz)
    choices = [
        (at, choose_filter(noisy[max(at + segment - look_back, 0) : at + segment], rate_hz))
        for at in range(0, len(noisy), segment)
    ]
    return filtered_view(noisy, rate_hz, choices)
