"""The picture of an ECG: strips of paper at 25 mm/s, and any further views below them."""

import math
import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from leadwire.codecs.recording import Recording
from leadwire.dsp.arrays import Floats
from leadwire.dsp.errors import SignalError
from leadwire.dsp.findings import Findings
from leadwire.node.plots import ecg_cart, ecg_paper, ecg_views
from leadwire.node.plots.ecg_paper import MM_PER_INCH, MM_PER_MV, MM_PER_S, STRIP_S, centred

LEFT_MM, RIGHT_MM, HEAD_MM, UNDER_STRIP_MM = 16.0, 8.0, 17.0, 7.0
VIEW_MM, ABOVE_VIEW_MM, UNDER_VIEW_MM = 42.0, 7.0, 12.0
HEADROOM_MM = 5.0  # above and below the trace, for the marks
TALLEST_TRACE_MM = 45.0  # beyond this the gain is halved, as on a cart
UNSCALED_TRACE_MM = 20.0
LINE_MM = 4.5
FIGURES = {
    "heart_rate_bpm": "{:.0f} bpm",
    "pr_ms": "PR {:.0f} ms",
    "qrs_ms": "QRS {:.0f} ms",
    "qt_ms": "QT {:.0f} ms",
    "qtc_ms": "QTc {:.0f} ms",
    "qrs_axis_deg": "axis {:.0f}°",
}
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
    first, raw = _part(recording, lead, start_s, seconds)
    rows = math.ceil(len(raw) / rate_hz / STRIP_S - 1e-3) or 1
    shown = centred(raw if filtered is None else filtered[first : first + len(raw)])
    per_unit, low, high = _scale(shown, about.has_millivolts and recording.kind == "ecg")

    strip_mm = (high - low) * per_unit
    page = _Page(rows * (strip_mm + UNDER_STRIP_MM), len(views))
    for row in range(rows):
        axes = page.add(strip_mm, below_mm=UNDER_STRIP_MM)
        ecg_paper.draw_paper(axes, start_s + row * STRIP_S, STRIP_S, low, high, per_unit)
        part = slice(round(row * STRIP_S * rate_hz), round((row + 1) * STRIP_S * rate_hz) + 1)
        if filtered is not None:
            behind = centred(raw)[part]
            times_s = (first + part.start + np.arange(len(behind))) / rate_hz
            axes.plot(times_s, behind, color=RAW, linewidth=0.5)
        ecg_paper.draw_trace(axes, shown[part], rate_hz, first + part.start, findings)
        axes.set_ylabel(
            about.name, rotation=0, ha="right", va="center", fontsize=9, parse_math=False
        )
    page.add_views(views, ecg_views.Subject(recording, lead, findings, raw, start_s))

    gain = f"{per_unit:g} mm/mV" if about.has_millivolts else "amplitude not calibrated"
    _heading(
        page.figure,
        title,
        [*_figures(asdict((findings or Findings()).measurements)), f"{MM_PER_S:g} mm/s", gain],
    )
    _legend(page.figure, bool(findings and findings.beats), filtered is not None)
    page.figure.savefig(path, dpi=DPI)


def draw_twelve(
    recording: Recording,
    path: Path,
    findings: Findings,
    measurements: Mapping[str, float | None],
    statements: Sequence[str],
    *,
    title: str = "",
    start_s: float = 0.0,
    seconds: float = 30.0,
    views: Sequence[str] = (),
) -> None:
    """Draw ten seconds of twelve leads under their reading. The views show `seconds` of one."""
    _, raw = _part(recording, findings.lead, start_s, seconds)
    cart, lines = ecg_cart.cart_of(recording, start_s), textwrap.wrap(" · ".join(statements), 125)
    words_mm = LINE_MM * len(lines)
    page = _Page(words_mm + ecg_cart.paper_mm() + UNDER_STRIP_MM, len(views))
    axes = page.add(ecg_cart.paper_mm(), words_mm, UNDER_STRIP_MM)
    ecg_cart.draw_cart(axes, cart, findings)
    axes.set_title("\n".join(lines), loc="left", fontsize=9, weight="bold", parse_math=False)
    page.add_views(views, ecg_views.Subject(recording, findings.lead, findings, raw, start_s))
    _heading(page.figure, title, [*_figures(measurements), cart.describe()])
    page.figure.savefig(path, dpi=DPI)


def _part(recording: Recording, lead: int, start_s: float, seconds: float) -> tuple[int, Floats]:
    rate_hz = recording.rate_hz
    first = round(start_s * rate_hz) if start_s < recording.duration_s else recording.length
    raw = recording.cut(first, first + round(seconds * rate_hz)).signal(lead)
    if not len(raw):
        raise SignalError(f"the signal ends at {recording.duration_s:g} s; plot from earlier")
    return first, raw


class _Page:
    """A figure filled from the top in millimetres, so that the paper prints true to scale."""

    WIDTH_MM = LEFT_MM + STRIP_S * MM_PER_S + RIGHT_MM

    def __init__(self, strips_mm: float, views: int) -> None:
        body_mm = strips_mm + views * (ABOVE_VIEW_MM + VIEW_MM + UNDER_VIEW_MM)
        self._height_mm, self._free_mm = HEAD_MM + body_mm, body_mm
        self.figure = Figure((self.WIDTH_MM / MM_PER_INCH, self._height_mm / MM_PER_INCH))

    def add_views(self, views: Sequence[str], subject: ecg_views.Subject) -> None:
        for view in views:
            ecg_views.draw(view, self.add(VIEW_MM, ABOVE_VIEW_MM, UNDER_VIEW_MM), subject)

    def add(self, height_mm: float, above_mm: float = 0, below_mm: float = 0) -> Axes:
        bottom_mm = self._free_mm - above_mm - height_mm
        self._free_mm = bottom_mm - below_mm
        left, width = LEFT_MM / self.WIDTH_MM, STRIP_S * MM_PER_S / self.WIDTH_MM
        bottom, height = bottom_mm / self._height_mm, height_mm / self._height_mm
        return self.figure.add_axes((left, bottom, width, height))


def _scale(signal: Floats, standard: bool) -> tuple[float, float, float]:
    """Millimetres for each unit, and the lowest and highest value on the paper."""
    low, high = ecg_paper.extent(signal)
    if standard:
        per_unit = ecg_paper.halved_to_fit(MM_PER_MV, high - low, TALLEST_TRACE_MM)
    else:
        per_unit = float(f"{UNSCALED_TRACE_MM / ((high - low) or 1):.1g}")
    low_mm = min(5 * math.floor((low * per_unit - HEADROOM_MM) / 5), -10)
    high_mm = max(5 * math.ceil((high * per_unit + HEADROOM_MM) / 5), 15)
    return per_unit, low_mm / per_unit, high_mm / per_unit


def _figures(measurements: Mapping[str, float | None]) -> list[str]:
    known = ((form, measurements.get(key)) for key, form in FIGURES.items())
    return [form.format(value) for form, value in known if value is not None]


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
