"""One strip of standard ECG paper, with a trace and its marks, on any Axes."""

from bisect import bisect_left

import numpy as np
from matplotlib.axes import Axes

from leadwire.codecs.nomenclature import EPISODES
from leadwire.dsp.arrays import Floats
from leadwire.dsp.findings import Beat, Findings

MM_PER_S, MM_PER_MV = 25.0, 10.0
MM_PER_INCH = 25.4
STRIP_S = 10.0
SETTLING_S = 5  # filtered on either side, so that the filter's start-up is off the paper
FINE_GRID, BOLD_GRID, INK = "#f9dede", "#eeaaaa", "#141414"
WAVES = {  # the fields of a Beat that bound each wave, and its colour
    "P": ("p_on", "p_off", "#0072b2"),
    "QRS": ("qrs_on", "qrs_off", "#d55e00"),
    "T": ("t_on", "t_off", "#009e73"),
}
ECTOPIC = "#b00020"
EPISODE = "#7b3fb3"


def draw_paper(
    axes: Axes,
    start_s: float,
    seconds: float,
    low_mv: float,
    high_mv: float,
    mm_per_mv: float = MM_PER_MV,
) -> None:
    """Rule the axes in millimetres, with seconds and mV as their coordinates.

    Axes that are `seconds * 25` mm wide and `(high_mv - low_mv) * mm_per_mv` mm high print true.
    """
    for mm, colour, width in ((1, FINE_GRID, 0.35), (5, BOLD_GRID, 0.6)):
        style = {"colors": colour, "linewidths": width, "zorder": 0}
        axes.vlines(_ruling(start_s, start_s + seconds, mm / MM_PER_S), low_mv, high_mv, **style)  # type: ignore[arg-type]
        axes.hlines(_ruling(low_mv, high_mv, mm / mm_per_mv), start_s, start_s + seconds, **style)  # type: ignore[arg-type]
    axes.set(xlim=(start_s, start_s + seconds), ylim=(low_mv, high_mv), yticks=[])
    axes.set_xticks(_ruling(start_s, start_s + seconds, 1.0))
    axes.xaxis.set_major_formatter("{x:.0f} s")
    axes.tick_params(length=0, labelsize=7, labelcolor="0.35")
    axes.spines[:].set_color(BOLD_GRID)


def draw_trace(
    axes: Axes, signal: Floats, rate_hz: float, first: int = 0, findings: Findings | None = None
) -> None:
    """Draw `signal`, whose first sample is the recording's `first`. A gap stays blank."""
    times_s = (first + np.arange(len(signal))) / rate_hz
    axes.plot(times_s, signal, color=INK, linewidth=0.8, solid_joinstyle="round")
    if findings is None:
        return
    start_s, stop_s = axes.get_xlim()
    low, high = (
        bisect_left(findings.beats, at_s * rate_hz, key=lambda beat: beat.sample)
        for at_s in (start_s - 1, stop_s + 1)
    )
    for beat in findings.beats[low:high]:
        _mark_beat(axes, beat, rate_hz)
    shown = [e for e in findings.episodes if e.end_s > start_s and e.start_s < stop_s]
    kinds = list(dict.fromkeys(episode.kind for episode in shown))
    for episode in shown:
        axes.axvspan(episode.start_s, episode.end_s, color=EPISODE, alpha=0.07, linewidth=0)
        axes.annotate(
            EPISODES[episode.kind].meaning,
            (max(episode.start_s, start_s), 0),
            xycoords=axes.get_xaxis_transform(),
            xytext=(3, 9 + 9 * kinds.index(episode.kind)),
            textcoords="offset points",
            color=EPISODE,
            fontsize=8,
        )


def draw_calibration(axes: Axes, baseline_mm: float, mm_per_mv: float) -> None:
    """A pulse of 1 mV for 200 ms, left of axes whose height is in mm."""
    x_mm, mv = np.array([[-8, -7, -7, -2, -2, -1], [0, 0, 1, 1, 0, 0]])
    times_s = axes.get_xlim()[0] + x_mm / MM_PER_S
    axes.plot(times_s, baseline_mm + mv * mm_per_mv, color=INK, linewidth=0.7, clip_on=False)


def label_beat(axes: Axes, beat: Beat, rate_hz: float, height: float = 0.985) -> None:
    """Its class, at a share of the axes' height."""
    colour, weight = ("0.3", "normal") if beat.label == "N" else (ECTOPIC, "bold")
    axes.text(
        beat.sample / rate_hz, height, beat.label, transform=axes.get_xaxis_transform(),
        color=colour, fontweight=weight, fontsize=8, ha="center", va="top", clip_on=True,
    )  # fmt: skip


def centred(signal: Floats) -> Floats:
    return signal if np.isnan(signal).all() else signal - np.nanmedian(signal)


def extent(signal: Floats) -> tuple[float, float]:
    """The lowest and highest values about the baseline, but for a lone spike."""
    low, high = np.quantile(np.append(signal[np.isfinite(signal)], 0), [0.001, 0.999])
    return float(low), float(high)


def swing(signal: Floats) -> float:
    low, high = extent(signal)
    return high - low


def halved_to_fit(mm_per_mv: float, swing_mv: float, room_mm: float) -> float:
    while swing_mv * mm_per_mv > room_mm:
        mm_per_mv /= 2
    return mm_per_mv


def _mark_beat(axes: Axes, beat: Beat, rate_hz: float) -> None:
    """Its class above it, and a bar under each of its waves."""
    label_beat(axes, beat, rate_hz)
    for on_field, off_field, colour in WAVES.values():
        on, off = getattr(beat, on_field), getattr(beat, off_field)
        if on is not None and off is not None:
            span_s = on / rate_hz, off / rate_hz
            axes.axvspan(*span_s, color=colour, alpha=0.08, linewidth=0, zorder=0.5)
            axes.axvspan(*span_s, 0, 0.03, color=colour, linewidth=0)


def _ruling(low: float, high: float, step: float) -> Floats:
    return (
        np.arange(np.ceil(low / step - 1e-9), np.floor(high / step + 1e-9) + 1) * step + 0.0
    )  # not -0
