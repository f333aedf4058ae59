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
_COLUMNS = np.arange(windows.LENGTH, dtype=np.float32)


def delineate(source: Source, beats: Integers) -> Waves:
    weights = network.load("waves")
    points, p_chance = np.empty((len(beats), len(POINTS))), np.empty(len(beats))
    for batch, core in windows.batches(beats, source.rate_hz, NEIGHBOURS):
        inputs = network_inputs(windows.cut(source, beats[batch]))[core]
        columns, chances = _decode(network.unet(weights, inputs.transpose(1, 2, 0).copy()))
        columns[chances[:, 0] < 0.5, P_WAVE] = np.nan
        columns[chances[:, 1] < 0.5, T_WAVE] = np.nan
        offsets = (columns - windows.ANCHOR) * (source.rate_hz / windows.RATE_HZ)
        points[batch][core] = beats[batch][core, None] + offsets
        p_chance[batch][core] = chances[:, 0]
    return Waves(points, p_chance)


def network_inputs(rows: Floats) -> Floats:
    """Each window beside the mean of its like neighbours, both with the QRS compressed."""
    shapes, index = windows.unit_rows(rows[:, QRS]), np.arange(len(rows))
    likeness = np.square(np.square(np.maximum(shapes @ shapes.T, 0)))
    likeness *= np.abs(index[:, None] - index) <= NEIGHBOURS
    own = rows / (np.ptp(rows[:, QRS], axis=1, keepdims=True) + np.float32(1e-20))
    own = own.clip(-8, 8)
    usual = likeness @ own / (likeness.sum(axis=1, keepdims=True) + np.float32(1e-20))
    both = np.stack([own, usual]).transpose(1, 2, 0)
    compressed: Floats = 4 * both / np.sqrt(0.1 + np.abs(both))
    return compressed


def _decode(logits: Floats) -> tuple[Floats, Floats]:
    """The column of each point, and the chances of a P and a T wave."""
    odds = network.softmax(logits[:, 2:].reshape(windows.LENGTH, len(POINTS), -1), axis=0)
    columns = np.tensordot(_COLUMNS, odds, 1)
    # The mean suits a boundary, but would put the peak of a two-humped wave in its valley.
    columns[PEAKS] = odds[:, PEAKS].argmax(axis=0)
    return columns.T, network.sigmoid(logits[windows.ANCHOR // network.FRAME, :2]).T
