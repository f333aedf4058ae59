"""Which samples were measured, and which beats can be believed."""

import numpy as np

from leadwire.dsp.arrays import Floats, Integers, Mask
from leadwire.dsp.ecg import intervals
from leadwire.dsp.ecg.beats import classes
from leadwire.dsp.ecg.source import LARGEST
from leadwire.dsp.ecg.tables import Seen, Table, rows_of

HARMLESS_GAP_S = 0.03  # a shorter gap cannot hide a beat
SMALLEST_QRS_MV, TALLEST_QRS_MV = 0.04, 20.0  # the second is twice what any heart gives
AMPLIFIED_MV = 200.0  # swings this wide are an amplifier's output, unless true beats say otherwise
QUIET = 0.4  # of the beats' height: P waves and slight noise stay below it
HUM_LEFT = 0.005  # of its swing
MEMORY_BEATS = 5  # that height is the median of so many
LIKELY = 0.5  # a beat of less chance is a guess
COMPANY, COMPANY_S = 3, 4.0  # in noise, a beat needs this many likely ones within this of it
NOISE_BRIDGED_S = 3.0  # a shorter lull does not make the signal readable
HOPELESS, FEW_INTERVALS = 0.8, 20  # so much noise with so few intervals is taken for noise alone
EDGE_S = 0.025  # where the signal starts or stops, hum leaves a blip this long
SURE, BESIDE_GAP_S = 0.8, 0.25
STEP_S = 0.15  # this near a lead's falling off or coming back, a "beat" is the step itself
CAPTURE_S, LONE_S = 0.4, 2.0
NOISE_GRAINS = 8  # two seconds
NOISE_SURE = 0.8
NOISE_GOES_ON = 0.5
SLIGHT_NOISE = 0.2
UNREADABLE = 0.5


def usable(samples: Floats, leads_off: Mask | None) -> Floats:
    """A copy in single precision, with NaN for whatever is no measurement."""
    with np.errstate(over="ignore"):
        values = np.array(samples, np.float32)
    if not (values.min(initial=0) > -LARGEST and values.max(initial=0) < LARGEST):
        values[~(np.abs(values) < LARGEST)] = np.nan
    if leads_off is not None:
        values[leads_off] = np.nan
    return values


def tall_enough(beats: Table, in_mv: Mask) -> Mask:
    return np.asarray((beats["heights"] > SMALLEST_QRS_MV * in_mv).any(axis=1))


def convincing(
    seen: Seen, chance: Floats, grains: int, sure: float, goes_on: float, bridging_s: float = 0
) -> Integers:
    """The `[start, stop)` of each stretch in which the grains' chance stays above `goes_on`,
    provided that somewhere in it the mean over so many `grains` is above `sure`."""
    if len(chance) < grains or chance.max() < sure:
        return intervals.NONE
    means = np.convolve(chance, np.full(grains, 1 / grains), "valid")
    seeds = seen.edges[np.flatnonzero(means > sure) + grains // 2, None] + (0, 1)
    likely = intervals.union(seen.stretches(chance > goes_on), bridging=bridging_s * seen.rate_hz)
    return likely[intervals.overlaps(likely[:, 0], likely[:, 1], seeds)]


def noise(seen: Seen, beats: Table, without_beats: Integers) -> Integers:
    """Where noise rivals the beats, leaves their rhythm unreadable, or hides them."""
    loud = convincing(seen, seen.grains["noise"], NOISE_GRAINS, NOISE_SURE, NOISE_GOES_ON)
    garbled, at = beats["verdict"][:, classes.UNREADABLE] > UNREADABLE, beats["sample"]
    if garbled.any():
        reach = round(seen.rate_hz / 2)
        around = (at[garbled, None] + (-reach, reach)).clip(seen.start, seen.stop)
        loud = np.concatenate(
            [
                loud,
                intervals.lasting(intervals.union(around, bridging=seen.rate_hz), 2 * seen.rate_hz),
            ]
        )
    return intervals.union(loud, without_beats, bridging=NOISE_BRIDGED_S * seen.rate_hz)


def overdriven(seen: Seen) -> tuple[Mask, Mask]:
    """The grains that swing further than a heart can drive skin electrodes: in the trusted leads,
    and in every lead that was measured."""
    swing = seen.grains["swing"]
    if swing.max(initial=0) < TALLEST_QRS_MV:
        return np.zeros(len(swing), bool), np.zeros(len(swing), bool)
    beats = seen.beats
    clear = beats["heights"][(beats["noise"] < 0.1) & (beats["vf"] < 0.1)]
    # A log of the amplifier's output in volts has a unit, but not the heart's.
    if len(clear) >= MEMORY_BEATS:
        beyond = (swing > TALLEST_QRS_MV) & (np.quantile(clear, 0.25, axis=0) < TALLEST_QRS_MV / 4)
    else:
        beyond = (swing > TALLEST_QRS_MV) & (np.median(swing, axis=0) < AMPLIFIED_MV)
    beyond &= seen.in_mv
    trusted = (seen.grains["trust"] * beyond).sum(axis=1) > 0.5
    every = trusted & (beyond | np.isnan(seen.grains["low"])).all(axis=1)
    return np.convolve(trusted, np.ones(3))[1:-1] > 0, np.convolve(every, np.ones(3))[1:-1] > 0


def hum_alone(seen: Seen) -> Mask:
    """The grains of which the filter leaves next to nothing. That trace, enlarged, is no ECG."""
    grains = seen.grains
    filtered_away = grains["swing"] < HUM_LEFT * (grains["high"] - grains["low"])
    humming: Mask = (grains["trust"] * filtered_away).sum(axis=1) > 0.5
    return humming


def believable(seen: Seen) -> Table:
    """The beats less those that are chance shapes in noise, or the steps at a gap or an end."""
    beats, rate_hz = seen.beats, seen.rate_hz
    at = beats["sample"]
    keep = (np.abs(at - seen.start) > EDGE_S * rate_hz) & (at < seen.stop - EDGE_S * rate_hz)
    if len(seen.blind):
        # A doubtful beat beside a gap is a P wave whose QRS was lost.
        margin = np.where(beats["chance"] < SURE, BESIDE_GAP_S, EDGE_S) * rate_hz
        keep &= clear_of(at, seen.blind, margin) & clear_of(at, seen.told_off, STEP_S * rate_hz)
    if (
        len(at) > 1
        and at[-1] > seen.stop - CAPTURE_S * rate_hz
        and at[-1] - at[-2] > LONE_S * rate_hz
    ):
        # A pacemaker's spike is a beat only if the ventricles follow, which is yet to be seen.
        keep[-1] &= beats["verdict"][-1, classes.Q : classes.PACED + 1].sum() < LIKELY
    noisy = beats["noise"] > NOISE_GOES_ON
    doubtful = noisy | (beats["verdict"][:, classes.UNREADABLE] > UNREADABLE)
    # Alone in a silence, it may be a P wave, which must not end an asystole.
    is_sure = beats["chance"] >= SURE
    sure, reach = at[is_sure], LONE_S * rate_hz
    lone = sure.searchsorted(at + reach) - sure.searchsorted(at - reach) == is_sure
    doubtful |= lone
    noisy |= lone & ~is_sure & (beats["noise"] > SLIGHT_NOISE)
    if doubtful.any():
        keep &= ~_hiss(beats, doubtful)
        likely, reach = at[keep & (beats["chance"] > LIKELY)], COMPANY_S * rate_hz
        company = np.searchsorted(likely, at + reach) - np.searchsorted(likely, at - reach)
        keep &= ~noisy | (company >= COMPANY)
    return rows_of(beats, keep)


def _hiss(beats: Table, doubtful: Mask) -> Mask:
    """Which doubtful beats are far smaller than the last clear ones.

    The network soon forgets how tall those were, and then the hiss of a stopped heart is loud.
    """
    clear = np.flatnonzero(~doubtful)
    if not len(clear):
        return np.zeros_like(doubtful)
    latest = np.searchsorted(clear, np.arange(len(beats))) - 1
    recent = clear.take(latest[:, None] - np.arange(MEMORY_BEATS), mode="clip")
    shares = beats["heights"] / (np.median(beats["heights"][recent], axis=1) + 1e-20)
    small = ((shares < QUIET) * beats["trust"]).sum(axis=1) > 0.5
    # A P wave may be half as tall as the QRS in one lead, but not in all.
    small |= (shares.max(axis=1) < 2 * QUIET) & (shares.min(axis=1) < QUIET / 3)
    hiss: Mask = doubtful & (latest >= 0) & small
    return hiss


def clear_of(at: Integers, stretches: Integers, margin: float | Floats = 0) -> Mask:
    return ~intervals.overlaps(at - margin, at + margin + 1, stretches)
