"""The breathing rate, from how the loudness of the breath repeats."""

import numpy as np
from scipy import ndimage, signal

from leadwire.dsp.arrays import Floats
from leadwire.dsp.breath.autocorrelation import autocorrelation
from leadwire.dsp.breath.sound import BIN_HZ, HOP_S, RATE_HZ, spectrogram

BANDS_HZ = ((180, 400), (400, 900))  # heart sounds lie below
CLICK_S = 0.2  # anything briefer is a heart sound, a crackle or a rub
SLOWEST_PER_MIN, FASTEST_PER_MIN = 5.0, 80.0  # infants reach 60 at rest
LEAST_CYCLES = 2.5
LEAST_SWING_DB = 1.0  # standard deviation; steady noise gives a third of this
LEAST_REPEAT = 0.35  # autocorrelation one breath apart
NEARLY_AS_GOOD = 0.85
WINDOW_S = 60.0  # the rate of a long recording is the median of its minutes


def breathing_rate(sound: Floats) -> float | None:
    """Breaths a minute, or None unless most of the sound shows regular breathing."""
    pieces = np.array_split(sound, max(round(len(sound) / RATE_HZ / WINDOW_S), 1))
    periods_s = [period_s for piece in pieces if (period_s := _period_s(loudness_db(piece)))]
    if 2 * len(periods_s) < len(pieces):
        return None
    return round(60 / float(np.median(periods_s)), 1)


def loudness_db(sound: Floats) -> Floats:
    """The level of the breath in each band, every HOP_S. Being a median, it ignores a wheeze."""
    power = spectrogram(sound, 256)
    power /= np.median(power, axis=0) + 1e-9 * power.max() + 1e-30
    bands = [power[:, int(low / BIN_HZ) : int(high / BIN_HZ)] for low, high in BANDS_HZ]
    levels = np.array([np.median(band, axis=1) for band in bands])
    levels += 0.03 * np.quantile(levels, 0.8, axis=1, keepdims=True) + 1e-9
    width = round(CLICK_S / HOP_S) | 1
    smooth: Floats = ndimage.percentile_filter(10 * np.log10(levels), 25, (1, width))
    return smooth


def _period_s(levels_db: Floats) -> float | None:
    level_db = levels_db.mean(axis=0)
    if level_db.std() < LEAST_SWING_DB:
        return None
    level_db = np.minimum(level_db, np.quantile(level_db, 0.9))
    repeat = autocorrelation(np.array([level_db, 10 ** (level_db / 20)])).mean(axis=0)
    longest = min(60 / SLOWEST_PER_MIN / HOP_S, len(repeat) / LEAST_CYCLES)
    lags, _ = signal.find_peaks(repeat, height=LEAST_REPEAT, prominence=LEAST_REPEAT)
    lags = lags[(lags >= 60 / FASTEST_PER_MIN / HOP_S) & (lags <= longest)]
    if not len(lags):
        return None
    lag = lags[np.argmax(repeat[lags] >= NEARLY_AS_GOOD * repeat[lags].max())]
    return float(lag * HOP_S)
