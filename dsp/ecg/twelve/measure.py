"""Intervals over all leads, the axes, and each lead's amplitudes, from the median beats."""

import math
from dataclasses import dataclass

import numpy as np

from leadwire.dsp.arrays import Floats, Mask, spans
from leadwire.dsp.ecg.source import Source
from leadwire.dsp.ecg.twelve.median import LEADS
from leadwire.dsp.ecg.waves import learned
from leadwire.dsp.ecg.waves.points import P_OFF, P_ON, QRS_OFF, QRS_ON, T_OFF
from leadwire.dsp.ecg.waves.windows import ANCHOR, LENGTH, RATE_HZ

STEP_MS = 1000 / RATE_HZ
# A wave begins in the earliest leads and ends in the latest, but the very first and last are
# often noise. These are the quantiles, over the leads, that are taken instead.
QUANTILES = {P_ON: 0.3, P_OFF: 0.7, QRS_ON: 0.3, QRS_OFF: 0.5, T_OFF: 0.6}
LEADS_WITH_A_WAVE = 0.3  # the share that must show it
LEAST_WAVE_MV, LEAST_WAVE_MS = 0.02, 6.0  # a smaller deflection of the QRS has no name
ST_AFTER_J_MS = 60.0
SPIKE_OVER_NOISE, SPIKE_OVER_QRS, LEAST_SPIKE_MV = 4.0, 1.5, 0.015
SPIKE_REACH_MS = 50.0  # before the QRS that it starts
LEAST_AXIS_MV = 0.015  # a wave that is flatter in all limb leads points nowhere


@dataclass(frozen=True)
class Bounds:
    """The waves over all leads, as columns of the median beats."""

    p_on: float | None
    p_off: float | None
    qrs_on: float
    qrs_off: float
    t_off: float | None
    p_chance: float

    @property
    def pr_ms(self) -> int | None:
        return None if self.p_on is None else round((self.qrs_on - self.p_on) * STEP_MS)

    @property
    def p_ms(self) -> int | None:
        return round((self.p_off - self.p_on) * STEP_MS) if self.p_on and self.p_off else None

    @property
    def qrs_ms(self) -> int:
        return round((self.qrs_off - self.qrs_on) * STEP_MS)

    @property
    def qt_ms(self) -> int | None:
        return None if self.t_off is None else round((self.t_off - self.qrs_on) * STEP_MS)


@dataclass(frozen=True)
class LeadWaves:
    """Levels count from the start of the QRS. Q and S are depths, and 0 where there is none."""

    p_mv: float
    q_mv: float
    q_ms: float
    r_mv: float
    r_ms: float
    s_mv: float
    s_ms: float
    r2_mv: float  # R′
    peak_ms: float  # from the start of the QRS to its highest point
    j_mv: float
    st_mv: float  # 60 ms after the J point
    t_mv: float

    @property
    def tallest_mv(self) -> float:
        return max(self.r_mv, self.r2_mv)

    @property
    def deepest_mv(self) -> float:
        return max(self.q_mv, self.s_mv)


def find_bounds(beats_mv: Floats, good: Mask) -> Bounds:
    """Delineate each of the `good` leads, and put them together."""
    anchor = np.array([ANCHOR])
    drawn = [learned.delineate(Source(lead, RATE_HZ), anchor) for lead in beats_mv[good]]
    points = np.concatenate([each.points for each in drawn])

    def over_leads(point: int) -> float | None:
        known = points[np.isfinite(points[:, point]), point]
        enough = len(known) >= LEADS_WITH_A_WAVE * len(points)
        return float(np.quantile(known, QUANTILES[point])) if enough else None

    qrs_on = min(over_leads(QRS_ON) or ANCHOR, ANCHOR - 2)
    qrs_off = max(over_leads(QRS_OFF) or ANCHOR, ANCHOR + 2)
    p_on, p_off, t_off = map(over_leads, (P_ON, P_OFF, T_OFF))
    if p_on is None or p_off is None or p_on + 4 > min(p_off, qrs_on):
        p_on = p_off = None
    if t_off is not None and t_off < qrs_off + 20:
        t_off = None
    p_chance = float(np.mean([each.p_chance for each in drawn]))
    return Bounds(p_on, p_off and min(p_off, qrs_on), qrs_on, qrs_off, t_off, p_chance)


def between(beats_mv: Floats, first: float, last: float, count: int) -> Floats:
    """`count` evenly spaced samples of each lead, from one column to another."""
    columns = np.linspace(first, last, count).clip(0, LENGTH - 1.001)
    whole, part = columns.astype(int), columns % 1
    return np.asarray(beats_mv[..., whole] * (1 - part) + beats_mv[..., whole + 1] * part)


def levelled(beats_mv: Floats, bounds: Bounds, paced: bool = False) -> Floats:
    """The beats about their level just before the QRS, or before the spike that starts it."""
    end = bounds.qrs_on - 0.5 - paced * SPIKE_REACH_MS / STEP_MS
    before = between(beats_mv, end - 3, end, 4)
    return np.asarray(beats_mv - before.mean(axis=1, keepdims=True))


def waves_of(beats_mv: Floats, bounds: Bounds) -> tuple[Floats, Floats, Floats]:
    """The P wave about its own ends, the QRS a sample a millisecond, and the T wave."""
    p: Floats = np.zeros((len(beats_mv), 32))
    if bounds.p_on is not None and bounds.p_off is not None:
        p = between(beats_mv, bounds.p_on, bounds.p_off, 32)
        p -= np.linspace(p[:, 0], p[:, -1], 32, axis=1)
    t_off = bounds.t_off or bounds.qrs_off + 300 / STEP_MS
    t_on = bounds.qrs_off + 0.25 * (t_off - bounds.qrs_off)
    qrs = between(beats_mv, bounds.qrs_on, bounds.qrs_off, bounds.qrs_ms)
    return p, qrs, between(beats_mv, t_on, t_off, 48)


def lead_waves(beats_mv: Floats, bounds: Bounds) -> dict[str, LeadWaves]:
    """`beats_mv` must be `levelled`."""
    st = bounds.qrs_off + ST_AFTER_J_MS / STEP_MS
    j_mv = between(beats_mv, bounds.qrs_off, bounds.qrs_off + 2, 3).mean(axis=1)
    st_mv = between(beats_mv, st - 2, st + 2, 5).mean(axis=1)
    found = {}
    for name, p, qrs, t, j, level in zip(
        LEADS, *waves_of(beats_mv, bounds), j_mv, st_mv, strict=True
    ):
        q, r, s, r2 = _deflections(qrs)
        figures = (_peak(p), *q, *r, *s, r2[0], qrs.argmax(), j, level, _t_height(t))
        found[name] = LeadWaves(*(round(float(each), 3) + 0.0 for each in figures))
    return found


def axis_deg(wave_mv: Floats) -> int | None:
    """The direction of a wave's area in the frontal plane: 0° is lead I and 90° is aVF."""
    if np.abs(wave_mv[:6]).max() < LEAST_AXIS_MV:
        return None
    area = wave_mv.sum(axis=1)
    downwards = area[LEADS.index("aVF")] * 2 / math.sqrt(3)  # an augmented lead is shorter
    return round(math.degrees(math.atan2(downwards, area[0])))


def spikes(sharpness_mv: Floats, bounds: Bounds) -> tuple[bool, bool]:
    """Whether a pacing spike comes before the P wave, and whether one starts the QRS."""

    def tallest(from_ms: float, to_ms: float) -> float:
        first, last = (round(bounds.qrs_on + ms / STEP_MS) for ms in (from_ms, to_ms))
        return float(sharpness_mv[max(first, 0) : max(last, first + 1, 1)].max())

    least = max(SPIKE_OVER_NOISE * float(np.median(sharpness_mv)), LEAST_SPIKE_MV)
    least = max(least, SPIKE_OVER_QRS * tallest(32, bounds.qrs_ms))
    return tallest(-320, -80) > least, tallest(-SPIKE_REACH_MS + 10, 16) > least


def _peak(wave: Floats) -> float:
    return float(wave[np.abs(wave).argmax()])


def _t_height(wave: Floats) -> float:
    """A T wave that only climbs back from a depressed ST segment is not an inverted one."""
    up, down = wave.max(), wave.min()
    dips = down < min(wave[0], wave[-1], 0) - LEAST_WAVE_MV
    return float(down if (dips and -down > up) or up < 0 else up)


def _deflections(qrs: Floats) -> list[tuple[float, float]]:
    """The size and the length of Q, R, S and R′. A QS complex counts as a Q."""
    lobes = sorted(
        (start, stop, sign)
        for sign in (-1, 1)
        for start, stop in spans(sign * qrs > 0).tolist()
        if stop - start >= LEAST_WAVE_MS and np.abs(qrs[start:stop]).max() >= LEAST_WAVE_MV
    )
    found, slot = [(0.0, 0.0)] * 4, 0
    for start, stop, sign in lobes:
        if stop == len(qrs) and slot and np.abs(qrs[start:]).max() < abs(qrs[-1]) + LEAST_WAVE_MV:
            break  # that is a shifted J point, and no wave
        slot += (slot % 2 == 0) != (sign < 0)
        if slot < len(found):
            size = np.abs(qrs[start:stop])
            length = np.ptp(np.flatnonzero(size >= LEAST_WAVE_MV / 2)) + 1
            found[slot] = max(found[slot][0], float(size.max())), found[slot][1] + float(length)
    return found
