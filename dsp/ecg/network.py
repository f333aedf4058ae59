"""Runs the learned models with numpy alone. `benchmarks/ecg_train.py` makes their weights."""

from collections.abc import Mapping
from functools import cache
from importlib.resources import files

import numpy as np
from numpy.lib.stride_tricks import as_strided

from leadwire.dsp.arrays import Floats, Integers

Weights = Mapping[str, Floats]

FRAME = 4  # input samples for each frame of a U-Net's output
LEVELS = 3  # times that it halves the frames
GRAIN = FRAME << LEVELS  # so its input must be a multiple of this long
FEW_ITEMS = 8  # fewer signals than this are run one by one, which is quicker
DILATIONS = (1, 1, 2, 4, 8)  # of the layers of a sequence network


@cache
def load(name: str) -> Weights:
    with (files(__package__) / "weights" / f"{name}.npz").open("rb") as file:
        return prepare(np.load(file))


def prepare(stored: Weights) -> Weights:
    """One matrix a layer, an output a row, with the bias as its last column."""
    return {
        name: np.ascontiguousarray(np.vstack([stored[name], stored[name + "_bias"]]).T, np.float32)
        for name in stored
        if not name.endswith("_bias")
    }


def perceptron(weights: Weights, rows: Floats) -> Floats:
    """A row of logits for each row of features."""
    state = rows[:, :, None]
    for name in ("first", "second"):
        state = _rectify(_convolve(weights[name], state))
    return _convolve(weights["head"], state)[:, :, 0]


def sequence(weights: Weights, rows: Floats, first: Integers, last: Integers) -> Floats:
    """A row of logits for each row, read with its neighbours from its `first` to its `last`."""
    index, first, last = np.arange(len(rows))[:, None], first[:, None], last[:, None]
    state = np.zeros((len(rows) + 1, len(weights["first"])), np.float32)  # the last row stays 0
    state[:-1] = _dense(weights["first"], rows)
    for depth, dilation in enumerate(DILATIONS):
        np.maximum(state, np.zeros(state.shape[1], np.float32), out=state)
        taps = index + (-dilation, 0, dilation)
        taps[(taps < first) | (taps > last)] = -1
        state[:-1] += _dense(
            weights[f"wide{depth}"], state.take(taps, axis=0).reshape(len(rows), -1)
        )
    return _dense(weights["head"], np.maximum(state[:-1], 0))


def unet(weights: Weights, batch: Floats) -> Floats:
    """Logits, as (frame, output, item), for a batch of signals, as (sample, channel, item)."""
    if 1 < batch.shape[2] < FEW_ITEMS:
        return np.dstack([unet(weights, batch[..., item, None]) for item in range(batch.shape[2])])
    state = _rectify(_convolve(weights["stem"], batch, stride=FRAME))
    skips = []
    for level in range(LEVELS):
        skips.append(_refine(weights[f"encode{level}"], state))
        state = _rectify(_convolve(weights[f"down{level}"], skips[-1], stride=2))
    for depth in range(sum(name.startswith("wide") for name in weights)):
        state = _refine(weights[f"wide{depth}"], state, dilation=1 << depth)
    for level in reversed(range(LEVELS)):
        skip = skips.pop()
        skip += _convolve(weights[f"up{level}"], state).reshape(skip.shape)  # two frames from one
        state = _refine(weights[f"decode{level}"], skip)
    return _convolve(weights["head"], state)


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


def _refine(matrix: Floats, state: Floats, dilation: int = 1) -> Floats:
    refined = _convolve(matrix, state, dilation=dilation)
    refined += state
    return _rectify(refined)


def _convolve(matrix: Floats, state: Floats, stride: int = 1, dilation: int = 1) -> Floats:
    """A zero-padded convolution, as matrix products with each frame's taps."""
    _, channels, items = state.shape
    windows = _windows(state, (matrix.shape[1] - 1) // channels, stride, dilation)
    if items > 1:  # a small product for each frame, whose taps lie side by side and need no copy
        product: Floats = matrix[:, :-1] @ windows
        product += matrix[:, -1:].repeat(items, axis=1)
        return product
    rows = np.empty((len(windows), matrix.shape[1]), np.float32)
    rows[:, :-1], rows[:, -1] = windows[..., 0], 1
    return (rows @ matrix.T)[..., None]


def _windows(state: Floats, taps: int, stride: int, dilation: int) -> Floats:
    """What each frame of the output reads, as (frame, tap and channel, item)."""
    length, channels, items = state.shape
    if margin := (dilation * (taps - 1) + 1 - stride) // 2:
        zeros = np.zeros((margin, channels, items), np.float32)
        state = np.concatenate([zeros, state, zeros], dtype=np.float32)
    step, *within = state.strides
    shape = length // stride, taps, channels, items
    windows = as_strided(state, shape, (stride * step, dilation * step, *within))
    return windows.reshape(shape[0], taps * channels, items)


def _rectify(state: Floats) -> Floats:
    # Against a long row of zeros numpy uses vector instructions; against the number 0 it does not.
    rows = state.reshape(state.shape[1], -1)
    np.maximum(rows, np.zeros(rows.shape[1], np.float32), out=rows)
    return rows.reshape(state.shape)
