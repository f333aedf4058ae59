"""Runs the learned models with numpy alone. `benchmarks/ecg_train.py` makes their weights."""

from collections.abc import Mapping
from functools import cache
from importlib.resources import files

import numpy as np

from leadwire.dsp.arrays import Floats

Weights = Mapping[str, Floats]

FRAME = 4  # input samples for each frame of a U-Net's output
LEVELS = 3  # times that it halves the frames
GRAIN = FRAME << LEVELS  # so its input must be a multiple of this long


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
    state = rows.T[:, :, None]
    for name in ("first", "second"):
        state = _rectify(_convolve(weights[name], state))
    return _convolve(weights["head"], state)[:, :, 0].T


def unet(weights: Weights, batch: Floats) -> Floats:
    """Logits, as (output, frame, item), for a batch of signals, as (channel, sample, item)."""
    state = _rectify(_convolve(weights["stem"], batch, stride=FRAME))
    skips = []
    for level in range(LEVELS):
        skips.append(_refine(weights[f"encode{level}"], state))
        state = _rectify(_convolve(weights[f"down{level}"], skips[-1], stride=2))
    for depth in range(sum(name.startswith("wide") for name in weights)):
        state = _refine(weights[f"wide{depth}"], state, dilation=1 << depth)
    for level in reversed(range(LEVELS)):
        skip, rise = skips.pop(), _convolve(weights[f"up{level}"], state)
        skip[:, 0::2] += rise[: len(skip)]
        skip[:, 1::2] += rise[len(skip) :]
        state = _refine(weights[f"decode{level}"], skip)
    return _convolve(weights["head"], state)


def sigmoid(logits: Floats) -> Floats:
    chances: Floats = 0.5 + 0.5 * np.tanh(0.5 * logits)
    return chances


def softmax(logits: Floats, axis: int = -1) -> Floats:
    odds: Floats = np.exp(logits - logits.max(axis=axis, keepdims=True))
    odds /= odds.sum(axis=axis, keepdims=True)
    return odds


def _refine(matrix: Floats, state: Floats, dilation: int = 1) -> Floats:
    refined = _convolve(matrix, state, dilation=dilation)
    refined += state
    return _rectify(refined)


def _convolve(matrix: Floats, state: Floats, stride: int = 1, dilation: int = 1) -> Floats:
    """A zero-padded convolution, as one matrix product over the stacked taps and a row of ones."""
    channels, length, items = state.shape
    taps, frames = (matrix.shape[1] - 1) // channels, length // stride
    stacked = np.empty((matrix.shape[1], frames, items), np.float32)
    stacked[-1] = 1
    for tap in range(taps):
        shift = tap * dilation - (dilation * (taps - 1) + 1 - stride) // 2
        first = max(0, -(shift // stride))
        inside = state[:, first * stride + shift :: stride][:, : max(0, frames - first)]
        rows, last = stacked[tap * channels : (tap + 1) * channels], first + inside.shape[1]
        rows[:, first:last] = inside
        if first:
            rows[:, :first] = 0
        if last < frames:
            rows[:, last:] = 0
    product: Floats = matrix @ stacked.reshape(len(stacked), -1)
    return product.reshape(len(matrix), frames, items)


def _rectify(state: Floats) -> Floats:
    # Against an array of zeros numpy uses vector instructions; against the number 0 it does not.
    np.maximum(state, np.zeros(state.shape[1:], np.float32), out=state)
    return state
