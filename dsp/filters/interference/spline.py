"""Whittaker's smoother: the curve that best trades closeness to weighted samples for smoothness."""

import math

import numpy as np
from scipy.linalg import solveh_banded

from leadwire.dsp.arrays import Floats


def solve(weights: Floats, stiffness: Floats | float, order: int, sides: Floats) -> Floats:
    """Solve (W + DᵀSD) x = sides, D being differences of `order`. With W·y, x is the curve."""
    length = len(weights)
    taps = [(-1) ** step * math.comb(order, step) for step in range(order + 1)]
    diagonals = np.zeros((order + 1, length))
    diagonals[0] = weights
    for first in range(order + 1):
        for second in range(first, order + 1):
            term = stiffness * taps[first] * taps[second]
            diagonals[second - first, first : length - order + first] += term
    return np.asarray(solveh_banded(diagonals, sides, lower=True, check_finite=False))
