"""A signal before and after its filter."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from leadwire.dsp import views
from leadwire.dsp.arrays import Floats

BEFORE, AFTER, CLEAN = "#9aa3ab", "#0072b2", "#d55e00"
SHOWN_S, MOST_SHOWN = 10.0, 10_000  # seconds and samples; more would be a smear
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
        draw_trace(axes, values[shown], rate_hz, first, color=colour, lw=0.7)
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


def draw_trace(
    axes: Axes, values: Floats, rate_hz: float, first: int, color: str, lw: float, label: str = ""
) -> None:
    axes.plot((first + np.arange(len(values))) / rate_hz, values, color=color, lw=lw, label=label)
    axes.set_xlabel("Time (s)")
    axes.margins(x=0)
    axes.grid(visible=True, alpha=0.25)
