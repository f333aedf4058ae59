"""The default delineator: a small U-Net that reads one beat at a time."""

import numpy as np

from leadwire.dsp.arrays import Floats, Integers
from leadwire.dsp.ecg import network
from leadwire.dsp.ecg.source import Source
from leadwire.dsp.ecg.waves import windows
from leadwire.dsp.ecg.waves.points import P_WAVE, POINTS, T_WAVE, Waves

NEIGHBOURS = 4  # beats either side that show which bumps recur and which are noise
PEAKS = [POINTS.index("p_peak"), POINTS.index("t_peak")]
QRS = windows.span(-0.08, 0.08)
_MOMENTS = np.stack([np.ones(windows.LENGTH), np.arange(windows.LENGTH)], dtype=np.float32)


def delineate(source: Source, beats: Integers) -> Waves:
    points, p_chance = np.empty((len(beats), len(POINTS))), np.empty(len(beats))
    for batch, core in windows.batches(beats, source.rate_hz, NEIGHBOURS):
        columns, chances = read(network_inputs(windows.cut(source, beats[batch]))[core])
        offsets = (present(columns, chances) - windows.ANCHOR) * (source.rate_hz / windows.RATE_HZ)
        points[batch][core] = beats[batch][core, None] + offsets
        p_chance[batch][core] = chances[:, 0]
    return Waves(points, p_chance)


def network_inputs(rows: Floats) -> Floats:
    """Each window beside the mean of its like neighbours."""
    shapes, index, own = windows.unit_rows(rows[:, QRS]), np.arange(len(rows)), scaled(rows)
    weights = kinship(shapes @ shapes.T) * (np.abs(index[:, None] - index) <= NEIGHBOURS)
    return paired(own, weights @ own / (weights.sum(axis=1, keepdims=True) + np.float32(1e-20)))


def scaled(rows: Floats) -> Floats:
    """Windows over the heights of their QRS."""
    own: Floats = rows / (np.ptp(rows[..., QRS], axis=-1, keepdims=True) + np.float32(1e-20))
    return own.clip(-8, 8, out=own)


def kinship(correlations: Floats) -> Floats:
    weights: Floats = np.square(np.square(np.maximum(correlations, 0)))
    return weights


def paired(own: Floats, usual: Floats) -> Floats:
    """Both with the QRS compressed, as (beat, sample, channel)."""
    both = np.stack([own, usual]).transpose(1, 2, 0)
    compressed: Floats = 4 * both / np.sqrt(0.1 + np.abs(both))
    return compressed


def present(points: Floats, chances: Floats) -> Floats:
    """The points, with NaN for those of a wave that is unlikely to be there."""
    points = points.copy()
    points[chances[:, 0] < 0.5, P_WAVE] = np.nan
    points[chances[:, 1] < 0.5, T_WAVE] = np.nan
    return points


def read(inputs: Floats) -> tuple[Floats, Floats]:
    """The column of each point, and the chances of a P and a T wave."""
    logits = network.unet(network.load("waves"), inputs.transpose(1, 2, 0))
    odds = logits[:, 2:].reshape(windows.LENGTH, len(POINTS), -1)
    odds -= odds.max(axis=0)
    np.exp(odds, out=odds)
    total, moment = (_MOMENTS @ odds.reshape(windows.LENGTH, -1)).reshape(2, len(POINTS), -1)
    columns = moment / total
    # The mean suits a boundary, but would put the peak of a two-humped wave in its valley.
    columns[PEAKS] = odds[:, PEAKS].argmax(axis=0)
    return columns.T, network.sigmoid(logits[windows.ANCHOR // network.FRAME, :2]).T
