"""Muscle noise and electrode motion, which share the ECG's band and differ from it only in shape.

A small U-Net reads a few seconds either side of each moment. It gives each octave a gain between 0
and 1 there, and says how much such noise it sees and how much error it expects to leave. It is
heeded only where that noise lasts and beats stand out of it.
`benchmarks/filter_train_in_band.py` trains it.
"""

import math
from dataclasses import dataclass
from functools import cache, lru_cache
from importlib import resources

import numpy as np
from scipy import fft

from leadwire.dsp.arrays import Floats
from leadwire.dsp.ecg import network
from leadwire.dsp.filters.samples import cells, running_mean

RATE_HZ = 160.0  # the network's, whatever the signal's
CENTRES_HZ = (1.0, 2.0, 4.0, 8.0, 16.0, 32.0, 64.0)
LOW_HZ = 0.45  # what lies below is left to the wander stage
QUICK_BANDS = slice(3, None)
SCALE_S = 2.4  # the typical RMS over this long is the network's unit
PADDING_S = 0.5
ENDS_S = 1.3  # with the padding; a beat that an end cuts through looks like noise
SLOWEST_HZ, SHORTEST_S = 90.0, 3.0
FRAMES_HZ = RATE_HZ / network.FRAME
SMOOTH_S, LASTING_S, BEATING_S = 1.5, 12.0, 3.0
# Each pair runs from not at all to wholly.
HEEDED_DB = (-16.0, -12.0)  # of such noise against the signal
CAUTIOUS_DB = (-9.0, -5.0)  # for a clinician's eye: flutter and AF waves can pass for fainter noise
COUNTED_DB = (-21.0, -18.0)  # fainter noise is not worth removing, but belongs in the estimate
WHITE_DB = (-28.0, -22.0)  # as white noise rises through this, lower ranges move up to the next
AMID_WHITE_DB = (-11.0, -7.0)
SEEN_SHARE = (0.3, 0.45)  # of `LASTING_S` that has it; a lone odd beat or a short run is no noise
OVER_WHITE = (2.0, 6.0)  # times the white noise in the same band, which other stages remove better
BEATING_KURTOSIS = (4.0, 5.5)  # of the quick bands; fibrillation and an EEG have about 3


@dataclass(frozen=True, eq=False)
class Quieted:
    samples: Floats
    share: float  # of the time in which the network was heeded
    error: float  # the mean square of what it leaves there, and of the noise that it sees elsewhere


def remove(
    noisy: Floats, smoothed: Floats, white: float, rate_hz: float, cautious: bool
) -> Quieted:
    """`smoothed` is `noisy` less white noise of power `white`, and stays where it will do."""
    if rate_hz < SLOWEST_HZ or len(noisy) < SHORTEST_S * rate_hz:
        return Quieted(smoothed, 0.0, 0.0)
    margin = math.ceil(PADDING_S * rate_hz)
    size = fft.next_fast_len(len(noisy) + 2 * margin, real=True)
    inner = network.GRAIN * round(size * RATE_HZ / rate_hz / network.GRAIN)
    padding, kept = (margin, size - margin - len(noisy)), slice(margin, margin + len(noisy))
    spectrum = fft.rfft(np.pad(noisy.astype(np.float32), padding, "symmetric"))
    bands = split(spectrum[: inner // 2] * (inner / size), inner)
    inputs, scale = network_inputs(bands)
    outputs = network.unet(_weights(), inputs[..., None])[..., 0]
    seen, left = np.exp(outputs[:, -2:].clip(max=20), dtype=float).T * scale**2
    gains = network.sigmoid(outputs[:, :-2]).reshape(inner, len(CENTRES_HZ)).T
    quiet = (gains * bands).sum(axis=0)

    signal = float(np.mean(quiet**2)) + 1e-30
    relative = seen / signal, white / signal, min(RATE_HZ / rate_hz, 1)
    strong = _noisiness(*relative, CAUTIOUS_DB if cautious else HEEDED_DB)
    counted = _noisiness(*relative, COUNTED_DB)
    heed = running_mean(strong * _beating(bands), FRAMES_HZ / 2)
    error = float(np.mean(heed * left + (counted - heed).clip(min=0) * seen))
    if heed.max() < 0.01:
        return Quieted(smoothed, 0.0, error)

    def at_each_sample(track: Floats) -> Floats:
        centres = (np.arange(len(track)) + 0.5) * size / len(track) - margin
        return np.interp(np.arange(len(noisy)), centres, track)

    # Above the network's band, whatever stood out of the white noise follows the highest octave.
    above = fft.rfft(np.pad(smoothed.astype(np.float32), padding, "symmetric"))
    above[: inner // 2] = 0
    spectrum[inner // 2 :] = 0
    removed = fft.rfft(bands.sum(axis=0) - quiet)[: min(inner // 2, len(spectrum))]
    spectrum[: len(removed)] -= removed * (size / inner)
    samples = fft.irfft(spectrum, size)[kept]
    samples += fft.irfft(above, size)[kept] * at_each_sample(gains[-1])
    weight = at_each_sample(heed)
    return Quieted(smoothed + weight * (samples - smoothed), float(weight.mean()), error)


def _noisiness(seen: Floats, white: float, in_band: float, from_db: tuple[float, float]) -> Floats:
    """From 0 to 1 for each frame: whether the noise seen is strong, lasting, and not white.

    Powers are against the signal's. `in_band` is the share of white noise that the network hears.
    """
    ends, white = round(ENDS_S * FRAMES_HZ), white + 1e-30
    seen = np.pad(seen[ends:-ends], ends, "symmetric")
    seen = running_mean(seen, SMOOTH_S * FRAMES_HZ).clip(min=1e-30)
    amid_white = np.interp(10 * math.log10(white), WHITE_DB, (0, 1))
    ramp_db = from_db + amid_white * np.subtract(AMID_WHITE_DB, from_db).clip(min=0)
    strong = np.interp(10 * np.log10(seen), ramp_db, (0, 1))
    strong *= np.interp(seen / (white * in_band), OVER_WHITE, (0, 1))
    width = min(round(LASTING_S * FRAMES_HZ), len(strong))
    shares = np.convolve(strong, np.ones(width) / width, "valid")
    shares = np.pad(shares, (width // 2, (width - 1) // 2), "edge")
    return np.asarray(strong * np.interp(shares, SEEN_SHARE, (0, 1)))


def _beating(bands: Floats) -> Floats:
    """From 0 to 1 for each frame: whether sharp beats stand out both before and after it.

    This does not ask the network, which may take fibrillation for motion and carve beats from it.
    """
    squares = cells(bands[QUICK_BANDS][:-1].sum(axis=0, dtype=float), network.FRAME) ** 2
    second, fourth = (
        running_mean(each.mean(axis=1), BEATING_S * FRAMES_HZ) for each in (squares, squares**2)
    )
    reach = round(BEATING_S * FRAMES_HZ / 2)
    kurtosis = np.pad(fourth / (second**2 + 1e-30), reach, "edge")
    least = np.minimum(kurtosis[: -2 * reach], kurtosis[2 * reach :])
    return np.asarray(np.interp(least, BEATING_KURTOSIS, (0, 1)))


def split(spectrum: Floats, length: int) -> Floats:
    """The octaves at `RATE_HZ`, lowest first. They add up to all that is above `LOW_HZ`."""
    responses = _responses(length)[:, : spectrum.shape[-1]]
    return np.asarray(fft.irfft(spectrum[..., None, :] * responses, length))


def network_inputs(bands: Floats) -> tuple[Floats, float]:
    """The signal and its quick part, compressed, and the unit that they are in."""
    whole, quick = bands.sum(axis=0), bands[QUICK_BANDS].sum(axis=0)
    powers = np.mean(cells(whole, round(SCALE_S * RATE_HZ)) ** 2, axis=1)
    scale = math.sqrt(max(float(np.median(powers)), 0.05 * float(powers.mean()), 1e-30))
    return np.arcsinh(np.column_stack([1.5 * whole, 3 * quick]) / np.float32(scale)), scale


@lru_cache(maxsize=8)
def _responses(length: int) -> Floats:
    hz = fft.rfftfreq(length, 1 / RATE_HZ)
    octaves = np.log2(hz.clip(CENTRES_HZ[0], CENTRES_HZ[-1]) / np.array(CENTRES_HZ)[:, None])
    shares = np.cos(np.pi / 2 * octaves.clip(-1, 1)) ** 2
    return np.asarray(shares * (1 - 1 / (1 + (hz / LOW_HZ) ** 6)), np.float32)


@cache
def _weights() -> network.Weights:
    with resources.files(__package__).joinpath("in_band.npz").open("rb") as file:
        return network.prepare(np.load(file))
