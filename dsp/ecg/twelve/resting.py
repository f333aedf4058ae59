"""A resting ECG, from its leads to its measurements and the models' chances."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
import scipy

from leadwire.dsp.arrays import Floats, Integers, Mask
from leadwire.dsp.ecg.source import bridge
from leadwire.dsp.ecg.twelve import features, measure, model
from leadwire.dsp.ecg.twelve.measure import Bounds, LeadWaves
from leadwire.dsp.ecg.twelve.median import (
    CHEST,
    FROM_I_AND_II,
    INDEPENDENT,
    LEADS,
    LIMB,
    Medians,
    median_beats,
    twelve,
)
from leadwire.dsp.ecg.waves.windows import RATE_HZ

FEWEST_INTERVALS = 3
NOISY_MV, NOISY_SHARE = 0.05, 0.04  # a median beat's error, and that over the QRS's swing
FLAT_SHARE = 0.035  # of the typical lead's swing
TYPICAL_MV = 1.2  # that swing, to which a signal of unknown gain is scaled
PLAUSIBLE_MV = (0.12, 12.0)
MISFIT = 0.15  # of the limb leads, that Einthoven's law may leave unexplained
REVERSED_FROM, CONDUCTED_SHARE = 0.6, 0.25
# What leads I and II become when two electrodes change places. Doing it again undoes it.
SWAPS = {
    "right arm and left arm": np.array([[-1, 0], [-1, 1]]),
    "right arm and left leg": np.array([[1, -1], [0, -1]]),
}
# With the right leg's electrode on an arm, one lead runs from leg to leg and shows nothing.
LEG_TO_LEG = {
    "II": "right arm and right leg",
    "III": "left arm and right leg",
    "I": "arms and legs",
}


@dataclass(frozen=True, eq=False)
class Resting:
    """If limb electrodes were reversed, the chances are those of the leads put right."""

    beats_mv: Floats  # the median beats, in the order of LEADS
    bounds: Bounds
    leads: dict[str, LeadWaves]  # without the unusable ones
    axes_deg: tuple[int | None, int | None, int | None]  # of P, QRS and T
    unusable: dict[str, str]  # why, for each such lead
    in_mv: bool
    limbs_agree: bool  # with Einthoven's law; if not, the leads have gains of their own
    spikes: tuple[bool, bool]  # of atrial and of ventricular pacing
    p_steadiness: float
    reversed_electrodes: str | None
    chances: dict[str, float]
    features: dict[str, Floats]  # what each model saw


def missing_leads(names: list[str]) -> list[str]:
    """What is needed besides these for the eight independent leads. Any two limb leads will do."""
    limbs = [name for name in LIMB[:2] if name not in names][: max(2 - len({*names} & {*LIMB}), 0)]
    return limbs + [name for name in CHEST if name not in names]


def completed(leads: Mapping[str, Floats]) -> dict[str, Floats]:
    """All twelve, with the limb leads that were not recorded worked out from two that were."""
    pair = [name for name in LIMB if name in leads][:2]
    i_and_ii = np.linalg.inv(FROM_I_AND_II[[*map(LIMB.index, pair)]]) @ [leads[n] for n in pair]
    return dict(zip(LIMB, FROM_I_AND_II @ i_and_ii, strict=True)) | dict(leads)


def examine(
    leads: Mapping[str, Floats], rate_hz: float, beats: Integers, usual: Mask, in_mv: bool = True
) -> Resting | None:
    """Measure some seconds of the standard leads, with NaN in gaps. `usual` marks conducted beats.

    None if too few beats are alike, or too few leads usable, to make median beats.
    """
    if len(beats) <= FEWEST_INTERVALS:
        return None
    limb_leads, limbs_agree = _i_and_ii(leads, rate_hz)
    absent = np.full(limb_leads.shape[1], np.nan)
    eight = np.array([*limb_leads, *(leads.get(name, absent) for name in CHEST)])
    if not (medians := median_beats(eight, rate_hz, beats, usual)):
        return None
    swings = np.ptp(medians.beats_mv, axis=1)
    if not (typical := float(np.median(swings[INDEPENDENT]))):
        return None
    in_mv = in_mv and limbs_agree and PLAUSIBLE_MV[0] < typical < PLAUSIBLE_MV[1]
    if not in_mv:
        medians = medians.scaled(TYPICAL_MV / typical)
    unusable, reversal = _faults(medians)
    good = np.array([name not in unusable for name in LEADS])
    if good.sum() < len(LEADS) / 2:
        return None

    bounds = measure.find_bounds(medians.beats_mv, good)
    medians = replace(medians, beats_mv=_filled(medians.beats_mv, good))
    narrow, rr_s = features.narrowed(medians.beats_mv, bounds), np.diff(beats) / rate_hz
    seen = {"limbs": features.limbs(narrow, bounds)}
    swaps = model.chances(model.load("limbs"), seen["limbs"])
    spikes = measure.spikes(medians.sharpness_mv, bounds)
    # A paced or ventricular beat may point anywhere, with every electrode in its place.
    is_conducted = usual.mean() >= CONDUCTED_SHARE and not spikes[1]
    if good[0] and is_conducted and not reversal and sum(swaps.values()) >= REVERSED_FROM:
        reversal = max(swaps, key=swaps.__getitem__)
        narrow = swapped(narrow, reversal)
    seen["contour"] = features.contour(narrow, bounds, rr_s)
    seen["rhythm"] = features.rhythm(medians, bounds, rr_s, (beats * RATE_HZ / rate_hz).astype(int))
    chances: dict[str, float] = {}
    for name in ("contour", "rhythm"):
        chances |= model.chances(model.load(name), seen[name])

    beats_mv = measure.levelled(medians.beats_mv, bounds, paced=spikes[1])
    waves = measure.lead_waves(beats_mv, bounds)
    has_axes = good[0] and limbs_agree and not reversal
    p, qrs, t = (
        measure.axis_deg(w) if has_axes else None for w in measure.waves_of(beats_mv, bounds)
    )
    return Resting(
        beats_mv,
        bounds,
        {name: each for name, each in waves.items() if name not in unusable},
        (p, qrs, t),
        unusable,
        in_mv,
        limbs_agree,
        spikes,
        features.p_steadiness(medians, bounds),
        reversal,
        chances,
        seen,
    )


def swapped(beats_mv: Floats, electrodes: str) -> Floats:
    return twelve(np.concatenate([SWAPS[electrodes] @ beats_mv[:2], beats_mv[6:]]))


def _i_and_ii(leads: Mapping[str, Floats], rate_hz: float) -> tuple[Floats, bool]:
    """From the first two limb leads that the others bear out, and whether any two are."""
    length = len(next(iter(leads.values())))
    live = [name for name in LIMB if name in leads and np.ptp(bridge(leads[name])) > 0]
    if len(live) < 2:
        return np.full((2, length), np.nan), True
    rows, axes = np.array([leads[name] for name in live]), FROM_I_AND_II[[*map(LIMB.index, live)]]
    pairs = [list(pair) for pair in combinations(range(len(live)), 2)]
    pairs.sort(key=lambda pair: round(float(np.isnan(rows[pair]).any(axis=0).mean()), 1))
    together = np.isfinite(rows).all(axis=0)
    fitting = pairs
    if together.sum() > 2 * rate_hz:
        band = scipy.signal.butter(2, (3, 25), "bandpass", fs=rate_hz, output="sos")
        quick = scipy.signal.sosfiltfilt(band, rows[:, together])
        allowed = MISFIT * np.median(quick.std(axis=1))

        def fits(pair: list[int]) -> bool:
            misfit = (axes @ np.linalg.solve(axes[pair], quick[pair]) - quick).std(axis=1)
            return bool((misfit > allowed).sum() <= (len(live) - 2) / 2)

        fitting = [pair for pair in pairs if fits(pair)]
    pair = (fitting or pairs)[0]
    return np.linalg.inv(axes[pair]) @ rows[pair], bool(fitting)


def _faults(medians: Medians) -> tuple[dict[str, str], str | None]:
    """The leads that cannot be used and why, and any reversal that flattens a limb lead."""
    swings = np.ptp(medians.beats_mv, axis=1)
    flat = swings < FLAT_SHARE * np.median(swings[INDEPENDENT])
    unusable = {}
    for name, swing, error, is_flat in zip(LEADS, swings, medians.error_mv, flat, strict=True):
        if np.isinf(error) or (is_flat and (name in CHEST or flat[:2].all())):
            unusable[name] = "no signal"
        elif error > max(NOISY_MV, NOISY_SHARE * swing):
            unusable[name] = "noise"
    if why := unusable.get("I") or unusable.get("II"):  # the other four are made from these
        return dict.fromkeys(LIMB, why) | unusable, None
    unusable = {name: why for name, why in unusable.items() if name in CHEST}
    least = int(swings[:3].argmin())
    is_leg_to_leg = flat[least] and swings[least] < 0.1 * swings[:3].max()
    return unusable, LEG_TO_LEG[LEADS[least]] if is_leg_to_leg else None


def _filled(beats_mv: Floats, good: Mask) -> Floats:
    """The models need every lead, so a bad chest lead is drawn between its neighbours."""
    chest, filled = np.flatnonzero(good[6:]) + 6, beats_mv.copy()
    for lead in np.flatnonzero(~good[6:]) + 6 if len(chest) else ():
        filled[lead] = [np.interp(lead, chest, column) for column in beats_mv[chest].T]
    return filled
