"""Why no beat was found for a while: the heart stood still, a lead fell off, or noise hid it."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np

from leadwire.dsp.arrays import Floats, Integers, Mask, spans
from leadwire.dsp.ecg import intervals
from leadwire.dsp.ecg.beats import classes
from leadwire.dsp.ecg.limits import Limits
from leadwire.dsp.ecg.quality import (
    MEMORY_BEATS,
    NOISE_GOES_ON,
    QUIET,
    SLIGHT_NOISE,
    SMALLEST_QRS_MV,
)
from leadwire.dsp.ecg.tables import Seen, Table

Cause = Literal["asystole", "pause", "leads_off", "noise"]

SHORTEST_S = 1.5  # a shorter silence is just a slow heart
HIDDEN_S = 6.0  # noise or a rail may delay the alarm for a heart that is not seen, but by no more
# Movement as tall as the beats, and full of shapes like them, gets longer: it may hold them.
MOVEMENT_S, MOVEMENT_BEATS_PER_S = 36.0, 0.12
MOVEMENT_MV = 0.15  # what is smaller is the hiss of a still patient
AFTER_VF_S = 10.0  # a silence that begins so soon after fibrillation gets no such delay
T_WAVE_S, P_WAVE_S = 0.7, 0.4  # the waves of the beats either side reach this far in
HIDDEN_BEATS_PER_S = 0.4  # the network's summed doubt, above which the beats only shrank
ALIKE, HALF_SEEN = 0.2, 0.2  # a share of the beats' height, and a chance of being one
NO_P_WAVE_MV = 1.0  # none is this tall
FEWEST_BEATS = 3  # show that the heart was beating; fewer may be the knocks of putting a lead on
RAIL_DISTANCE, FAR_RAIL_DISTANCE = 0.3, 1.5  # from the baseline, in the ECG's whole range
RAIL_RIPPLE, FAR_RAIL_RIPPLE = 0.02, 0.2
RAIL_S = 1.0  # movement may touch a rail, but only for less than this
NO_RAIL_MV = 0.3  # no amplifier saturates this near to zero
# An overloaded amplifier is deaf while it drifts back. Both are shares of the beats' height.
OVERLOAD_DISTANCE, OVERLOAD_DRIFT = 0.6, 0.3
FAINT = 0.1  # and so is this, which is all that gets through meanwhile
RECOVERY_GRAINS = 9


@dataclass(frozen=True, eq=False)
class _Ecg:
    """What each lead looked like while the heart beat."""

    height: Floats
    level: Floats
    low: Floats
    high: Floats
    witness: Mask  # it showed the beats clearly, so it can tell that they have stopped
    paced: bool = False  # then spikes as tall as the beats may go on without them


def explain(
    seen: Seen, beats: Table, vf: Integers, absurd: Integers, limits: Limits
) -> dict[Cause, Integers]:
    """The `[start, stop)` of each silence, by cause. None is timed across a gap, nor across
    `absurd` signal, which cannot have come from electrodes on a patient."""
    at = beats["sample"]
    found: dict[Cause, list[Integers]] = {cause: [] for cause in get_args(Cause)}
    active = at[at >= seen.start, None] + (0, 1)
    if len(vf):
        active = intervals.union(active, vf)
    silent = np.concatenate([[seen.start], active.ravel(), [seen.stop]]).reshape(-1, 2)
    shortest = min(SHORTEST_S, limits.pause_s) * seen.rate_hz - 1
    for start, stop in intervals.lasting(silent, shortest).tolist():
        for cause, stretches in _causes(seen, beats, start, stop, vf, absurd, limits):
            found[cause].append(stretches)
    return {cause: intervals.union(*stretches) for cause, stretches in found.items()}


def _causes(
    seen: Seen, beats: Table, start: int, stop: int, vf: Integers, absurd: Integers, limits: Limits
) -> Iterator[tuple[Cause, Integers]]:
    rate_hz, whole = seen.rate_hz, np.array([[start, stop]])
    unseen = intervals.union(seen.blind, absurd)
    if start == seen.start and seen.opening == "asystole":
        # Only a beat ends an asystole, however the line looks by now.
        end = unseen[unseen[:, 1] > start, 0].min(initial=stop)
        if end > start:
            yield "asystole", np.array([[start, end]])
    first, last = np.searchsorted(seen.edges, [start, stop])
    edges = seen.edges[first : last + 1].clip(max=stop)
    grains, ecg = seen.grains[first:last], _beside(seen, beats, start)
    earlier = beats["sample"][beats["sample"] < start]
    after_vf = bool((vf[:, 0] < start).any())
    after_beat, before_beat = start > seen.start, stop < seen.stop
    inner = edges[:-1] >= start + after_beat * T_WAVE_S * rate_hz
    inner &= edges[1:] <= stop - before_beat * P_WAVE_S * rate_hz

    measured = ~np.isnan(grains["low"])
    witness = (
        np.where((measured & ecg.witness).any(axis=1, keepdims=True), ecg.witness, True) & measured
    )
    on_rail = _on_rail(grains, ecg, seen.in_mv)
    railed = edges[spans((on_rail | ~witness).all(axis=1) & measured.any(axis=1))]
    railed = intervals.lasting(railed, RAIL_S * rate_hz)
    yield "leads_off", railed

    loud = grains["swing"] > np.maximum(QUIET * ecg.height, SMALLEST_QRS_MV * seen.in_mv)
    # Tall P waves and a pacemaker's spikes are loud too, but the network sees no noise in them.
    loud &= (grains["noise"] > SLIGHT_NOISE)[:, None] | _missed_beats(grains, ecg, seen.in_mv)
    loud &= inner[:, None] & (grains["high"] > grains["low"])
    loud |= _recovering(seen.grains[max(first - RECOVERY_GRAINS, 0) : last], ecg, inner)
    # One quiet lead that showed the beats is enough: a shaken one beside it changes nothing.
    quiet = []
    for lead in np.flatnonzero(witness.any(axis=0)):
        shaken = intervals.union(edges[spans(loud[:, lead])], bridging=SHORTEST_S * rate_hz)
        stuck = intervals.lasting(
            edges[spans(on_rail[:, lead] | ~witness[:, lead])], RAIL_S * rate_hz
        )
        quiet.append(intervals.without(whole, intervals.union(shaken, stuck, unseen)))
    yield "noise", intervals.without(whole, intervals.union(*quiet, railed, unseen))
    if not (len(earlier) >= FEWEST_BEATS or after_vf or seen.opening):
        return  # the heart was never seen to beat, so it was not seen to stop

    still = intervals.union(
        *(intervals.lasting(each, limits.pause_s * rate_hz - 1) for each in quiet)
    )
    for stretch in still[:, None]:
        low, high = stretch[0]
        # What has only just begun may be a pacemaker's spike that no beat will follow.
        within = grains[inner & (edges[:-1] >= low) & (edges[1:] <= high - P_WAVE_S * rate_hz)]
        if within["beat"] @ (1 - within["noise"]) > HIDDEN_BEATS_PER_S * (high - low) / rate_hz:
            yield "noise", stretch
        elif high - low + 1 >= limits.asystole_s * rate_hz:
            yield "asystole", stretch
        elif after_beat and before_beat and np.array_equal(stretch, whole):
            yield "pause", stretch

    # An arrest must not hide behind a technical label. Only the board's word excuses the silence.
    since = start if after_beat or not len(earlier) else earlier[-1]
    told = intervals.union(seen.told_off, absurd)
    end = told[told[:, 1] > since, 0].min(initial=stop)
    if end > start:
        hidden = intervals.without(np.array([[start, end]]), unseen)
        moving = _in_movement(grains, edges / rate_hz, ecg, seen.in_mv)
        patience_s = MOVEMENT_S if moving else HIDDEN_S
        if ((vf[:, 0] < start) & (vf[:, 1] > start - AFTER_VF_S * rate_hz)).any():
            patience_s = 0
        yield "asystole", intervals.lasting(hidden, (limits.asystole_s + patience_s) * rate_hz)


def _missed_beats(grains: Table, ecg: _Ecg, in_mv: Mask) -> Mask:
    """Which grains hold a wave of the beats' own height that the network half took for one."""
    swing = grains["swing"]
    alike = np.abs(swing - ecg.height) < ALIKE * ecg.height
    missed: Mask = alike & in_mv & (swing > NO_P_WAVE_MV) & (grains["beat"] > HALF_SEEN)[:, None]
    # Fibrillation begins with such waves too, and must not wait for them.
    return missed & (not ecg.paced and grains["vf"].max(initial=0) < HALF_SEEN)


def _in_movement(grains: Table, edges_s: Floats, ecg: _Ecg, in_mv: Mask) -> bool:
    least = np.maximum(QUIET * ecg.height, MOVEMENT_MV * in_mv)
    tall = (grains["swing"] > least)[:, ecg.witness].all(axis=1)
    likenesses = grains["beat"] @ (tall & (grains["noise"] > SLIGHT_NOISE))
    return bool(likenesses > MOVEMENT_BEATS_PER_S * (edges_s[-1] - edges_s[0]))


def _beside(seen: Seen, beats: Table, start: int) -> _Ecg:
    """From the last beats before a silence; failing those, from fibrillation or the first after."""
    before = int(np.searchsorted(beats["sample"], start))
    # The very last may be only the step to a rail.
    near = (
        beats[max(before - MEMORY_BEATS - 1, 0) : max(before - 1, 1)]
        if before
        else beats[:MEMORY_BEATS]
    )
    grains = seen.grains[: np.searchsorted(seen.edges, start)][-20:]
    if len(near) and (before or not len(grains)):
        doubt = np.median(near["doubt"], axis=0)
        height, level = (np.median(near[name], axis=0) for name in ("heights", "level"))
        witness = doubt <= max(NOISE_GOES_ON, doubt.min())
        low, high = np.fmin.reduce(near["low"]), np.fmax.reduce(near["high"])
        paced = bool((classes.labels(near["verdict"]) >= classes.Q).any())
        return _Ecg(height, level, low, high, witness, paced)
    unknown = np.full(len(seen.in_mv), np.nan)
    height = np.quantile(grains["swing"], 0.9, axis=0) if len(grains) else np.zeros(len(unknown))
    return _Ecg(height, unknown, unknown, unknown, np.ones(len(unknown), bool))


def _on_rail(grains: Table, ecg: _Ecg, in_mv: Mask) -> Mask:
    """Which grains stick at a level outside the ECG's, or swing between two such levels."""
    low, high = grains["low"], grains["high"]
    span = np.maximum(ecg.high - ecg.low, ecg.height) + 1e-20
    ripple, middle = RAIL_RIPPLE * span, (low + high) / 2
    distance = np.abs(middle - ecg.level)
    stuck = (high >= ecg.high - ripple) | (low <= ecg.low + ripple)
    stuck &= (distance > RAIL_DISTANCE * span) & (high - low <= ripple)
    stuck |= (distance > FAR_RAIL_DISTANCE * span) & (high - low <= FAR_RAIL_RIPPLE * span)
    stuck &= np.abs(middle) >= NO_RAIL_MV * in_mv
    clipped = (low[1:] == low[:-1]) & (high[1:] == high[:-1]) & (high - low > 1.2 * span)[1:]
    stuck[1:] |= clipped
    stuck[:-1] |= clipped
    railed: Mask = stuck
    return railed


def _recovering(grains: Table, ecg: _Ecg, inner: Mask) -> Mask:
    """Which grains of a silence closely follow an overload. `grains` begin a little before it,
    since a faint beat may have come through after the overload."""
    level, before = (grains["low"] + grains["high"]) / 2, len(grains) - len(inner)
    if not inner.any():
        return np.zeros(level[before:].shape, bool)
    inner = np.concatenate([np.zeros(before, bool), inner])
    # Outside the silence, a far level is an overload only if nothing like a beat is left near it.
    faint = grains["swing"] < FAINT * ecg.height
    beatless = inner[:, None] | (faint & np.roll(faint, -1, axis=0) & np.roll(faint, -2, axis=0))
    beatless[before:] = inner[before:, None]
    later = level[np.minimum(np.arange(len(level)) + RECOVERY_GRAINS, np.argmax(inner.cumsum()))]
    overloaded = np.abs(level - ecg.level) > OVERLOAD_DISTANCE * ecg.height
    overloaded &= beatless & (np.abs(level - later) > OVERLOAD_DRIFT * ecg.height)
    lately = overloaded.cumsum(axis=0)
    lately[RECOVERY_GRAINS:] -= lately[:-RECOVERY_GRAINS].copy()
    deaf: Mask = lately[before:] > 0
    return deaf
