"""One pass of the beat network over a lead: its beats, and what each moment looks like."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from leadwire.dsp.arrays import Integers, spans
from leadwire.dsp.ecg import intervals, network
from leadwire.dsp.ecg.beats import peaks, trace
from leadwire.dsp.ecg.beats.pieces import Piece, pieces
from leadwire.dsp.ecg.network import FRAME, GRAIN
from leadwire.dsp.ecg.source import Source

BEAT, FIBRILLATION, NOISE, CLASSES = 0, 1, 2, slice(3, None)  # the network's outputs
GROUP_GRAINS = 1400  # run together: enough to hide the cost of calls, few enough for the cache
ROUNDING = 2e-5  # of the offset: what single precision makes of a flat line is well below it
SEAM_S = 0.05  # both pieces report a beat this near their seam, and the likelier one stays

# `height` and `swing` are peak to peak, in the signal's unit; the rest are chances or log-odds.
BEAT_ROW = np.dtype(
    [("sample", "i8"), ("chance", "f4"), ("height", "f4"), ("noise", "f4"), ("classes", "f4", 5)]
)
GRAIN_ROW = np.dtype(
    [("start", "i8"), ("swing", "f4"), ("beat", "f4"), ("vf", "f4"), ("noise", "f4")]
)
Table = np.ndarray[tuple[int], np.dtype[np.void]]


@dataclass(frozen=True, eq=False)
class Scan:
    beats: Table  # of BEAT_ROW
    grains: Table  # of GRAIN_ROW: about a quarter of a second each, covering the whole signal
    edges: Integers  # where each grain starts, and the last one ends

    def convincing(
        self, field: str, grains: int, sure: float, goes_on: float, bridging: float = 0
    ) -> Integers:
        """The `[start, stop)` of each stretch in which a chance stays above `goes_on`, provided
        that somewhere in it the mean over so many `grains` is above `sure`."""
        chance = self.grains[field]
        if len(chance) < grains or chance.max() < sure:
            return intervals.NONE
        means = np.convolve(chance, np.full(grains, 1 / grains), "valid")
        seeds = self.edges[np.flatnonzero(means > sure) + grains // 2, None] + (0, 1)
        likely = intervals.union(self.edges[spans(chance > goes_on)], bridging=bridging)
        return likely[intervals.overlaps(likely[:, 0], likely[:, 1], seeds)]


def scan(source: Source) -> Scan:
    parts = [_scan_group(source, group) for group in _groups(pieces(source))]
    beats = np.concatenate([np.empty(0, BEAT_ROW), *(part[0] for part in parts)])
    grains = np.concatenate([np.empty(0, GRAIN_ROW), *(part[1] for part in parts)])
    beats = beats[np.argsort(beats["sample"], kind="stable")]
    beats = beats[peaks.spaced(beats["sample"] / source.rate_hz, beats["chance"])]
    return Scan(beats, grains, np.append(grains["start"], len(source)))


def _groups(every: list[Piece]) -> Iterator[list[Piece]]:
    first = size = 0
    for index, piece in enumerate(every, 1):
        size += len(piece.grid)
        if size >= GROUP_GRAINS or index == len(every):
            yield every[first:index]
            first, size = index, 0


def _scan_group(source: Source, group: list[Piece]) -> tuple[Table, Table]:
    """Runs the pieces end to end; their margins keep each from disturbing the next."""
    grid = np.concatenate([piece.grid for piece in group])
    bounds = [(piece.start, piece.stop) for piece in group]
    start, stop = np.repeat(bounds, [len(piece.grid) for piece in group], axis=0).T
    size = trace.grain_samples(source.rate_hz)

    resampled = source.cut(trace.resampler(source.rate_hz), grid)
    levelled = trace.level(resampled)
    rounding = ROUNDING * float(np.abs(resampled[:, 0]).mean()) + 1e-20
    inputs = trace.normalise(levelled, rounding).reshape(-1, 1, 1)
    logits = network.unet(network.load("beats"), inputs)[..., 0].T
    chances = network.sigmoid(np.ascontiguousarray(logits[: NOISE + 1]))

    frames, chance = peaks.likely_frames(chances[BEAT], chances[NOISE])
    exact, height = peaks.summits(levelled.ravel(), frames)
    home = (exact // GRAIN).astype(int)
    beats = np.empty(len(frames), BEAT_ROW)
    beats["sample"] = np.round(grid[home] + exact % GRAIN * size / GRAIN)
    beats["chance"], beats["height"] = chance, height
    before = frames.astype(int)
    beats["noise"] = chances[NOISE, before]
    beats["classes"] = (logits[CLASSES, before] + logits[CLASSES, before + 1]).T / 2
    seam = SEAM_S * source.rate_hz
    low, high = np.maximum(start[home] - seam, 0), np.minimum(stop[home] + seam, len(source))

    grains = np.empty(len(grid), GRAIN_ROW)
    grains["start"] = np.maximum(grid, start)
    grains["swing"] = np.ptp(np.ascontiguousarray(levelled.T), axis=0)
    sums = chances.reshape(len(chances), len(grid), -1) @ np.ones(GRAIN // FRAME, np.float32)
    grains["beat"] = sums[BEAT]
    grains["vf"], grains["noise"] = sums[[FIBRILLATION, NOISE]] * (FRAME / GRAIN)
    return (
        beats[(low <= beats["sample"]) & (beats["sample"] < high)],
        grains[(grid + size > start) & (grid < stop)],
    )
