"""One pass of the beat network: the beats of some leads, and what each moment looks like.

The network reads each lead alone, and says with each frame how far it trusts that lead. The leads'
answers are averaged by that trust, so one that is flat or shaken has no say while another is clean.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from leadwire.dsp.arrays import Floats, Integers, Mask
from leadwire.dsp.ecg import network
from leadwire.dsp.ecg.beats import peaks, trace
from leadwire.dsp.ecg.network import FRAME, GRAIN
from leadwire.dsp.ecg.tables import Table, beat_row, grain_row

BEAT, FIBRILLATION, NOISE, TRUST, CLASSES = 0, 1, 2, 3, slice(4, None)  # the network's outputs
FRAMES = GRAIN // FRAME
ROUNDING = 2e-5  # of the offset: what single precision makes of a flat line is well below it
DISTRUST = 60.0  # taken off the logarithm of the trust in a lead where it was not measured
SHOWN = 0.2  # of the best lead's chance of a beat: a lead with less is doubted
CLEARER = 0.4  # in chance of noise: a lead must be so much clearer to replace the main one


@dataclass(frozen=True, eq=False)
class Window:
    """Consecutive grains of one patient. Arrays have a row for each lead."""

    first: int  # the number of its first grain
    size: int  # samples in a grain
    main: int  # the lead to measure beats on, unless another is much clearer
    grains: Floats  # at the trace's rate
    low: Floats  # the lowest raw sample in each, or NaN
    high: Floats
    missing: Mask  # which were largely not measured
    earlier: Floats  # the peaks of the grains before it
    given: Integers | None = None  # the samples of the beats, if another detector found them

    @property
    def shape(self) -> tuple[int, ...]:
        """Windows of one shape can be scanned together."""
        return *self.low.shape, self.earlier.shape[1]


def scan(windows: Sequence[Window]) -> list[tuple[Table, Table]]:
    """The grains and beats of each window. No window's answer depends on another's."""
    (leads, count), patients = windows[0].low.shape, len(windows)
    resampled = np.concatenate([window.grains for window in windows])
    levelled = trace.level(resampled)
    across = np.ascontiguousarray(levelled.transpose(2, 0, 1))
    top, bottom = across.max(axis=0), across.min(axis=0)
    peak = np.maximum(top, -bottom)
    earlier = np.concatenate([window.earlier for window in windows])
    tall = trace.heights(np.hstack([earlier, peak]))[:, -count:]
    inputs = trace.normalise(levelled, tall + ROUNDING * np.abs(resampled[..., 0]))
    logits = network.unet(network.load("beats"), inputs.reshape(patients * leads, 1, -1).T)
    logits = np.ascontiguousarray(logits.transpose(1, 2, 0)).reshape(
        -1, patients, leads, count * FRAMES
    )

    missing = np.stack([window.missing for window in windows]).repeat(FRAMES, axis=2)
    trust = network.softmax(logits[TRUST] - np.float32(DISTRUST) * missing, axis=1)
    chances = network.sigmoid((logits[:TRUST] * trust).sum(axis=2))

    grains = np.empty((patients, count), grain_row(leads))
    sums = chances.reshape(-1, patients, count, FRAMES) @ np.ones(FRAMES, np.float32)
    grains["beat"] = sums[BEAT]
    grains["vf"], grains["noise"] = sums[[FIBRILLATION, NOISE]] / FRAMES
    for name, values in (
        ("trust", trust.reshape(-1, FRAMES) @ np.full(FRAMES, 1 / FRAMES, np.float32)),
        ("peak", peak),
        ("swing", top - bottom),
        ("low", np.stack([window.low for window in windows])),
        ("high", np.stack([window.high for window in windows])),
    ):
        grains[name] = values.reshape(patients, leads, count).transpose(0, 2, 1)

    whose, frames, chance = peaks.likely_frames(chances[BEAT], chances[NOISE])
    first, size, main = np.array([(w.first, w.size, w.main) for w in windows]).T
    if (given := windows[0].given) is not None:
        exact = (given / size - first) * GRAIN
        frames = (exact / FRAME).clip(0, count * FRAMES - 1.001)
        whose, chance = np.zeros(len(given), int), np.ones(len(given))
    beats, frame = np.zeros(len(frames), beat_row(leads)), frames.astype(int)
    near = (logits[:, whose, :, frame] + logits[:, whose, :, frame + 1]) / 2  # beat, output, lead
    beats["chance"], beats["trust"] = chance, trust[whose, :, frame]
    beats["vf"], beats["noise"] = chances[FIBRILLATION:, whose, frame]
    doubt = np.maximum(network.sigmoid(near[:, NOISE]), missing[whose, :, frame])
    if leads > 1:  # a flat lead is not noisy, but it shows nothing of a beat that the others show
        around = (frame[:, None] + np.arange(-1, 3)).clip(0, count * FRAMES - 1)
        shown = network.sigmoid(logits[BEAT][whose[:, None], :, around]).sum(axis=1) + 1e-9
        doubt = np.maximum(doubt, 1 - shown / (SHOWN * shown.max(axis=1, keepdims=True)))
    beats["doubt"] = doubt
    beats["opinion"] = network.softmax(near[:, CLASSES], axis=1).transpose(0, 2, 1)
    beats["lead"] = (beats["doubt"] - CLEARER * (np.arange(leads) == main[whose, None])).argmin(1)

    traces = levelled.reshape(patients, leads, -1)
    summits, beats["heights"] = peaks.summits(traces, whose, frames)
    if given is None:
        exact = summits[np.arange(len(beats)), beats["lead"]]
    beats["sample"] = np.round((first[whose] + exact / GRAIN) * size[whose])
    home = frame // FRAMES
    beats["level"] = (resampled[..., 0] - levelled[..., 0]).reshape(patients, leads, -1)[
        whose, :, home
    ]
    beside = np.maximum(home - 1, 0)
    beats["low"] = np.fmin(grains["low"][whose, home], grains["low"][whose, beside])
    beats["high"] = np.fmax(grains["high"][whose, home], grains["high"][whose, beside])

    keep = peaks.spaced(exact / trace.RATE_HZ + whose * (count + 1), chance)
    beats, bounds = beats.compress(keep), np.searchsorted(whose[keep], np.arange(patients + 1))
    return [(grains[i], beats[bounds[i] : bounds[i + 1]]) for i in range(patients)]
