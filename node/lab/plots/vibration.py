"""The share of keys that arrive by vibration, against the bit rate or the noise."""

from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from leadwire.node.lab.vibration import Point

TARGET_PERCENT = 95


def draw(points: Sequence[Point], path: Path) -> None:
    by_snr = len({point.snr_db for point in points}) > 1
    curves: dict[str, list[tuple[float, ...]]] = defaultdict(list)
    for point in points:
        noise = "0 to 20" if point.snr_db is None else f"{point.snr_db:g}"
        held = f"{point.bit_rate:g} bit/s" if by_snr else f"SNR {noise} dB"
        swept = (point.snr_db or 0) if by_snr else point.bit_rate
        shares = (100 * share for share in (point.success_rate, *point.interval))
        curves[f"{point.receiver} receiver, {held}"].append((swept, *shares))

    figure = Figure(figsize=(7.5, 4.5), layout="constrained")
    axes = figure.subplots()
    for label, rows in curves.items():
        at, shares_percent, lows, highs = np.transpose(sorted(rows))
        (line,) = axes.plot(at, shares_percent, "o-", label=label)
        axes.vlines(at, lows, highs, colors=line.get_color())
    axes.axhline(TARGET_PERCENT, color="grey", linestyle=":", label=f"{TARGET_PERCENT} %")
    axes.set(
        xlabel="SNR per sample (dB)" if by_snr else "Bit rate on the motor (bit/s)",
        ylabel=f"{points[0].key_bits}-bit keys that arrive (%)",
        ylim=(-4, 104),
        title=f"{points[0].trials} random scenes a point, with 95 % intervals",
    )
    axes.grid(alpha=0.25)
    axes.legend(fontsize="small")
    figure.savefig(path, dpi=130)
