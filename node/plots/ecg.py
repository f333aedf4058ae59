"""The picture of an ECG: strips of paper at 25 mm/s, and any further views below them."""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from leadwire.codecs.recording import Recording
from leadwire.dsp.arrays import Floats
from leadwire.dsp.errors import SignalError
from leadwire.dsp.findings import Findings
from leadwire.node.plots import ecg_paper, ecg_views
from leadwire.node.plots.ecg_paper import MM_PER_INCH, MM_PER_MV, MM_PER_S

ROW_S = 10.0
LEFT_MM, RIGHT_MM, HEAD_MM, UNDER_STRIP_MM = 16.0, 8.0, 17.0, 7.0
VIEW_MM, ABOVE_VIEW_MM, UNDER_VIEW_MM = 42.0, 7.0, 12.0
HEADROOM_MM = 5.0  # above and below the trace, for the marks
TALLEST_TRACE_MM = 45.0  # beyond this the gain is halved, as on a cart
UNSCALED_TRACE_MM = 20.0
RAW = "#9aa3ab"
DPI = 150


def draw_ecg(
    recording: Recording,
    path: Path,
    *,
    findings: Findings | None = None,
    lead: int = 0,
    filtered: Floats | None = None,
    title: str = "",
    start_s: float = 0.0,
    seconds: float = 30.0,
    views: Sequence[str] = (),
) -> None:
    """Draw one lead. `filtered` is all of it once more, and is drawn over a grey original."""
    rate_hz, about = recording.rate_hz, recording.leads[lead]
    first = round(start_s * rate_hz) if start_s < recording.duration_s else recording.length
    raw = recording.cut(first, first + round(seconds * rate_hz)).signal(lead)
    if not len(raw):
        raise SignalError(f"the signal ends at {recording.duration_s:g} s; plot from earlier")
    rows = math.ceil(len(raw) / rate_hz / ROW_S - 1e-3) or 1
    shown = _centred(raw if filtered is None else filtered[first : first + len(raw)])
    per_unit, low, high = _scale(shown, about.has_millivolts and recording.kind == "ecg")

    strip_mm = (high - low) * per_unit
    page = _Page(
        rows * (strip_mm + UNDER_STRIP_MM) + len(views) * (ABOVE_VIEW_MM + VIEW_MM + UNDER_VIEW_MM)
    )
    for row in range(rows):
        axes = page.add(strip_mm, below_mm=UNDER_STRIP_MM)
        ecg_paper.draw_paper(axes, start_s + row * ROW_S, ROW_S, low, high, per_unit)
        part = slice(round(row * ROW_S * rate_hz), round((row + 1) * ROW_S * rate_hz) + 1)
        if filtered is not None:
            behind = _centred(raw)[part]
            times_s = (first + part.start + np.arange(len(behind))) / rate_hz
            axes.plot(times_s, behind, color=RAW, linewidth=0.5)
        ecg_paper.draw_trace(axes, shown[part], rate_hz, first + part.start, findings)
        axes.set_ylabel(
            about.name, rotation=0, ha="right", va="center", fontsize=9, parse_math=False
        )
    for view in views:
        axes = page.add(VIEW_MM, ABOVE_VIEW_MM, UNDER_VIEW_MM)
        ecg_views.draw(view, axes, ecg_views.Subject(recording, lead, findings, raw, start_s))

    gain = f"{per_unit:g} mm/mV" if about.has_millivolts else "amplitude not calibrated"
    _heading(page.figure, title, [*_figures(findings), f"{MM_PER_S:g} mm/s", gain])
    _legend(page.figure, bool(findings and findings.beats), filtered is not None)
    page.figure.savefig(path, dpi=DPI)


class _Page:
    """A figure filled from the top in millimetres, so that the paper prints true to scale."""

    WIDTH_MM = LEFT_MM + ROW_S * MM_PER_S + RIGHT_MM

    def __init__(self, body_mm: float) -> None:
        self._height_mm, self._free_mm = HEAD_MM + body_mm, body_mm
        self.figure = Figure((self.WIDTH_MM / MM_PER_INCH, self._height_mm / MM_PER_INCH))

    def add(self, height_mm: float, above_mm: float = 0, below_mm: float = 0) -> Axes:
        bottom_mm = self._free_mm - above_mm - height_mm
        self._free_mm = bottom_mm - below_mm
        left, width = LEFT_MM / self.WIDTH_MM, ROW_S * MM_PER_S / self.WIDTH_MM
        bottom, height = bottom_mm / self._height_mm, height_mm / self._height_mm
        return self.figure.add_axes((left, bottom, width, height))


def _centred(signal: Floats) -> Floats:
    return signal if np.isnan(signal).all() else signal - np.nanmedian(signal)


def _scale(signal: Floats, standard: bool) -> tuple[float, float, float]:
    """Millimetres for each unit, and the lowest and highest value on the paper."""
    known = np.append(signal[np.isfinite(signal)], 0)
    low, high = np.quantile(known, [0.0005, 0.9995])
    if standard:
        per_unit = MM_PER_MV
        while (high - low) * per_unit > TALLEST_TRACE_MM:
            per_unit /= 2
    else:
        per_unit = float(f"{UNSCALED_TRACE_MM / ((high - low) or 1):.1g}")
    low_mm = min(5 * math.floor((low * per_unit - HEADROOM_MM) / 5), -10)
    high_mm = max(5 * math.ceil((high * per_unit + HEADROOM_MM) / 5), 15)
    return per_unit, low_mm / per_unit, high_mm / per_unit


def _figures(findings: Findings | None) -> list[str]:
    m = (findings or Findings()).measurements
    named = {"PR": m.pr_ms, "QRS": m.qrs_ms, "QT": m.qt_ms, "QTc": m.qtc_ms}
    rate = [f"{m.heart_rate_bpm:.0f} bpm"] if m.heart_rate_bpm else []
    return rate + [f"{name} {ms:.0f} ms" for name, ms in named.items() if ms is not None]


def _heading(figure: Figure, title: str, facts: list[str]) -> None:
    left, height_mm = LEFT_MM / _Page.WIDTH_MM, figure.get_figheight() * MM_PER_INCH
    figure.text(left, 1 - 8 / height_mm, title, fontsize=12, fontweight="bold", parse_math=False)
    figure.text(left, 1 - 14 / height_mm, "  ·  ".join(facts), fontsize=9, color="0.25")


def _legend(figure: Figure, waves: bool, raw: bool) -> None:
    keys = {"as received": RAW, "filtered": ecg_paper.INK} if raw else {}
    keys |= {name: wave[-1] for name, wave in ecg_paper.WAVES.items()} if waves else {}
    if keys:
        corner = 1 - RIGHT_MM / _Page.WIDTH_MM, 1 - HEAD_MM / figure.get_figheight() / MM_PER_INCH
        figure.legend(
            handles=[Patch(color=colour, label=name) for name, colour in keys.items()],
            loc="lower right", bbox_to_anchor=corner, ncols=len(keys), frameon=False, fontsize=8,
            handlelength=1, handleheight=0.3, columnspacing=1, borderaxespad=0.4, borderpad=0,
        )  # fmt: skip
