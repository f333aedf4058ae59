"""Split an ECG into what each beat shares with similar ones nearby, and what is its own.

Beats are compared piece by piece, so one with a normal QRS but no P wave shares only its QRS. Both
parts then go through wavelet shrinkage, which keeps of the second whatever stands above the noise.
"""

import numpy as np
from scipy import fft
from scipy.ndimage import maximum_filter1d

from leadwire.dsp.arrays import Floats, Integers, Mask
from leadwire.dsp.filters.samples import running_mean
from leadwire.dsp.filters.smoothing.wavelet import Part

BEFORE_S, AFTER_S = 0.4, 0.6  # a beat's frame, around its QRS
PIECE_S = 0.1  # pieces are twice as long and overlap by half
QRS_S = 0.08
REFRACTORY_S = 0.2
BASELINE_S = 0.5
LAG_S = 0.04
FEWEST_BEATS = 4
FEWEST_IN_QRS = 4  # samples
BEAT_KURTOSIS = 5.0  # an EEG or a fibrillating ventricle has less
LEAST_BEAT = 30.0  # energy of a QRS over the variance of the noise; pure noise stays below
TOLERANCE = 14.0  # the same for the difference of two pieces, at which a donor counts a quarter
SAME_SHAPE = 0.8  # the correlation of two QRS complexes that may be lined up with each other
HANDOVER = 0.6  # where in the interval between two beats the second takes over
LEAST_SHARE = 1e-3


def pool(noisy: Part, pilot: Floats, missing: Mask, rate_hz: float) -> tuple[Part, Part] | None:
    """The shared part and the rest, or None if there are no beats. `pilot` is a first cleaning."""
    baseline = running_mean(running_mean(pilot, BASELINE_S * rate_hz), BASELINE_S * rate_hz)
    deviation = np.sqrt(noisy.variance)
    marks = _find_beats((pilot - baseline) / deviation, rate_hz)
    if len(marks) < FEWEST_BEATS:
        return None
    times = _aligned(pilot - baseline, marks, rate_hz)
    before = round(BEFORE_S * rate_hz)
    size = int(fft.next_fast_len(before + round(AFTER_S * rate_hz), real=True))
    whole = np.round(times).astype(int)
    at = whole[:, None] + np.arange(size) - before
    inside = (at >= 0) & (at < len(pilot))
    at = at.clip(0, len(pilot) - 1)
    inside &= ~missing[at]
    frames = _shifted((noisy.samples - baseline)[at], times - whole)
    guides = _shifted((pilot - baseline)[at], times - whole)
    shared, share = _averaged(frames, guides, inside, noisy.variance[marks], PIECE_S * rate_hz)

    owned = _ownership(whole, before, size, rate_hz) * inside
    cover = np.maximum(np.bincount(at.ravel(), owned.ravel(), len(pilot)), 1)

    def laid_out(rows: Floats) -> Floats:
        return np.asarray(np.bincount(at.ravel(), (rows * owned).ravel(), len(pilot)) / cover)

    own = laid_out(_shifted(frames - shared, whole - times))
    own_share = laid_out(1 - share).clip(LEAST_SHARE, 1 - LEAST_SHARE)
    return (
        Part(noisy.samples - own, noisy.variance * (1 - own_share)),
        Part(own, noisy.variance * own_share),
    )


def kurtosis(values: Floats) -> float:
    """How peaked a signal is: 3 for Gaussian noise, more for one that is mostly at rest."""
    squares = (values - values.mean()) ** 2
    return float(np.mean(squares**2) / (np.mean(squares) ** 2 + np.finfo(float).tiny))


def _find_beats(scores: Floats, rate_hz: float) -> Integers:
    """Where sharp waves peak. A stray mark does no harm: it finds no beat like itself."""
    width = QRS_S * rate_hz
    sharp = scores - running_mean(scores, width)
    if width < FEWEST_IN_QRS or kurtosis(sharp) < BEAT_KURTOSIS:
        return np.zeros(0, int)
    energy = running_mean(running_mean(sharp**2, width), width / 2) * width
    peak = maximum_filter1d(energy, 2 * round(REFRACTORY_S * rate_hz) + 1)
    tallest = maximum_filter1d(energy, 2 * round(AFTER_S * rate_hz) + 1)
    marks = np.flatnonzero((energy == peak) & (energy > LEAST_BEAT) & (energy > tallest / 6))
    return marks[np.diff(marks, prepend=-len(scores)) > width]


def _aligned(pilot: Floats, marks: Integers, rate_hz: float) -> Floats:
    """Each beat's time, to a fraction of a sample, against the mean of the beats of its shape."""
    reach, lag = round((QRS_S + LAG_S) * rate_hz), max(round(LAG_S * rate_hz), 2)
    offsets = np.arange(-reach, reach + 1)
    taper = np.cos(np.pi / 2 * offsets / (reach + 1)) ** 0.5
    size = int(fft.next_fast_len(len(offsets) + lag + 1, real=True))
    times = marks.astype(float)
    rows = np.arange(len(marks))
    for _ in range(3):
        whole = np.round(times).astype(int)
        cuts = pilot.take(whole[:, None] + offsets, mode="clip")
        cuts = _shifted(cuts - cuts.mean(axis=1, keepdims=True), times - whole) * taper
        unit = cuts / (np.linalg.norm(cuts, axis=1, keepdims=True) + np.finfo(float).tiny)
        models = (unit @ unit.T > SAME_SHAPE) @ unit
        match = fft.irfft(fft.rfft(cuts, size) * fft.rfft(models, size).conj(), size)
        match = np.roll(match, lag + 1, axis=1)[:, : 2 * lag + 3]
        best = match[:, 1:-1].argmax(axis=1) + 1
        left, top, right = (match[rows, best + step] for step in (-1, 0, 1))
        bend = np.minimum(left - 2 * top + right, -1e-12)
        times += best - lag - 1 + np.clip((left - right) / bend / 2, -0.5, 0.5)
    return np.sort(times)


def _averaged(
    frames: Floats, guides: Floats, inside: Mask, variance: Floats, step: float
) -> tuple[Floats, Floats]:
    """Each frame as a mean of those whose guides are like its own, and its weight in that mean."""
    shared, share = np.zeros((2, *frames.shape))
    position = np.arange(frames.shape[1])
    for centre in np.arange(0, frames.shape[1] + step - 1, step):
        near = np.abs(position - centre) < step
        window = np.cos(np.pi / 2 * (position[near] - centre) / step) ** 2
        pieces = guides[:, near] * np.sqrt(window)
        products = pieces @ pieces.T
        distance = np.diag(products)[:, None] + np.diag(products) - 2 * products
        weights = (1 + distance / (TOLERANCE * variance[:, None])) ** -2.0
        weights *= weights > 0.1 * np.sort(weights)[:, -2:-1]
        weights *= inside[:, near].all(axis=1) * np.minimum(variance[:, None] / variance, 1)
        np.fill_diagonal(weights, 1)
        weights /= weights.sum(axis=1, keepdims=True)
        shared[:, near] += window * (weights @ frames[:, near])
        share[:, near] += window * np.diag(weights)[:, None]
    return shared, share


def _ownership(times: Integers, before: int, size: int, rate_hz: float) -> Floats:
    """How far each sample of each frame belongs to that beat: 1 around it, fading to the next."""
    intervals = np.diff(times)
    fade = PIECE_S * rate_hz / 2
    back = np.minimum(np.append(np.inf, (1 - HANDOVER) * intervals), before - fade)
    forth = np.minimum(np.append(HANDOVER * intervals, np.inf), size - before - fade)
    offsets = np.arange(size) - before
    depth = np.minimum(offsets + back[:, None], forth[:, None] - offsets)
    return np.asarray(np.clip(0.5 + depth / fade, 0, 1))


def _shifted(rows: Floats, early: Floats) -> Floats:
    """Rows moved by a fraction of a sample each, which leaves white noise white."""
    size = rows.shape[1]
    turn = np.exp(2j * np.pi * early[:, None] * fft.rfftfreq(size))
    ramp = (rows[:, -1:] - rows[:, :1]) / size * np.arange(size)  # so that the two ends meet
    return np.asarray(fft.irfft(fft.rfft(rows - ramp) * turn, size) + ramp)
