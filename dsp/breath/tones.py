"""Musical wheezes: ridges in the spectrogram that stand above both sides and persist."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, ndimage, signal

from leadwire.dsp.arrays import Floats, Integers, spans
from leadwire.dsp.breath.sound import BIN_HZ, FFT_SIZE, HOP, HOP_S
from leadwire.dsp.breath.whitening import Whitened
from leadwire.dsp.findings import Episode

LOWEST_HZ, HIGHEST_HZ = 100, 1600
RUMBLE_HZ, RUMBLE_COST = 160, 0.5  # below this, heart and muscle sounds pass for tones
WIDTH = 224  # 56 ms: a child's wheeze glides too fast for more
GLIDES = (0, -2, 2, -4, 4)  # bins a frame; a window bent to match keeps a gliding tone sharp
GLIDE_COST = 0.05  # for each bin a frame
FLANK_BINS, FLANK_OFFSET = 10, 9  # the bands either side of a tone that give the noise under it
FAINTEST = 1e-3  # of the loudest band: anything fainter is a voice in the room
STEADY_SHARE, STEADY_MARGIN = 0.15, 4.0  # what sounds nearly all the time is a machine
CLICK_SAMPLES = 12
NEUTRAL, MOST_EVIDENCE = 1.6, 3.5  # in ln(1 + tone/noise), for one frame
SHORTEST_FRAMES = 5


def tone_evidence(sound: Whitened) -> Floats:
    """For each frame and bin: above 0 where a tone is likelier than not."""
    samples = _without_clicks(sound.band(80, HIGHEST_HZ + 100, 40).real)
    frames = sliding_window_view(np.pad(samples, WIDTH // 2), WIDTH)[::HOP].astype(np.float32)
    powers = [_power(frames, glide)[:, : len(sound.colour)] for glide in GLIDES]

    # The mean of a logarithm ignores a second tone nearby; e^γ makes it the mean power of noise.
    level = ndimage.uniform_filter(np.log(powers[0] + 1e-3), (3, FLANK_BINS), mode="nearest")
    level = np.pad(np.exp(level + np.euler_gamma), ((0, 0), (FLANK_OFFSET,) * 2), "edge")
    flanks = np.maximum(level[:, : -2 * FLANK_OFFSET], level[:, 2 * FLANK_OFFSET :])
    heard = powers[0][powers[0].mean(axis=1) > 1e-3]
    steady = np.quantile(heard, STEADY_SHARE, axis=0) if len(heard) else np.ones(len(sound.colour))
    noise = flanks + STEADY_MARGIN * ndimage.maximum_filter1d(steady, 5) + FAINTEST / sound.colour

    evidence: Floats = np.max(
        [
            np.minimum(np.log1p(power / noise), MOST_EVIDENCE) - GLIDE_COST * abs(glide) - NEUTRAL
            for power, glide in zip(powers, GLIDES, strict=True)
        ],
        axis=0,
    )
    hz = np.arange(len(sound.colour)) * BIN_HZ
    evidence[:, hz < RUMBLE_HZ] -= RUMBLE_COST
    evidence[:, (hz < LOWEST_HZ - BIN_HZ) | (hz > HIGHEST_HZ + BIN_HZ)] = -np.inf
    # A loud tone reaches MOST_EVIDENCE in several bins; this keeps the ridge on its peak.
    return evidence + 1e-3 * np.log1p(powers[0])


def find_tones(evidence: Floats, least: float) -> list[Episode]:
    """The ridges along which the evidence adds up to `least` or more."""
    bins = _best_path(evidence, least)
    return [
        Episode(
            "wheeze",
            (start - 0.5) * HOP_S,
            (stop - 0.5) * HOP_S,
            float(np.median(bins[start:stop])) * BIN_HZ,
        )
        for start, stop in spans(bins >= 0).tolist()
        if stop - start >= SHORTEST_FRAMES
    ]


def _without_clicks(samples: Floats) -> Floats:
    """Turn crackles and heart sounds down, or they would smear across every bin."""
    power = ndimage.gaussian_filter1d(samples**2, CLICK_SAMPLES) + 1e-12
    around = np.repeat(ndimage.median_filter(power[::16], 25), 16)[: len(power)]
    quieter: Floats = samples * np.minimum(1, 1.5 * around / power) ** 0.75
    return quieter


def _power(frames: Floats, glide: int) -> Floats:
    bend = np.exp(-1j * np.pi * glide / FFT_SIZE / HOP * (np.arange(WIDTH) - WIDTH / 2) ** 2)
    window = (signal.get_window("hann", WIDTH) * bend).astype(np.complex64)
    power: Floats = np.abs(fft.fft(frames * window, FFT_SIZE)[:, : FFT_SIZE // 2]) ** 2
    return power


def _best_path(evidence: Floats, entry_cost: float) -> Integers:
    """Viterbi: the bin of the tone in each frame, or -1 for none. Each new tone pays to start."""
    reach, count = max(GLIDES), evidence.shape[1]
    costs = GLIDE_COST * np.abs(np.arange(-reach, reach + 1))
    tone = np.full((len(evidence) + 1, count + 2 * reach), -np.inf)
    quiet = np.zeros(len(evidence) + 1)
    neighbours = sliding_window_view(tone, count, axis=1)
    for frame, row in enumerate(evidence):
        going_on = (neighbours[frame] - costs[:, None]).max(axis=0)
        tone[frame + 1, reach:-reach] = np.maximum(going_on, quiet[frame] - entry_cost) + row
        quiet[frame + 1] = max(quiet[frame], tone[frame].max())

    path = np.full(len(evidence), -1)
    at = -1
    for frame in range(len(evidence), 0, -1):
        if at < 0:
            at = int(tone[frame].argmax()) - reach if tone[frame].max() > quiet[frame] else -1
        else:
            options = neighbours[frame, :, at] - costs
            at = (
                at + int(options.argmax()) - reach
                if options.max() >= quiet[frame] - entry_cost
                else -1
            )
        path[frame - 1] = at
    return path
