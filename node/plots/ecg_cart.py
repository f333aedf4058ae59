"""Twelve leads as a cart prints them: three rows of four, and a rhythm strip below."""

from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes

from leadwire.codecs.recording import Recording
from leadwire.dsp.arrays import Floats
from leadwire.dsp.ecg import twelve
from leadwire.dsp.filters import FilterChoice, filtered_view
from leadwire.dsp.findings import Findings
from leadwire.node.clinical.resting import resting_filter, standard_leads
from leadwire.node.clinical.review import CART_ROWS
from leadwire.node.plots import ecg_paper
from leadwire.node.plots.ecg_paper import INK, MM_PER_MV, MM_PER_S, SETTLING_S, STRIP_S

RHYTHM_LEAD = "II"
ROW_MM, MARGIN_MM = 30, 5
TALLEST_MM = 48  # rows may overlap, as on a cart; beyond this the gain is halved
UNSCALED_MM = 14  # the typical lead's height, if the gain is unknown


@dataclass(frozen=True, eq=False)
class Cart:
    heights_mm: dict[str, Floats]
    rate_hz: float
    first: int
    mm_per_mv: float | None
    choice: FilterChoice

    @property
    def is_short(self) -> bool:
        """Then the columns cannot follow one another, and all show the same seconds."""
        return len(self.heights_mm[RHYTHM_LEAD]) < 0.95 * STRIP_S * self.rate_hz

    def describe(self) -> str:
        gain = f"{self.mm_per_mv:g} mm/mV" if self.mm_per_mv else "amplitude not calibrated"
        same = ["every column shows the first 2.5 s"] * self.is_short
        return " · ".join([f"{MM_PER_S:g} mm/s", gain, self.choice.describe(), *same])


def has_twelve(recording: Recording) -> bool:
    return not twelve.missing_leads(list(standard_leads(recording)))


def paper_mm(row_mm: int = ROW_MM) -> int:
    return MARGIN_MM + (len(CART_ROWS) + 1) * row_mm


def cart_of(recording: Recording, start_s: float = 0.0) -> Cart:
    """Ten seconds."""
    rate_hz, leads = recording.rate_hz, standard_leads(recording)
    first, margin = round(start_s * rate_hz), round(SETTLING_S * rate_hz)
    before, length = min(first, margin), round(STRIP_S * rate_hz)
    around = recording.cut(first - before, first + length + margin)
    signals = twelve.completed({name: around.signal(at) for name, at in leads.items()})
    choice = resting_filter(signals[RHYTHM_LEAD], rate_hz)
    for name, values in signals.items():
        shown = filtered_view(values, rate_hz, [(0, choice)])[before : before + length]
        signals[name] = ecg_paper.centred(shown)
    swings = [ecg_paper.swing(values) for values in signals.values()]
    if all(recording.leads[at].has_millivolts for at in leads.values()):
        mm_per_mv = per_unit = ecg_paper.halved_to_fit(MM_PER_MV, max(swings), TALLEST_MM)
    else:
        mm_per_mv, per_unit = None, UNSCALED_MM / (float(np.median(swings)) or 1)
    heights_mm = {name: values * per_unit for name, values in signals.items()}
    return Cart(heights_mm, rate_hz, first, mm_per_mv, choice)


def draw_cart(axes: Axes, cart: Cart, findings: Findings | None, row_mm: int = ROW_MM) -> None:
    """`axes` must be `STRIP_S * MM_PER_S` wide and `paper_mm(row_mm)` high."""
    start_s, rows = cart.first / cart.rate_hz, [*CART_ROWS, (RHYTHM_LEAD,)]
    ecg_paper.draw_paper(axes, start_s, STRIP_S, 0, paper_mm(row_mm), mm_per_mv=1)  # y is in mm
    for number, row in enumerate(rows):
        baseline_mm = (len(rows) - 1 - number) * row_mm + 5 * (row_mm // 10)
        size = round(STRIP_S / len(row) * cart.rate_hz)
        for column, name in enumerate(row):
            low, left_s = column * size * (not cart.is_short), start_s + column * STRIP_S / len(row)
            heights_mm = baseline_mm + cart.heights_mm[name][low : low + size]
            ecg_paper.draw_trace(axes, heights_mm, cart.rate_hz, cart.first + column * size)
            axes.lines[-1].set_linewidth(0.65)
            axes.text(left_s + 1.5 / MM_PER_S, baseline_mm + 9, name, fontsize=8, weight="bold")
            if column:
                ends_mm = baseline_mm + np.array([-4, -1.5, np.nan, 1.5, 4])
                axes.plot(np.full(5, left_s), ends_mm, color=INK, linewidth=0.8)
        if cart.mm_per_mv:
            ecg_paper.draw_calibration(axes, baseline_mm, cart.mm_per_mv)
    for beat in findings.beats if findings else ():
        if beat.label != "N" and 0 <= beat.sample - cart.first < STRIP_S * cart.rate_hz:
            ecg_paper.label_beat(axes, beat, cart.rate_hz, height=4 / paper_mm(row_mm))
