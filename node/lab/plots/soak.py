"""How long each segment of a soak took to arrive."""

from collections.abc import Sequence
from pathlib import Path

from matplotlib.figure import Figure


def plot_latency(latencies_s: Sequence[float], path: Path) -> None:
    figure = Figure(figsize=(8, 3.5), layout="constrained")
    axes = figure.subplots()
    axes.plot(latencies_s, ".")
    axes.set(xlabel="Segment", ylabel="Seconds", title="From acquisition to the receiver")
    axes.set_ylim(bottom=0)
    axes.grid(alpha=0.25)
    figure.savefig(path, dpi=130)
