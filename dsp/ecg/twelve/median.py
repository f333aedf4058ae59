"""The median beat of each lead, from which everything else about a resting ECG is measured."""

import warnings
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
import scipy  # its parts load when first used, and one lead needs none of them

from leadwire.dsp.arrays import Floats, Integers, Mask
from leadwire.dsp.ecg.source import Source, bridge
from leadwire.dsp.ecg.waves import windows
from leadwire.dsp.ecg.waves.windows import ANCHOR, LENGTH, RATE_HZ, span

LEADS = ("I", "II", "III", "aVR", "aVL", "aVF", "V1", "V2", "V3", "V4", "V5", "V6")
LIMB, CHEST = LEADS[:6], LEADS[6:]
INDEPENDENT = [0, 1, *range(6, 12)]
FROM_I_AND_II = np.array([[1, 0], [0, 1], [-1, 1], [-0.5, -0.5], [1, -0.5], [-0.5, 1]])

FINE_HZ = 500.0  # beats are aligned at this rate, whatever the recording's
CORE = span(-0.2, 0.4)  # a beat counts only where this much of it was measured
REACH_S = 0.07  # that a beat's mark may be moved to line it up with the others
ALIKE = 0.85  # correlation of two QRS complexes of one shape, over all leads
KNOT_S = 0.085  # before the middle of the QRS lies the PR segment, which is taken as level
FEWEST_BEATS = 2
SPIKE_HZ = 100.0  # a QRS has little above this, and a pacing spike much


@dataclass(frozen=True, eq=False)
class Medians:
    """Twelve rows in the order of `LEADS`, laid out as in `waves.windows`."""

    beats_mv: Floats
    error_mv: Floats  # of each lead's median beat; infinite where a lead has no whole beat
    leads_mv: Floats  # the eight independent leads at about `RATE_HZ`, less their baseline
    at: Integers  # where the dominant beats lie in `leads_mv`
    sharpness_mv: Floats  # of the typical beat at each column, over all leads; spikes stand out

    def scaled(self, factor: float) -> "Medians":
        beats, error, leads = self.beats_mv * factor, self.error_mv * factor, self.leads_mv * factor
        return Medians(beats, error, leads, self.at, self.sharpness_mv * factor)


def twelve(eight: Floats) -> Floats:
    """All leads, from the rows I, II and V1 to V6."""
    return np.concatenate([FROM_I_AND_II @ eight[:2], eight[2:]])


def _upsampled(leads: Floats, rate_hz: float) -> tuple[Floats, Mask, float]:
    """The leads at about `FINE_HZ` with gaps bridged, where the gaps are, and the exact rate."""
    ratio = 1 / Fraction(rate_hz / FINE_HZ).limit_denominator(50)
    whole = np.array([bridge(lead) for lead in leads])
    whole -= whole.mean(axis=1, keepdims=True)
    fine = scipy.signal.resample_poly(
        whole, ratio.numerator, ratio.denominator, axis=1, window=("kaiser", 7.0), padtype="line"
    )
    source = (np.arange(fine.shape[1]) / float(ratio)).astype(int).clip(max=leads.shape[1] - 1)
    return fine, np.isnan(leads)[:, source], rate_hz * float(ratio)


def median_beats(eight: Floats, rate_hz: float, beats: Integers, usual: Mask) -> Medians | None:
    """`usual` marks the beats to prefer. None if too few beats have one shape."""
    fine, missing, fine_hz = _upsampled(eight, rate_hz)
    every = np.round(beats * fine_hz / rate_hz).astype(int)
    inside = (every > 0.2 * fine_hz) & (every < fine.shape[1] - 0.4 * fine_hz)
    if (inside & usual).sum() >= max(FEWEST_BEATS, inside.sum() / 4):
        inside &= usual
    if inside.sum() < FEWEST_BEATS:
        return None
    at = _aligned(fine, fine_hz, every[inside])
    if len(at) < FEWEST_BEATS:
        return None
    level = fine - _baseline(fine, fine_hz, at)
    rows = np.array([windows.cut(Source(lead, fine_hz), at) for lead in level]).astype(float)
    rows -= rows[..., span(-KNOT_S - 0.012, -KNOT_S + 0.012)].mean(axis=2, keepdims=True)
    offsets = np.round((np.arange(LENGTH) - ANCHOR) * fine_hz / RATE_HZ).astype(int)
    columns = at[:, None] + offsets
    absent = missing[:, columns.clip(0, fine.shape[1] - 1)]
    absent |= absent[..., CORE].any(axis=2, keepdims=True)
    rows[absent | (columns < 0) | (columns >= fine.shape[1])] = np.nan
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # a lead may be absent
        beats_mv = np.array([bridge(row) for row in _middle_mean(rows)])
        spread = np.nanmedian(np.std((rows - beats_mv[:, None])[..., CORE], axis=2), axis=1)
    counts = (~absent[..., ANCHOR]).sum(axis=1)
    error_mv = np.where(counts > 0, spread / np.sqrt(counts.clip(min=1)), np.inf)
    error_mv = np.concatenate([error_mv[:2], np.full(4, error_mv[:2].max()), error_mv[2:]])
    quick = scipy.signal.butter(
        2, min(SPIKE_HZ, 0.38 * rate_hz), "highpass", fs=fine_hz, output="sos"
    )
    sharp = scipy.ndimage.maximum_filter1d(np.abs(scipy.signal.sosfiltfilt(quick, fine)), 5)
    sharpness_mv = np.median(sharp[:, columns.clip(0, fine.shape[1] - 1)], axis=1).mean(axis=0)
    halved = scipy.signal.resample_poly(level, 1, 2, axis=1)
    return Medians(twelve(beats_mv), error_mv, halved, at // 2, sharpness_mv)


def _aligned(fine: Floats, rate_hz: float, beats: Integers) -> Integers:
    """The middle of each QRS of the commonest shape."""
    band = scipy.signal.butter(2, (3, 30), "bandpass", fs=rate_hz, output="sos")
    sharp = scipy.signal.sosfiltfilt(band, fine)
    half, reach = round(0.08 * rate_hz), round(REACH_S * rate_hz)
    around = np.arange(-half, half + 1)

    def cut(values: Floats, at: Integers, offsets: Integers) -> Floats:
        return values[:, (at[:, None] + offsets).clip(0, values.shape[1] - 1)].swapaxes(0, 1)

    def centred(at: Integers) -> Integers:
        """How far each is from the centre of its QRS, which is where the signal moves."""
        offsets = np.arange(-half - reach // 2, half + reach // 2 + 2)
        speed = (np.diff(cut(sharp, at, offsets)) ** 2).sum(axis=1)
        return np.asarray(np.round(speed @ offsets[:-1] / (speed.sum(axis=1) + 1e-20)), int)

    # No lead may outvote the others by its noise.
    sharp /= np.maximum(sharp.std(axis=1, keepdims=True), np.median(sharp.std(axis=1))) + 1e-20
    beats = beats + centred(beats)
    shapes = windows.unit_rows(cut(sharp, beats, around).reshape(len(beats), -1))
    likeness = shapes @ shapes.T
    kin = likeness[np.clip(likeness, 0.5, 0.95).sum(axis=1).argmax()]
    template = cut(sharp, beats[kin >= min(ALIKE, np.median(kin))], around).mean(axis=0)
    wide = cut(sharp, beats, np.arange(-half - reach, half + reach + 1))
    slid = np.lib.stride_tricks.sliding_window_view(wide, len(around), axis=2)
    beats = beats + np.einsum("blsk,lk->bs", slid, template).argmax(axis=1) - reach
    shapes = windows.unit_rows(cut(sharp, beats, around).reshape(len(beats), -1))
    match = shapes @ windows.unit_rows(template.reshape(1, -1))[0]
    beats = beats[match >= min(ALIKE, np.quantile(match, 0.75) - 0.1)]
    return np.unique(beats + round(float(np.median(centred(beats)))))


def _baseline(fine: Floats, rate_hz: float, at: Integers) -> Floats:
    """A spline through the PR segments, which unlike a high-pass filter bends no ST segment."""
    knots = at - round(KNOT_S * rate_hz)
    cycle = np.arange(-round(0.01 * rate_hz), round(0.01 * rate_hz))
    levels = fine[:, (knots[:, None] + cycle).clip(0, fine.shape[1] - 1)].mean(axis=2)
    spline = scipy.interpolate.CubicSpline(knots, levels, axis=1, bc_type="natural")
    return np.asarray(spline(np.arange(fine.shape[1]).clip(knots[0], knots[-1])))


def _middle_mean(rows: Floats) -> Floats:
    """The mean of the middle half of the beats: as robust as the median, and smoother."""
    known = np.isfinite(rows).sum(axis=1, keepdims=True)
    rank = np.arange(rows.shape[1])[:, None]
    middle = (rank >= (known + 1) // 4) & (rank < known - (known + 1) // 4)
    return np.asarray(np.nanmean(np.where(middle, np.sort(rows, axis=1), np.nan), axis=1))
