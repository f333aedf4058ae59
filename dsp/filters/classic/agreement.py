"""The blind optimal moving average as it was published.

The noisy signal is smoothed in two unrelated ways, by a moving average of m samples and by a
straight line through each run of n > m, and the m of the pair that agrees best is taken. The one
departure: the authors pick among the local minima by looking at the clean signal, and this takes
the lowest.
"""

import numpy as np

from leadwire.dsp.arrays import Floats
from leadwire.dsp.filters.average import WIDEST, moving_average, odd_widths
from leadwire.dsp.filters.samples import cells

LONGEST_RUN = 4  # times m; longer lines only agree worse
MOST_SAMPLES = 2**16  # from the middle of a longer signal


def agreed_width(values: Floats) -> int:
    """The m at which the two smoothings differ least, by mean absolute error."""
    values = values[max(len(values) - MOST_SAMPLES, 0) // 2 :][:MOST_SAMPLES]
    values = values - values.mean()
    widths = _up_to_plateau(values)
    if len(widths) == 1:
        return 1
    lines = {run: _lines(values, run) for run in odd_widths(LONGEST_RUN * widths[-1])[1:]}
    errors = []
    for width in widths[1:]:
        average = moving_average(values, width)
        errors += [
            (np.abs(average[: len(line)] - line).mean(), width)
            for run, line in lines.items()
            if width < run <= LONGEST_RUN * width
        ]
    return min(errors)[1]


def _up_to_plateau(values: Floats) -> list[int]:
    """The widths up to m′, where the average's mean absolute value stops falling.

    It never quite stops: it falls ever slower as the noise goes, and faster once the signal does.
    """
    widths, slowest = [1], np.inf
    size = np.abs(values).mean()
    for width in odd_widths(min(WIDEST, len(values) // (2 * LONGEST_RUN)))[1:]:
        size, before = np.abs(moving_average(values, width)).mean(), size
        fall = (before - size) / np.log(width / widths[-1])
        if fall >= slowest:
            break
        widths.append(width)
        slowest = fall
    return widths


def _lines(values: Floats, run: int) -> Floats:
    rows = cells(values, run)
    time = np.arange(run) - (run - 1) / 2
    slopes = rows @ time / (time @ time)
    return np.asarray(rows.mean(axis=1, keepdims=True) + np.outer(slopes, time)).ravel()
