"""Breath sounds: the signal, its spectrogram, spectrum and autocorrelation, and trials."""

from collections.abc import Sequence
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
from leadwire.node.lab.breath import Point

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
    _draw_sound(figure.subplot_mosaic(PANELS), signal, rate_hz, findings, title)
    figure.savefig(path, dpi=120)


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
    _draw_sound(panels, example, rate_hz, findings, f"One draw at {loudest_db:g} dB")
    figure.savefig(path, dpi=120)


def _draw_sound(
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
