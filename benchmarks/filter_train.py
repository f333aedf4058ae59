"""Train the two shrinkage rules of `denoise`, and write them into the package.

    python benchmarks/filter_train.py alone && python benchmarks/filter_train.py pooled

The loss is the log of the squared error of the rebuilt signal, that is, the SNR in dB.
"""

import argparse
from itertools import pairwise
from pathlib import Path

import filter_data as data
import numpy as np

from leadwire.dsp import noise, signals
from leadwire.dsp.filters.level import white_noise
from leadwire.dsp.filters.smoothing import pooling, wavelet
from leadwire.dsp.filters.smoothing.octaves import Octaves

HIDDEN = {"alone": (32, 16), "pooled": (48, 24)}
STEPS = {"alone": 8000, "pooled": 3000}
RATES_HZ = (125, 250, 250, 360, 360, 500, 500, 1000, 1000)
SNR_DB = (-8, 30)
BUFFER, REUSE, BATCH = 200, 6, 3  # examples held; times each is used; examples a step
LEARNING_RATE = 6e-3


def clean_signal(rng, rate_hz, with_beats):
    """Mostly ECG; some EEG and plain waveforms keep the rule from expecting a heart."""
    kind = rng.random() * (0.84 if with_beats and rng.random() < 0.7 else 1)
    if kind < 0.5:
        leads, from_hz = data.record("ludb", rng.choice(data.LUDB_TRAINING))
        samples = leads[rng.integers(len(leads))]
    elif kind < 0.74:
        leads, from_hz = data.record("mitdb", rng.choice(data.MITDB_TRAINING))
        length = round(from_hz * rng.uniform(10, 40 if with_beats and rate_hz < 500 else 12))
        samples = leads[rng.integers(2), rng.integers(leads.shape[1] - length) :][:length]
    elif kind < 0.84:
        return changing_rhythm(rng, rate_hz)
    elif kind < 0.93:
        leads, from_hz = data.eeg()
        samples = leads[rng.choice(data.EEG_TRAINING), rng.integers(8000) :][:1280]
    else:
        shape = rng.choice([signals.sine, signals.triangle, signals.square, signals.sawtooth])
        return shape(6, rate_hz, np.exp(rng.uniform(0, np.log(rate_hz / 10))))
    return data.prepared(samples, from_hz * rng.uniform(0.85, 1.15), rate_hz)


def changing_rhythm(rng, rate_hz, seconds=16):
    """Beats that lose their P wave, their QRS or their ST level now and then: what must stay."""
    waves = np.array(signals.NORMAL_BEAT) * rng.uniform(0.7, 1.3, (5, 3))
    waves[:, 2] *= rng.uniform(0.4, 1.3, 5)
    times_s = np.cumsum(rng.uniform(0.6, 1.1) * rng.uniform(0.95, 1.05, 2 * seconds))
    trace = np.zeros(seconds * rate_hz)
    for time_s in times_s:
        shifted_st = [*waves, (0.13, 0.05, rng.uniform(-0.2, 0.2))]
        shapes = waves, waves[1:], waves[:1], shifted_st
        shape = shapes[rng.choice(4, p=[0.7, 0.12, 0.06, 0.12])]
        trace += signals.beats(len(trace), rate_hz, [time_s], shape)
    return trace


def example(rng, pooled):
    """The transform, its bands, and the noise that should come out."""
    while True:
        rate_hz = int(rng.choice(RATES_HZ))
        clean = clean_signal(rng, rate_hz, pooled)
        clean = (clean - clean.mean()) / clean.std()
        noisy = noise.add(clean, noise.gaussian(len(clean), rng), rng.uniform(*SNR_DB))
        missing = np.zeros(len(noisy), bool)
        parts = [wavelet.Part(noisy, white_noise(noisy, missing, rate_hz))]
        if pooled:
            parts = pooling.pool(parts[0], wavelet.shrink(parts, rate_hz)[0], missing, rate_hz)
        if parts:
            octaves = Octaves(len(clean), rate_hz)
            bands = wavelet.Bands(parts, octaves)
            features = np.hstack([bands.features(band) for band in range(octaves.count)])
            coefficients = np.concatenate(bands.coefficients, axis=-1).reshape(2 * len(parts), -1)
            return octaves, features, coefficients, octaves.pad(noisy - clean)


def gradients(layers, octaves, features, coefficients, added):
    """The gain in dB on one example, and the slope of the loss for each layer."""
    values = wavelet.activations(layers, features)
    gains = values[-1]
    removed = ((1 - gains) * coefficients).reshape(-1, 2, gains.shape[1]).sum(axis=0)
    ends = np.cumsum([octaves.size >> band for band in range(octaves.count - 1)])
    error = added - octaves.merge(np.split(removed, ends, axis=1))
    power = float(np.mean(error**2))
    back = [
        rows * octaves.share(band) / rows.shape[1] for band, rows in enumerate(octaves.split(error))
    ]
    slope = np.tile(np.hstack(back), (len(gains) // 2, 1)) * coefficients
    slope *= 2 * gains * (1 - gains) / power
    slopes = []
    for layer, inputs in zip(layers[::-1], values[-2::-1], strict=True):
        slopes.insert(0, np.column_stack([slope @ inputs.T, slope.sum(axis=1)]))
        if layer is not layers[0]:
            slope = (layer[:, :-1].T @ slope) * (inputs > 0)
    return 10 * np.log10(np.mean(added**2) / power), slopes


def train(rule, steps, rng):
    """Adam, at a rate that falls to nothing, on a buffer of examples that is slowly renewed."""
    held = [example(rng, rule == "pooled") for _ in range(BUFFER)]
    sizes = [len(held[0][1]), *HIDDEN[rule], len(held[0][2])]
    layers = [
        rng.normal(0, 0.7 / np.sqrt(inputs), (outputs, inputs + 1)).astype(np.float32)
        for inputs, outputs in pairwise(sizes)
    ]
    moments = [np.zeros((2, *layer.shape)) for layer in layers]
    recent = []
    for step in range(1, steps + 1):
        if step % (REUSE // BATCH) == 0:
            held[rng.integers(BUFFER)] = example(rng, rule == "pooled")
        gains, slopes = zip(
            *(gradients(layers, *held[i]) for i in rng.integers(BUFFER, size=BATCH)), strict=True
        )
        slopes = [sum(of_layer) for of_layer in zip(*slopes, strict=True)]
        norm = max(np.sqrt(sum(np.sum(slope**2) for slope in slopes)), 1)
        rate = LEARNING_RATE * min(step / 100, 1 - step / steps)
        for layer, moment, slope in zip(layers, moments, slopes, strict=True):
            moment[0] += 0.1 * (slope / norm - moment[0])
            moment[1] += 0.01 * ((slope / norm) ** 2 - moment[1])
            layer -= rate * moment[0] / (np.sqrt(moment[1] / (1 - 0.99**step)) + 1e-8)
        recent += gains
        if step % 500 == 0:
            print(f"step {step}: {np.mean(recent[-1500:]):.2f} dB", flush=True)
    return layers


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rule", choices=HIDDEN)
    asked = parser.parse_args()
    trained = train(asked.rule, STEPS[asked.rule], np.random.default_rng(0))
    np.savez(Path(wavelet.__file__).with_name(f"{asked.rule}.npz"), *trained)
