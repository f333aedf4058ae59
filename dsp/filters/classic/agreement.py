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

STILL_FALLING = 1e-3  # the least relative fall of the mean absolute value, per sample of width
LONGEST_RUN = 4  # times m; longer lines only agree worse
MOST_SAMPLES = 2**16  # from the middle of a longer signal


def agreed_width(values: Floats) -> int:
    """The m at which the two smoothings differ least, by mean absolute error."""
    values = values[max(len(values) - MOST_SAMPLES, 0) // 2 :][:MOST_SAMPLES]
    values = values - values.mean()
    widths = odd_widths(min(WIDEST, len(values) // (2 * LONGEST_RUN)))
    lines: dict[int, Floats] = {}
    best_error, best_width = np.inf, 1
    size = float(np.abs(values).mean())
    for narrower, width in zip(widths, widths[1:], strict=False):
        average = moving_average(values, width)
        size, before = float(np.abs(average).mean()), size
        if before - size <= STILL_FALLING * (width - narrower) * before * min(1, 20 / width):
            break
        for run in odd_widths(LONGEST_RUN * width):
            if run > width:
                if run not in lines:
                    lines[run] = _lines(values, run)
                error = np.abs(average[: len(lines[run])] - lines[run]).mean()
                best_error, best_width = min((best_error, best_width), (error, width))
    return best_width


def _lines(values: Floats, run: int) -> Floats:
    rows = cells(values, run)
    time = np.arange(run) - (run - 1) / 2
    slopes = rows @ time / (time @ time)
    return np.asarray(rows.mean(axis=1, keepdims=True) + np.outer(slopes, time)).ravel()
