"""What the three models see: the beats' contour, the atria's rhythm, and the limb leads' fit.

All of it lies below 40 Hz, so that a recording at 100 Hz looks like one at 1 kHz.
"""

import math
from dataclasses import astuple
from statistics import fmean

import numpy as np
import scipy

from leadwire.dsp.arrays import Floats, Integers
from leadwire.dsp.ecg.twelve.measure import (
    Bounds,
    axis_deg,
    between,
    lead_waves,
    levelled,
    waves_of,
)
from leadwire.dsp.ecg.twelve.median import INDEPENDENT, LEADS, Medians, twelve
from leadwire.dsp.ecg.waves.windows import ANCHOR, LENGTH, RATE_HZ, unit_rows

BAND_HZ = 40.0
REGIONS = ("II III aVF", "II aVF", "V1 V2 V3", "V2 V3 V4", "I aVL", "I V5 V6", "V4 V5 V6")
# For each field of LeadWaves, the size up to which it counts in proportion; beyond, by its log.
KNEES = np.array([0.1, 0.05, 40, 0.2, 100, 0.2, 100, 0.05, 100, 0.05, 0.05, 0.1])
ATRIAL_LEADS = [LEADS.index(name) for name in ("II", "III", "V1")]
FLUTTER_S = (0.16, 0.3)  # from one wave to the next
USUAL_MS = {"p": 110, "pr": 160, "qt": 400}  # stand in for a wave that is absent


def narrowed(beats_mv: Floats, bounds: Bounds) -> Floats:
    kernel = scipy.signal.firwin(25, BAND_HZ, fs=RATE_HZ)
    return levelled(scipy.ndimage.convolve1d(beats_mv, kernel, mode="nearest"), bounds)


def contour(beats_mv: Floats, bounds: Bounds, rr_s: Floats) -> Floats:
    """`beats_mv` are `narrowed`. What the clinical rules measure comes first, then each lead."""
    leads, (p, qrs, t) = lead_waves(beats_mv, bounds), waves_of(beats_mv, bounds)
    pr_ms, qt_ms = bounds.pr_ms or USUAL_MS["pr"], bounds.qt_ms or USUAL_MS["qt"]
    mean_s = float(rr_s.mean())
    whole = [mean_s, math.log(rr_s.std() / mean_s + 0.02), bounds.p_chance]
    whole += [bounds.qrs_ms, np.clip(bounds.qrs_ms, 100, 130), pr_ms, np.clip(pr_ms, 185, 225)]
    whole += [bounds.p_ms or USUAL_MS["p"], qt_ms, qt_ms / mean_s ** (1 / 3)]
    axes = [45 if (axis := axis_deg(wave)) is None else axis for wave in (p, qrs, t)]
    whole += [*np.sin(np.radians(axes)), *np.cos(np.radians(axes)), np.clip(axes[1], -60, -15)]
    whole += [_cosine(qrs.mean(axis=1), t.mean(axis=1))]
    whole += [math.log(np.linalg.norm(wave, axis=0).max() + 0.01) for wave in (qrs, t)]
    left_mv = max(leads["V5"].r_mv, leads["V6"].r_mv)
    sokolow_mv = leads["V1"].deepest_mv + left_mv
    whole += [sokolow_mv, np.clip(sokolow_mv, 2.5, 4), leads["V2"].deepest_mv + left_mv]
    whole += [leads[r].r_mv + leads[s].deepest_mv for r, s in (("aVL", "V3"), ("I", "III"))]
    for region in REGIONS:
        near = [leads[name] for name in region.split()]
        whole += [
            fmean(min(each.q_ms, 50) for each in near),
            fmean(each.q_mv / (each.q_mv + each.r_mv + 0.05) for each in near),
            math.log(0.03 + min(each.r_mv * (each.q_mv < 0.05 or each.q_ms < 25) for each in near)),
            math.asinh(min(each.t_mv for each in near) / 0.1),
            math.asinh(min(each.st_mv for each in near) / 0.03),
            min(each.t_mv / (each.tallest_mv + 0.3) for each in near),
        ]
    on, off = bounds.qrs_on, bounds.qrs_off
    samples = [
        between(beats_mv, on + 2, on + 12, 6),
        between(beats_mv, off - 10, off - 2, 3),
        between(beats_mv, off + 8, (bounds.t_off or on + 100) - 8, 5),
        p[:, [10, 22]],
        qrs.mean(axis=1),
    ]
    swing = np.ptp(qrs, axis=1) + 0.05
    shares = [qrs.mean(axis=1), np.abs(np.diff(qrs)).sum(axis=1), qrs[:, :30].mean(axis=1)]
    each_lead = [
        np.arcsinh(np.array([astuple(each) for each in leads.values()]) / KNEES),
        np.arcsinh(np.column_stack(samples) / 0.1),
        *(share / swing for share in shares),
        np.log(swing),
    ]
    return np.concatenate([whole, np.column_stack(each_lead).ravel()])


def rhythm(medians: Medians, bounds: Bounds, rr_s: Floats, beats: Integers) -> Floats:
    """How uneven the beats are, and what the atria do between them. `beats` are at `RATE_HZ`."""
    mean_s, steps = float(rr_s.mean()), np.abs(np.diff(rr_s)) / rr_s.mean()
    found = [math.log(mean_s), bounds.p_chance, bounds.pr_ms or 0, len(medians.at) / len(beats)]
    found += [*np.log(np.quantile(steps, (0.1, 0.3, 0.5, 0.9)) + 0.02)]
    found += [math.log(np.median(np.abs(rr_s - np.median(rr_s))) / mean_s + 0.01)]
    found += [float(np.mean(np.abs(rr_s[:, None] - rr_s) < 0.025)), _cosine(*_pairs(rr_s - mean_s))]

    band = scipy.signal.butter(2, (2, 20), "bandpass", fs=RATE_HZ, output="sos")
    leads, calm = twelve(medians.leads_mv)[ATRIAL_LEADS], np.ones(medians.leads_mv.shape[1], bool)
    for at in beats - ANCHOR:
        calm[max(at + round(bounds.qrs_on) - 3, 0) : max(at + round(bounds.qrs_off) + 3, 0)] = False
    rest, t_wave = leads.copy(), np.arange(round(bounds.qrs_on), round(bounds.t_off or LENGTH - 80))
    for at in medians.at - ANCHOR:
        inside = t_wave[(at + t_wave >= 0) & (at + t_wave < len(calm))]
        rest[:, at + inside] -= medians.beats_mv[ATRIAL_LEADS][:, inside]
    shortest, longest = (round(seconds * RATE_HZ) for seconds in FLUTTER_S)
    time, lags = np.arange(len(calm)), range(shortest, longest, 2)
    calm[len(calm) // 2] = True
    for rows in (leads, rest):  # flutter that keeps step with the QRS is lost with the median beat
        rows = scipy.signal.sosfiltfilt(
            band, [np.interp(time, time[calm], row[calm]) for row in rows]
        )
        size = np.quantile(np.abs(rows[:, calm]), (0.3, 0.7), axis=1) + 1e-3
        rows = np.tanh(rows / (2 * size[1, :, None])) * calm
        echo = np.array([(rows[:, lag:] * rows[:, :-lag]).sum(axis=1) for lag in lags])
        echo /= (rows**2).sum(axis=1) + 1e-9
        found += [*np.log(size[0]), *(size[0] / size[1]), *echo.max(axis=0), echo.sum(axis=1).max()]
    for lead in _before_qrs(scipy.signal.sosfiltfilt(band, rest), medians, bounds, 64):
        found += [_likeness(lead), math.log(np.ptp(np.median(lead, axis=0)) + 0.01)]
    return np.array(found, float)


def p_steadiness(medians: Medians, bounds: Bounds) -> float:
    """Near 1 if the same P wave comes before each beat; near 0 if the atria go their own way."""
    reach = round(bounds.qrs_on - (bounds.p_on or 0)) + 6
    smooth = scipy.ndimage.gaussian_filter1d(medians.leads_mv, 2.5)
    stretches = scipy.signal.detrend(_before_qrs(smooth, medians, bounds, max(reach, 24)))
    return sorted(_likeness(lead) for lead in stretches)[-2]


def limbs(beats_mv: Floats, bounds: Bounds) -> Floats:
    """Where each wave points in the limb leads, beside the chest leads, which no swap changes."""
    found: list[float] = [bounds.p_chance, bounds.qrs_ms]
    p, qrs, t = waves_of(beats_mv, bounds)
    for wave in (p, qrs, t, qrs[:, : bounds.qrs_ms // 2], qrs[:, bounds.qrs_ms // 2 :]):
        found += [*wave[:6].mean(axis=1) / (np.abs(wave[:6]).max() + 0.02)]
        found += [*wave[[6, 11]].mean(axis=1) / (np.abs(wave[INDEPENDENT]).max() + 0.02)]
        found += [_cosine(wave[limb], wave[chest]) for limb in range(4) for chest in (6, 11)]
    return np.array(found, float)


def _before_qrs(leads: Floats, medians: Medians, bounds: Bounds, reach: int) -> Floats:
    onsets = medians.at[:, None] - ANCHOR + round(bounds.qrs_on)
    return leads[:, (onsets - np.arange(4, reach)).clip(min=0)]


def _likeness(rows: Floats) -> float:
    """The typical correlation of two of the rows."""
    shapes = unit_rows(rows)
    return float(np.median((shapes @ shapes.T)[np.triu_indices(len(shapes), 1)]))


def _pairs(values: Floats) -> tuple[Floats, Floats]:
    return values[:-1], values[1:]


def _cosine(one: Floats, other: Floats) -> float:
    return float(one @ other / (np.linalg.norm(one) * np.linalg.norm(other) + 1e-4))
