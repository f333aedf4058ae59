"""R peaks from level 4 of the stationary db4 transform: the published detector, "swt"."""

import numpy as np

from leadwire.dsp.arrays import Floats, Integers
from leadwire.dsp.ecg.beats.peaks import spaced
from leadwire.dsp.ecg.resample import low_pass
from leadwire.dsp.ecg.source import Source

RATE_HZ = 360  # the lead is brought to this rate, at which level 4 spans 11 to 22 Hz
LEVEL = 4
BLOCK_S, MARGIN_S = 600, 6
ENVELOPE_S = 0.1
HEIGHT_S = 2  # each stretch of this length holds a beat
THRESHOLD = 0.35  # of the median height of five such stretches
PEAK_S = 0.07


def r_peaks(source: Source) -> Integers:
    second = round(source.rate_hz)
    resampler = low_pass(source.rate_hz, np.arange(RATE_HZ) * second / RATE_HZ, 45.0)
    found = [np.empty(0, np.int64)]
    for start in range(0, len(source), BLOCK_S * second):
        stop = min(start + BLOCK_S * second, len(source))
        pairs = -((start - stop) // (HEIGHT_S * second)) + 2 * MARGIN_S // HEIGHT_S
        anchors = start + (np.arange(pairs * HEIGHT_S) - MARGIN_S) * second
        peaks = _peaks(source.cut(resampler, anchors).ravel())
        at = anchors[0] + np.round(peaks * second / RATE_HZ).astype(np.int64)
        found.append(at[(at >= start) & (at < stop)])
    return np.concatenate(found)


def _peaks(signal: Floats) -> Integers:
    import pywt
    from scipy import ndimage

    detail = pywt.swt(signal, "db4", level=LEVEL, trim_approx=True)[1]
    window = np.hanning(round(ENVELOPE_S * RATE_HZ) | 1)
    envelope = np.sqrt(np.convolve(detail**2, window, "same"))
    heights = ndimage.median_filter(envelope.reshape(-1, HEIGHT_S * RATE_HZ).max(axis=1), 5)
    tall = envelope > THRESHOLD * np.repeat(heights, HEIGHT_S * RATE_HZ)
    tops = np.flatnonzero(tall & (envelope == ndimage.maximum_filter1d(envelope, RATE_HZ // 2)))
    reach = round(PEAK_S * RATE_HZ)
    level = np.abs(signal - ndimage.uniform_filter1d(signal, RATE_HZ // 3))
    around = level.take(tops[:, None] + np.arange(-reach, reach + 1), mode="clip")
    peaks: Integers = tops + around.argmax(axis=1) - reach
    return peaks[spaced(peaks / RATE_HZ, envelope[tops])]
