"""Runs the learned models with numpy alone. `benchmarks/ecg_train.py` makes their weights."""

from collections.abc import Mapping
from functools import cache
from importlib.resources import files

import numpy as np

from leadwire.dsp.arrays import Floats, Integers

Weights = Mapping[str, Floats]

FRAME = 4  # input samples for each frame of a U-Net's output
LEVELS = 3  # times that it halves the frames
GRAIN = FRAME << LEVELS  # so its input must be a multiple of this long
TAPS = {"stem": 4 * FRAME, "encode": 3, "down": 4, "wide": 3, "up": 1, "decode": 3, "head": 1}
FEW_ITEMS, FEW_SHORT_ITEMS = 9, 4  # fewer signals than this are quicker run one by one
SHORT = 512  # samples
DILATIONS = (1, 1, 2, 4, 8)  # of the layers of a sequence network


@cache
def load(name: str) -> Weights:
    with (files(__package__) / "weights" / f"{name}.npz").open("rb") as file:
        return prepare(np.load(file))


def prepare(stored: Weights) -> Weights:
    """One matrix a layer, an output a row. Its inputs are followed by a 1, for the bias."""
    weights = {}
    for name in (each for each in stored if not each.endswith("_bias")):
        kind, outputs = name.rstrip("0123456789"), stored[name].shape[1]
        taps = TAPS[kind] if "stem" in stored else 1
        matrix = stored[name].astype(np.float32).reshape(taps, -1, outputs)
        if taps == 3:  # such a layer refines its input, which it thus adds to its output
            matrix[1] += np.eye(outputs)
        matrix = np.pad(matrix, ((0, 0), (0, 1), (0, 0)))
        matrix[0, -1] = stored[name + "_bias"]
        weights[name] = np.ascontiguousarray(matrix.reshape(-1, outputs).T)
    return weights


def sequence(weights: Weights, rows: Floats, first: Integers, last: Integers) -> Floats:
    """A row of logits for each row, read with its neighbours from its `first` to its `last`."""
    index, first, last = np.arange(len(rows))[:, None], first[:, None], last[:, None]
    state = np.zeros((len(rows) + 1, len(weights["first"])), np.float32)  # the last row stays 0
    state[:-1] = _dense(weights["first"], rows)
    for depth, dilation in enumerate(DILATIONS):
        np.maximum(state, np.zeros(state.shape[1], np.float32), out=state)
        taps = index + dilation * np.arange(-1, 2)
        taps[(taps < first) | (taps > last)] = -1
        state[:-1] += _dense(
            weights[f"wide{depth}"], state.take(taps, axis=0).reshape(len(rows), -1)
        )
    return _dense(weights["head"], np.maximum(state[:-1], 0))


def unet(weights: Weights, batch: Floats) -> Floats:
    """Logits, as (frame, output, item), for a batch of signals, as (sample, channel, item)."""
    if 1 < batch.shape[2] < (FEW_SHORT_ITEMS if len(batch) < SHORT else FEW_ITEMS):
        return np.dstack([unet(weights, batch[..., item, None]) for item in range(batch.shape[2])])
    state = _blank(*batch.shape)
    state[1:-1, :-1] = batch
    state, skips = _layer(weights["stem"], state, stride=FRAME), []
    for level in range(LEVELS):
        skips.append(_layer(weights[f"encode{level}"], state))
        state = _layer(weights[f"down{level}"], skips[-1], stride=2)
    for depth in range(sum(name.startswith("wide") for name in weights)):
        state = _layer(weights[f"wide{depth}"], state, dilation=1 << depth)
    for level in reversed(range(LEVELS)):
        skip = skips.pop()
        within = skip[1:-1, :-1]
        within += _convolve(weights[f"up{level}"], state[1:-1]).reshape(within.shape)  # two a frame
        state = _layer(weights[f"decode{level}"], skip)
    return _convolve(weights["head"], state[1:-1])


def sigmoid(logits: Floats) -> Floats:
    chances: Floats = 0.5 + 0.5 * np.tanh(0.5 * logits)
    return chances


def softmax(logits: Floats, axis: int = -1) -> Floats:
    odds: Floats = np.exp(logits - logits.max(axis=axis, keepdims=True))
    odds /= odds.sum(axis=axis, keepdims=True)
    return odds


def _dense(matrix: Floats, rows: Floats) -> Floats:
    product: Floats = rows @ matrix[:, :-1].T
    product += matrix[:, -1]
    return product


def _blank(frames: int, channels: int, items: int) -> Floats:
    """Room for a state, with a frame of zeros at either end and a last channel of ones.

    The next layer then needs no copy for its padding, and no pass of its own for its bias.
    """
    state = np.empty((frames + 2, channels + 1, items), np.float32)
    state[0] = state[-1] = 0
    state[:, -1] = 1
    return state


def _layer(matrix: Floats, state: Floats, stride: int = 1, dilation: int = 1) -> Floats:
    """A zero-padded and rectified convolution."""
    (_, channels, items), frames = state.shape, (len(state) - 2) // stride
    taps = matrix.shape[1] // channels
    if more := (dilation * (taps - 1) - 1 - stride) // 2:
        margin = state[:1].repeat(more, axis=0)
        state = np.concatenate([margin, state, margin])
    step, *within = state.strides
    strides = stride * step, dilation * step, *within
    windows = np.ndarray((frames, taps, channels, items), np.float32, state, strides=strides)
    after = _blank(frames, len(matrix), items)
    _convolve(matrix, windows.reshape(frames, -1, items), after[1:-1, :-1])
    # Against a long row of zeros numpy uses vector instructions; against the number 0 it does not.
    rows = after.reshape(len(matrix) + 1, -1)
    np.maximum(rows, np.zeros(rows.shape[1], np.float32), out=rows)
    return after


def _convolve(matrix: Floats, windows: Floats, out: Floats | None = None) -> Floats:
    """`windows` holds what each frame reads, as (frame, tap and channel, item)."""
    if out is None:
        out = np.empty((len(windows), len(matrix), windows.shape[2]), np.float32)
    if windows.shape[2] > 1:  # a small product for each frame, whose taps need no copy
        np.matmul(matrix, windows, out=out)
    else:
        np.matmul(np.ascontiguousarray(windows[..., 0]), matrix.T, out=out[..., 0])
    return out
