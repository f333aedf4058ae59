"""Filters compared across noise levels."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from leadwire.dsp.arrays import Floats
from leadwire.node.lab.filter_sweep import Point
from leadwire.node.plots.filters import AFTER, BEFORE, CLEAN, draw_trace

EXAMPLE_CYCLES = 4


def plot_sweep(
    points: Sequence[Point],
    example: tuple[Floats, Floats, Floats],
    rate_hz: float,
    cycle_s: float,
    path: Path,
    *,
    title: str,
) -> None:
    """Gain against the SNR going in, above the first point's clean, noisy and filtered signal."""
    figure = Figure(figsize=(10, 8), layout="constrained")
    gains, traces = figure.subplots(2, height_ratios=(3, 2))
    for number, method in enumerate(dict.fromkeys(point.method for point in points)):
        own = sorted((p.snr_in_db, p.gain_db) for p in points if p.method == method)
        gains.plot(*np.transpose(own), "o-" if number < 10 else "s--", label=method)
    gains.set(xlabel="SNR in (dB)", ylabel="Gain (dB)")
    gains.set_title(title, parse_math=False)
    gains.grid(alpha=0.25)
    gains.legend(fontsize="small", loc="upper left", bbox_to_anchor=(1, 1))
    clean, noisy, filtered = (
        row[: round(EXAMPLE_CYCLES * cycle_s * rate_hz) + 1] for row in example
    )
    draw_trace(traces, noisy, rate_hz, 0, color=BEFORE, lw=0.4, label="noisy")
    draw_trace(traces, clean, rate_hz, 0, color=CLEAN, lw=1.6, label="clean")
    draw_trace(traces, filtered, rate_hz, 0, color=AFTER, lw=1.0, label=points[0].method)
    traces.set_title(f"At {points[0].snr_in_db:g} dB: {points[0].chosen}", fontsize="medium")
    traces.legend(fontsize="small", loc="upper left", bbox_to_anchor=(1, 1))
    figure.savefig(path, dpi=120)
