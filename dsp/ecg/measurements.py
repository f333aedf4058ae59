"""Rate, intervals and ST level, each as one figure for the whole signal."""

from collections.abc import Sequence
from statistics import median

import numpy as np

from leadwire.dsp.arrays import Floats, Integers, Mask
from leadwire.dsp.ecg import intervals
from leadwire.dsp.ecg.waves.points import P_ON, POINTS, QRS_OFF, QRS_ON, T_OFF
from leadwire.dsp.findings import Beat, Episode, Measurements

FEWEST = 2  # intervals or waves behind a figure
LEAST_SHARE = 0.3  # of the beats must show a wave for it to be typical of them
BREAK_RATIO = 3.5  # an interval this many times the median is taken for missing signal
UNREADABLE = ("vf", "asystole", "leads_off", "noise")


def measure(
    beats: Sequence[Beat] | Integers, rate_hz: float, episodes: Sequence[Episode] = ()
) -> Measurements:
    """The figures for any run of beats, given as Beats or as sample indices.

    The ST level needs the signal, so only `analyze` gives it.
    """
    rows = [beat if isinstance(beat, Beat) else Beat(int(beat)) for beat in beats]
    at = np.array([beat.sample for beat in rows], int)
    points = np.array([[getattr(beat, name) for name in POINTS] for beat in rows], float)
    points = points.reshape(-1, len(POINTS))
    typical = typical_beats(np.array([beat.label == "N" for beat in rows], bool))
    return summarise(at, points[typical], unbroken(at, rate_hz, episodes), rate_hz)


def unbroken(beats: Integers, rate_hz: float, episodes: Sequence[Episode]) -> Mask:
    """Which intervals are true RR intervals, as far as the findings alone can tell."""
    rr = np.diff(beats)
    breaks = stretches_of(episodes, UNREADABLE, rate_hz)
    whole = ~intervals.overlaps(beats[:-1] + 1, beats[1:], breaks) & (rr > 0)
    return whole & (rr < BREAK_RATIO * np.median(rr)) if len(rr) else whole


def stretches_of(episodes: Sequence[Episode], kinds: Sequence[str], rate_hz: float) -> Integers:
    """The `[start, stop)` in samples that episodes of these kinds cover."""
    bounds_s = [(each.start_s, each.end_s) for each in episodes if each.kind in kinds]
    return intervals.union(np.round(np.reshape(bounds_s, (-1, 2)) * rate_hz).astype(int))


def typical_beats(normal: Mask) -> Mask:
    """The normal beats; or all of them where there are hardly any, as in a paced heart."""
    return normal if normal.sum() >= max(FEWEST, 0.1 * len(normal)) else np.ones_like(normal)


def summarise(
    beats: Integers, points: Floats, whole: Mask, rate_hz: float, st_mv: Floats | None = None
) -> Measurements:
    """`whole` marks the true RR intervals, and `points` and `st_mv` are the typical beats'."""
    if whole.sum() < FEWEST:
        return Measurements()
    rr_s = float(np.diff(beats)[whole].mean()) / rate_hz

    def interval_ms(first: int, last: int) -> int | None:
        lengths = points[:, last] - points[:, first]
        lengths = lengths[~np.isnan(lengths)]
        if len(lengths) < max(FEWEST, LEAST_SHARE * len(points)):
            return None
        # The mean of the middle half: as robust as the median, and finer than one sample.
        middle = np.sort(lengths)[len(lengths) // 4 : len(lengths) - len(lengths) // 4]
        return round(1000 * float(middle.mean()) / rate_hz)

    levels = [] if st_mv is None else st_mv[~np.isnan(st_mv)].tolist()
    qt_ms = interval_ms(QRS_ON, T_OFF)
    return Measurements(
        heart_rate_bpm=round(60 / rr_s, 1),
        rr_ms=round(1000 * rr_s),
        pr_ms=interval_ms(P_ON, QRS_ON),
        qrs_ms=interval_ms(QRS_ON, QRS_OFF),
        qt_ms=qt_ms,
        qtc_ms=qt_ms and round(qt_ms / rr_s ** (1 / 3)),  # Fridericia
        st_mv=round(median(levels), 3) + 0.0 if len(levels) >= FEWEST else None,
    )
