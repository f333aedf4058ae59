"""Split an ECG into what each QRS shares with similar ones nearby, and what is its own.

Both parts then go through wavelet shrinkage, which keeps of the second whatever stands above the
noise. Only the QRS is pooled. A missing P wave or a passing ST change is too faint in noise to be
told from its neighbours' with certainty, so P, ST and T always come from the beat's own samples.
"""

import numpy as np
from scipy import fft
from scipy.ndimage import maximum_filter1d

from leadwire.dsp.arrays import Floats, Integers, Mask
from leadwire.dsp.filters.samples import running_mean
from leadwire.dsp.filters.smoothing.wavelet import Part

QRS_S = 0.08
POOLED_S = (0.06, 0.09)  # from a QRS's centre: wholly up to the first, not at all past the second
FRAME_S = 0.12
REFRACTORY_S = 0.2
T_WAVE_S, T_WAVE_SHARE = 0.5, 1 / 6  # a peak this near one so much taller is no beat
BASELINE_S = 0.5
LAG_S = 0.04
FEWEST_BEATS = 4
FEWEST_IN_QRS = 4  # samples
BEAT_KURTOSIS = 9.0  # an EEG or a fibrillating ventricle has less
LEAST_BEAT = 30.0  # energy of a QRS over the variance of the noise; pure noise stays below
TOLERANCE = 30.0  # the same for the difference of two, at which a neighbour counts a quarter
FAR_BEHIND = 0.1  # a neighbour that counts this much less than the best is left out
SAME_SHAPE = 0.8  # the correlation of two complexes that may be lined up with each other
LEAST_SHARE = 1e-3


def pool(noisy: Part, pilot: Floats, missing: Mask, rate_hz: float) -> tuple[Part, Part] | None:
    """The shared part and the rest, or None if there are no beats. `pilot` is a first cleaning."""
    baseline = running_mean(running_mean(pilot, BASELINE_S * rate_hz), BASELINE_S * rate_hz)
    pilot = pilot - baseline
    reach = round(FRAME_S * rate_hz)
    offsets = np.arange(-reach, reach + 1)
    marks = _find_beats(pilot / np.sqrt(noisy.variance), rate_hz)
    if len(marks) < FEWEST_BEATS:
        return None
    times = _aligned(pilot, marks, offsets, max(round(LAG_S * rate_hz), 2))
    times = times[(times >= reach) & (times <= len(pilot) - reach - 1)]
    times = times[~missing[np.round(times).astype(int)[:, None] + offsets].any(axis=1)]
    if len(times) < FEWEST_BEATS:
        return None
    whole = np.round(times).astype(int)
    window = np.interp(np.abs(offsets) / rate_hz, POOLED_S, (1, 0))
    frames = _frames(noisy.samples - baseline, times, offsets)
    weights = _weights(_frames(pilot, times, offsets) * window, noisy.variance[whole])
    at = (whole[:, None] + offsets).ravel()

    def laid_out(rows: Floats) -> Floats:
        return np.asarray(np.bincount(at, rows.ravel(), len(pilot)))

    # Only the shape is shared. Each beat keeps its own height, so that alternans stays.
    shared = weights @ frames
    heights = (frames * shared) @ window / (shared**2 @ window + np.finfo(float).tiny)
    own = laid_out(_shifted(frames - heights[:, None] * shared, whole - times) * window)
    share = laid_out(np.outer(1 - np.diag(weights), window)).clip(LEAST_SHARE, 1 - LEAST_SHARE)
    return Part(noisy.samples - own, noisy.variance * (1 - share)), Part(
        own, noisy.variance * share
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
    tallest = maximum_filter1d(energy, 2 * round(T_WAVE_S * rate_hz) + 1)
    marks = np.flatnonzero(
        (energy == peak) & (energy > np.maximum(LEAST_BEAT, T_WAVE_SHARE * tallest))
    )
    return marks[np.diff(marks, prepend=-len(scores)) > REFRACTORY_S * rate_hz]


def _aligned(pilot: Floats, marks: Integers, offsets: Integers, lag: int) -> Floats:
    """Each beat's time, to a fraction of a sample, against the mean of the beats of its shape."""
    taper = np.cos(np.pi / 2 * offsets / (offsets[-1] + 1)) ** 0.5
    size = int(fft.next_fast_len(len(offsets) + lag + 1, real=True))
    times, rows = marks.astype(float), np.arange(len(marks))
    for _ in range(3):
        cuts = _frames(pilot, times, offsets)
        cuts = (cuts - cuts.mean(axis=1, keepdims=True)) * taper
        unit = cuts / (np.linalg.norm(cuts, axis=1, keepdims=True) + np.finfo(float).tiny)
        models = (unit @ unit.T > SAME_SHAPE) @ unit
        match = fft.irfft(fft.rfft(cuts, size) * fft.rfft(models, size).conj(), size)
        match = np.roll(match, lag + 1, axis=1)[:, : 2 * lag + 3]
        best = match[:, 1:-1].argmax(axis=1) + 1
        left, top, right = (match[rows, best + step] for step in (-1, 0, 1))
        bend = np.minimum(left - 2 * top + right, -1e-12)
        times += best - lag - 1 + np.clip((left - right) / bend / 2, -0.5, 0.5)
    return times


def _weights(guides: Floats, variance: Floats) -> Floats:
    """For each beat, how much each counts in its mean: the more alike and the quieter, the more."""
    products = guides @ guides.T
    distance = np.diag(products)[:, None] + np.diag(products) - 2 * products
    weights = (1 + distance.clip(min=0) / (TOLERANCE * variance[:, None])) ** -2.0
    weights *= weights > FAR_BEHIND * np.sort(weights)[:, -2:-1]
    weights *= np.minimum(variance[:, None] / variance, 1)
    return np.asarray(weights / weights.sum(axis=1, keepdims=True))


def _frames(values: Floats, times: Floats, offsets: Integers) -> Floats:
    whole = np.round(times).astype(int)
    return _shifted(values.take(whole[:, None] + offsets, mode="clip"), times - whole)


def _shifted(rows: Floats, early: Floats) -> Floats:
    """Rows moved by a fraction of a sample each, which leaves white noise white."""
    length = rows.shape[1]
    size = int(fft.next_fast_len(length, real=True))
    turn = np.exp(2j * np.pi * early[:, None] * fft.rfftfreq(size))
    ramp = np.linspace(rows[:, 0], rows[:, -1], length, axis=1)  # taken out so that the ends meet
    return np.asarray(fft.irfft(fft.rfft(rows - ramp, size) * turn, size)[:, :length] + ramp)
