"""Error rate against noise, with the curves of theory."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from leadwire.codecs.modem.schemes import SCHEMES
from leadwire.node.lab.ber import Point
from leadwire.node.lab.ber_theory import theoretical_rate

# ASK and FSK lie on one curve. Open markers and staggered dashes keep one from hiding the other.
MARKERS = "os^vD"
DASH = 4


def draw(
    points: Sequence[Point], path: Path, *, channel: str, coded: bool, per_sample: bool
) -> None:
    figure = Figure(figsize=(7.5, 5), layout="constrained")
    axes = figure.subplots()
    for number, name in enumerate(SCHEMES):
        own = sorted((point for point in points if point.scheme == name), key=lambda p: p.snr_db)
        if own:
            _draw_scheme(axes, own, number, per_sample, None if coded else channel)
    floor = min(point.error_rate or point.interval[1] for point in points)
    title = "With error correction" if coded else f"{points[0].samples_per_bit:g} samples per bit"
    axes.set(
        yscale="log",
        ylim=(floor / 5, 1.2),
        xlabel="SNR per sample (dB)" if per_sample else "Eb/N0 (dB)",
        ylabel="Share of payloads lost" if coded else "Bit error rate",
        title=f"{title}, {channel} channel",
    )
    figure.supxlabel("Bars: 95 % interval. A bar with no marker: no error seen.", size="small")
    axes.grid(which="both", alpha=0.25)
    axes.legend(loc="lower left", fontsize="small", ncols=2)
    figure.savefig(path, dpi=130)


def _draw_scheme(
    axes: Axes, points: list[Point], number: int, per_sample: bool, theory_of: str | None
) -> None:
    name, colour = points[0].scheme, f"C{number}"
    levels = np.array([point.snr_db if per_sample else point.ebn0_db for point in points])
    lows, highs = np.transpose([point.interval for point in points])
    axes.vlines(levels, lows, highs, colors=colour)
    axes.plot(
        levels,
        [point.error_rate or np.nan for point in points],
        MARKERS[number] + ("" if points[0].theory is not None else "-"),
        color=colour,
        fillstyle="none",
        label=name,
    )
    if theory_of and points[0].theory is not None:
        fine = np.linspace(levels[0] - 0.5, levels[-1] + 0.5, 200)
        ebn0_db = fine + points[0].ebn0_db - levels[0]
        theory = np.array([theoretical_rate(SCHEMES[name], theory_of, db) for db in ebn0_db])
        dashes = (number * DASH, (DASH * 2, DASH))
        axes.plot(fine, theory, color=colour, lw=1, linestyle=dashes, label=f"{name}, theory")
    if any(point.published for point in points):
        published = [point.published or np.nan for point in points]
        axes.plot(levels, published, "x:", color=colour, label=f"{name}, published")
