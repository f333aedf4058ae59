"""Trials of the wheeze detectors."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from leadwire.dsp.arrays import Floats
from leadwire.dsp.findings import Findings
from leadwire.node.lab.breath import Point
from leadwire.node.plots.breath import PANELS, draw_sound


def plot_trial(
    points: Sequence[Point], example: Floats, rate_hz: float, findings: Findings, path: Path
) -> None:
    """Hits and false alarms against the level of the tone, above one of the draws."""
    figure = Figure(figsize=(10, 10.5), layout="constrained")
    panels = figure.subplot_mosaic([["rates", "rates"], *PANELS], height_ratios=(3, 2, 2, 2))
    axes = panels["rates"]
    for number, method in enumerate(dict.fromkeys(point.method for point in points)):
        own = sorted((p for p in points if p.method == method), key=lambda p: p.tone_db)
        levels, colour = [point.tone_db for point in own], f"C{number}"
        axes.plot(levels, [100 * p.hit_rate for p in own], "o-", c=colour, label=f"{method}: hits")
        lows, highs = 100 * np.transpose([point.hit_interval for point in own])
        axes.vlines(levels, lows, highs, colors=colour)
        axes.axhline(
            100 * own[0].false_alarm_rate,
            c=colour,
            linestyle=(4 * number, (4, 4)),
            label=f"{method}: false alarms",
        )
    axes.set(xlabel="Tone over breath noise (dB)", ylabel="Draws (%)", ylim=(-4, 104))
    axes.set_title(f"{points[0].draws} draws a point, with 95 % intervals")
    axes.grid(alpha=0.25)
    axes.legend(fontsize="small")
    loudest_db = max(point.tone_db for point in points)
    draw_sound(panels, example, rate_hz, findings, f"One draw at {loudest_db:g} dB")
    figure.savefig(path, dpi=120)
