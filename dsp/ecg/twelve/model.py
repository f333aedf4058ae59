"""Extremely randomised trees averaged with a logistic regression, run with numpy alone.

`benchmarks/twelve_train.py` makes the three that are shipped.
"""

from collections.abc import Mapping
from functools import cache
from importlib.resources import files
from typing import Any

import numpy as np
from numpy.typing import NDArray

from leadwire.dsp.arrays import Floats
from leadwire.dsp.ecg.network import sigmoid

Model = Mapping[str, NDArray[Any]]

WIDEST = 4.0  # standard deviations; a feature beyond this counts no more
LEAF_STEPS = 31  # a leaf holds each chance as a whole number up to this
TREES_SHARE = 0.6


@cache
def load(name: str) -> Model:
    with (files(__package__) / "weights" / f"{name}.npz").open("rb") as file:
        return dict(np.load(file))


def chances(model: Model, features: Floats) -> dict[str, float]:
    """The chance of each of the model's targets."""
    scores = standardised(model, features)
    # Nodes are stored depth first, so a left child follows its parent. A leaf skips by 0.
    node, skip = model["roots"], model["skip"]
    while (inner := skip[node] > 0).any():
        right = scores[model["feature"][node]] > model["threshold"][node]
        node = node + np.where(right, skip[node], 1) * inner
    trees = model["leaves"][np.cumsum(skip == 0)[node] - 1].mean(axis=0) / LEAF_STEPS
    linear = sigmoid(model["slopes"] @ scores + model["intercepts"])
    both = TREES_SHARE * trees + (1 - TREES_SHARE) * linear
    return dict(zip(model["targets"].tolist(), both.tolist(), strict=True))


def standardised(model: Model, features: Floats) -> Floats:
    return np.asarray(((features - model["mean"]) / model["deviation"]).clip(-WIDEST, WIDEST))
