"""Breath sounds: the signal, its spectrogram, spectrum and autocorrelation."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.signal import periodogram

from leadwire.dsp.arrays import Floats
from leadwire.dsp.breath import autocorrelation as rule
from leadwire.dsp.breath.sound import BIN_HZ, HIGHEST_HZ, RATE_HZ, resample, spectrogram
from leadwire.dsp.findings import Findings

PANELS: list[Any] = [
    ["signal", "signal"],
    ["spectrogram", "spectrogram"],
    ["spectrum", "autocorrelation"],
]
COLUMNS = 2000  # more than a picture has pixels
LONGEST_S = 120  # beyond this a wheeze is narrower than a pixel
WHEEZE = "C3"


def plot_breath(
    signal: Floats, rate_hz: float, findings: Findings, path: Path, title: str = ""
) -> None:
    """A recording with the wheezes found in it."""
    figure = Figure(figsize=(10, 7.5), layout="constrained")
    draw_sound(figure.subplot_mosaic(PANELS), signal, rate_hz, findings, title)
    figure.savefig(path, dpi=120)


def draw_sound(
    panels: dict[str, Axes], signal: Floats, rate_hz: float, findings: Findings, title: str
) -> None:
    shown = signal[: round(LONGEST_S * rate_hz)]
    sound = resample(shown, rate_hz)
    sound = np.pad(sound, (0, max(round(rule.WINDOW_S * RATE_HZ) - len(sound), 0)))
    seconds = len(sound) / RATE_HZ
    wheezes = [episode for episode in findings.episodes if episode.start_s < seconds]

    starts = np.arange(0, len(sound), len(sound) // COLUMNS + 1)
    extremes = np.minimum.reduceat(sound, starts), np.maximum.reduceat(sound, starts)
    panels["signal"].fill_between(starts / RATE_HZ, *extremes, lw=0.4, color="C0")
    heading = _summary(findings) + f"; first {LONGEST_S} s shown" * (len(shown) < len(signal))
    panels["signal"].set(xlim=(0, seconds), ylabel="Sound (peak = 1)")
    panels["signal"].set_title(f"{title}: {heading}" if title else heading, parse_math=False)

    level_db = 10 * np.log10(spectrogram(sound, 256).T + 1e-20)
    top_db = np.quantile(level_db, 0.999)
    extent = (0, seconds, -BIN_HZ / 2, (len(level_db) - 0.5) * BIN_HZ)
    panels["spectrogram"].imshow(
        level_db, "Greys", origin="lower", aspect="auto", extent=extent, clim=(top_db - 60, top_db)
    )
    panels["spectrogram"].set(xlabel="Time (s)", ylabel="Frequency (Hz)")
    for wheeze in wheezes:
        panels["signal"].axvspan(wheeze.start_s, wheeze.end_s, color=WHEEZE, alpha=0.2, lw=0)
        pitch_hz = wheeze.pitch_hz or 0
        panels["spectrogram"].plot(wheeze.start_s, pitch_hz, marker=5, c=WHEEZE)
        panels["spectrogram"].plot(min(wheeze.end_s, seconds), pitch_hz, marker=4, c=WHEEZE)

    longest = max(wheezes, key=lambda wheeze: wheeze.end_s - wheeze.start_s, default=None)
    middle = (longest.start_s + longest.end_s) / 2 * RATE_HZ if longest else np.abs(sound).argmax()
    _draw_window(panels, sound, int(middle))


def _draw_window(panels: dict[str, Axes], sound: Floats, middle: int) -> None:
    width = round(rule.WINDOW_S * RATE_HZ)
    start = min(max(middle - width // 2, 0), len(sound) - width)
    window = sound[start : start + width]
    where = f"{start / RATE_HZ:.2f} to {(start + width) / RATE_HZ:.2f} s"
    hz, density = periodogram(window, RATE_HZ, "hann", 4 * width)
    panels["spectrum"].plot(hz[hz <= HIGHEST_HZ], 10 * np.log10(density[hz <= HIGHEST_HZ] + 1e-20))
    panels["spectrum"].set(xlabel="Frequency (Hz)", ylabel="dB", title=f"Spectrum, {where}")
    lags_s = np.arange(width // 3) / RATE_HZ
    axes = panels["autocorrelation"]
    axes.plot(1000 * lags_s, rule.autocorrelation(window)[: len(lags_s)])
    axes.plot(1000 * lags_s, rule.threshold(lags_s), "--", c=WHEEZE, label="published threshold")
    axes.set(xlabel="Lag (ms)", ylabel="R(t)/R(0)", title=f"Autocorrelation, {where}")
    axes.legend(loc="upper right", fontsize="small")


def _summary(findings: Findings) -> str:
    count, rate = len(findings.episodes), findings.measurements.breathing_rate_per_min
    wheezes = f"{count or 'no'} wheeze{'s' * (count > 1)}"
    return f"{wheezes}, {rate:g} breaths a minute" if rate else f"{wheezes}, no breathing rate"
