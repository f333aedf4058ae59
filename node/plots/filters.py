"""A signal before and after its filter, and filters compared across noise levels."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from leadwire.dsp import views
from leadwire.dsp.arrays import Floats
from leadwire.node.lab.filter_sweep import Point

BEFORE, AFTER, CLEAN = "#9aa3ab", "#0072b2", "#d55e00"
SHOWN_S, MOST_SHOWN = 10.0, 10_000  # seconds and samples; more would be a smear
EXAMPLE_CYCLES = 4
SPECTRUM_RANGE = 1e9


def plot_filtered(
    before: Floats, after: Floats, rate_hz: float, path: Path, *, title: str, unit: str
) -> None:
    """The first seconds that were measured, and the spectrum of the whole."""
    figure = Figure(figsize=(11, 7.5), layout="constrained")
    raw, filtered, spectra = figure.subplots(3)
    first = int(np.isfinite(before).argmax())
    shown = slice(first, first + min(round(SHOWN_S * rate_hz), MOST_SHOWN))
    for axes, values, name, colour in (
        (raw, before, "Before", BEFORE),
        (filtered, after, "After", AFTER),
    ):
        _trace(axes, values[shown], rate_hz, first, color=colour, lw=0.7)
        axes.set_ylabel(f"{name} ({unit})", parse_math=False)
        frequencies_hz, density = views.spectrum(values, rate_hz)
        if np.any(density > 0):
            density = density.clip(min=density.max() / SPECTRUM_RANGE)
            spectra.semilogy(frequencies_hz, density, color=colour, lw=0.9, label=name)
            spectra.legend(loc="upper right")
    spectra.set(xlabel="Frequency (Hz)", ylabel="Power per Hz", xlim=(0, rate_hz / 2))
    spectra.grid(alpha=0.25)
    figure.suptitle(title, parse_math=False, wrap=True, fontsize="medium")
    figure.savefig(path, dpi=120)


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
    _trace(traces, noisy, rate_hz, 0, color=BEFORE, lw=0.4, label="noisy")
    _trace(traces, clean, rate_hz, 0, color=CLEAN, lw=1.6, label="clean")
    _trace(traces, filtered, rate_hz, 0, color=AFTER, lw=1.0, label=points[0].method)
    traces.set_title(f"At {points[0].snr_in_db:g} dB: {points[0].chosen}", fontsize="medium")
    traces.legend(fontsize="small", loc="upper left", bbox_to_anchor=(1, 1))
    figure.savefig(path, dpi=120)


def _trace(
    axes: Axes, values: Floats, rate_hz: float, first: int, color: str, lw: float, label: str = ""
) -> None:
    axes.plot((first + np.arange(len(values))) / rate_hz, values, color=color, lw=lw, label=label)
    axes.set_xlabel("Time (s)")
    axes.margins(x=0)
    axes.grid(visible=True, alpha=0.25)
