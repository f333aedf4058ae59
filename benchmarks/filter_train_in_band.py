"""Train the network that takes muscle noise and electrode motion off an ECG. Needs PyTorch.

    python benchmarks/filter_train_in_band.py

The loss is the log of the squared error, over each example and over each 1.6 s of it, so that a
rare event counts. Minutes 2, 4 ... 24 of the recorded noise are kept for testing.
"""

import argparse
from pathlib import Path

import filter_data as data
import numpy as np
import torch
import wfdb
from ecg_training.models import UNet, fit
from filter_train import changing_rhythm
from public_data import DATA
from scipy import fft, signal

from leadwire.dsp import signals
from leadwire.dsp.ecg.network import FRAME
from leadwire.dsp.filters.smoothing import in_band

STEPS, BATCH, LENGTH = 6500, 20, 1536
WIDTHS, WIDE = (32, 40, 48, 64), 4
HELD_HZ = 320  # twice the network's rate, so that a straight line between samples will do
HZ = fft.rfftfreq(LENGTH, 1 / in_band.RATE_HZ)
FLOOR = 1e-3  # of the signal's power; no reference is cleaner than this
NOISE_MINUTES = [(0, 2), *((minute, minute + 1) for minute in range(3, 25, 2)), (25, 30)]


def held(samples, rate_hz):
    return data.prepared(samples, rate_hz, HELD_HZ).astype(np.float32)


def leads_of(folder, names, leads=slice(None)):
    records = (data.record.__wrapped__(folder, name) for name in names)
    return [held(lead, rate_hz) for rows, rate_hz in records for lead in rows[leads]]


def resting(folder, leads):
    """The leads with the least noise of their own, which the network would learn to keep."""

    def roughness(lead):
        return np.median(np.abs(np.diff(lead, 2))) / (lead.std() + 1e-9)

    every = leads_of(folder, data.names(folder), leads)
    return sorted(every, key=roughness)[: len(every) // 2]


def fibrillation(rng):
    """Made up, since the recorded arrests are few enough to be learned by heart."""
    length = 20 * HELD_HZ

    def drift(spread):
        knots = rng.normal(0, spread, rng.integers(10, 80))
        return np.exp(np.interp(np.arange(length), np.linspace(0, length, len(knots)), knots))

    phase = np.cumsum(rng.uniform(2.5, 8) * drift(rng.uniform(0.02, 0.25))) * 2 * np.pi / HELD_HZ
    fall = rng.uniform(0.1, 0.5)
    waves = (fall**k * drift(0.4) * np.sin((k + 1) * phase + rng.uniform(0, 7)) for k in range(5))
    return sum(waves) * drift(0.3)


def sources(rng):
    """Kinds of clean signal, each with its share of the examples."""
    qtdb = [name for name in data.names("qtdb") if not name.startswith(("sel1", "sel2"))]
    channels, eeg_hz = data.eeg()
    shapes = signals.sine, signals.triangle, signals.square, signals.sawtooth
    plain = [shapes[n % 4](14, HELD_HZ, np.exp(rng.uniform(-1, 3.5))) for n in range(200)]
    arrests = [held(*each) for each in data.ventricular_rhythms(training=True)]
    return {
        "holter": (0.25, leads_of("mitdb", data.MITDB_TRAINING)),
        "ambulatory": (0.17, leads_of("svdb", data.names("svdb")) + leads_of("qtdb", qtdb)),
        "resting": (0.2, resting("chapman", slice(1, 12, 2))),
        "diseased": (0.1, resting("ptbxl", slice(1, 12, 3))),
        "ludb": (0.05, leads_of("ludb", data.LUDB_TRAINING)),
        "arrest": (0.08, arrests),
        "fibrillation": (0.03, [fibrillation(rng) for _ in range(300)]),
        "events": (0.06, [changing_rhythm(rng, HELD_HZ) for _ in range(300)]),
        "eeg": (0.04, [held(channels[n], eeg_hz) for n in data.EEG_TRAINING]),
        "plain": (0.02, plain),
    }


def noises(name):
    rows = wfdb.rdrecord(str(DATA / "noise" / name)).p_signal.T
    parts = (row[21_600 * first : 21_600 * last] for row in rows for first, last in NOISE_MINUTES)
    moved = [signal.resample_poly(part, 8, 9, padtype="line") for part in parts]
    return [part[at : at + 19_000] for part in moved for at in range(0, len(part) - 19_000, 9000)]


def excerpt(rng, pool, spread):
    """From one of the pool, a little faster or slower, and either way up."""
    samples = pool[rng.integers(len(pool))]
    step = min(2 * np.exp(rng.uniform(-spread, spread)), (len(samples) - 2) / LENGTH)
    at = rng.uniform(0, len(samples) - 1.5 - step * LENGTH) + step * np.arange(LENGTH)
    whole = at.astype(int)
    cut = samples[whole] + (at - whole) * (samples[whole + 1] - samples[whole])
    return cut * rng.choice([-1, 1], p=[0.3, 0.7])


def spectrum_of(samples):
    """Less the line between the ends, which the FFT joins."""
    return fft.rfft(samples - np.linspace(samples[:8].mean(), samples[-8:].mean(), LENGTH))


def power(spectrum):
    return 2 * np.sum(np.abs(spectrum[HZ > 0.6]) ** 2) / LENGTH**2 + 1e-12


def burst(rng):
    start, stop = np.sort(rng.uniform(-0.3, 1.3, 2)) * LENGTH
    edge = np.exp(rng.uniform(1, 4))
    time = np.arange(LENGTH)
    return (np.tanh((time - start) / edge) - np.tanh((time - max(stop, start + 80)) / edge)) / 2


def coloured(rng, recorded):
    """Recorded noise with its spectrum bent, or made-up muscle noise, of power 1."""
    kind = rng.choice(["em", "ma", "bw", "made"], p=[0.46, 0.36, 0.04, 0.14])
    if kind == "made":
        low, high = np.exp(rng.uniform(1, 3.3)), rng.uniform(30, 90)
        shape = HZ / np.hypot(HZ, low) / np.sqrt(1 + (HZ / high) ** 6)
        swell = np.interp(np.arange(LENGTH), np.linspace(0, LENGTH, 20), rng.normal(0, 0.5, 20))
        spectrum = fft.rfft(rng.normal(size=LENGTH) * np.exp(swell)) * shape
    else:
        cut = excerpt(rng, recorded[kind], 0.3)[:: rng.choice([-1, 1], p=[0.25, 0.75])]
        bend = np.interp(np.log2(HZ + 0.5), np.linspace(-1, 6.4, 5), rng.normal(0, 0.3, 5))
        spectrum = spectrum_of(cut) * np.exp(bend) * rng.choice([-1, 1])
    return spectrum / np.sqrt(power(spectrum))


def example(rng, kinds, recorded):
    """The network's input, the bands, the clean signal and the noise that is not white."""
    kind = rng.choice(list(kinds), p=[share for share, _ in kinds.values()])
    wave = excerpt(rng, kinds[kind][1], 0.18)
    is_ecg = kind not in ("eeg", "plain")
    if is_ecg and rng.random() < 0.05:  # pacing spikes
        wave[rng.integers(100) :: rng.integers(90, 170)] += rng.uniform(-8, 8) * wave.std()
    clean = spectrum_of(wave)
    clean /= np.sqrt(power(clean))
    if is_ecg and rng.random() < 0.06:  # a standstill
        clean = fft.rfft(fft.irfft(clean) * (1 - burst(rng)))
    added = np.zeros_like(clean)
    if is_ecg and rng.random() < 0.8:
        added = coloured(rng, recorded) + (rng.random() < 0.25) * coloured(rng, recorded)
        added *= 10 ** (-rng.triangular(-8, 4, 26) / 20)
        if rng.random() < 0.25:
            added = fft.rfft(fft.irfft(added) * burst(rng))
    white_db = rng.uniform(-4, 30) if rng.random() < (0.2 if added.any() else 0.6) else 60
    white = fft.rfft(rng.normal(size=LENGTH)) * 10 ** (-white_db / 20)
    top_hz = rng.uniform(30, 70) if rng.random() < 0.25 else 200
    front_end = 1 / np.sqrt(1 + (HZ / top_hz) ** rng.choice([4, 8, 24]))
    level = 1 - 1 / (1 + (HZ / rng.choice([0.1, 0.45, 0.5, 0.6, 0.67])) ** 6)
    heard = (clean + added + white) * front_end * level
    bands = in_band.split(heard.astype(np.complex64), LENGTH)
    inputs, scale = in_band.network_inputs(bands)
    wanted = np.array([clean, added * level]) * front_end * (1 - 1 / (1 + (HZ / 0.45) ** 6))
    return inputs, bands / scale, *fft.irfft(wanted / scale)


def losses(model, batch):
    inputs, bands, clean, added = (torch.tensor(np.array(each, np.float32)) for each in batch)
    with torch.autocast("cpu", torch.bfloat16):
        outputs = model(inputs)
    gains = outputs[..., :-2].reshape(len(inputs), LENGTH, -1).sigmoid()
    error = ((gains * bands.transpose(1, 2)).sum(dim=2) - clean) ** 2
    floor = FLOOR * (clean**2).mean(dim=1, keepdim=True) + 1e-4

    def level(squares, samples):
        return (squares.reshape(len(inputs), -1, samples).mean(dim=2) + floor).log()

    def told(track):  # over each 1.6 s
        return track.clamp(max=10).exp().reshape(len(inputs), -1, 256 // FRAME).mean(dim=2).log()

    return [
        level(error, LENGTH).mean(),
        0.5 * level(error, 256).mean(),
        0.15 * (told(outputs[..., -2]) - level(added**2, 256)).abs().mean(),
        0.15 * (told(outputs[..., -1]) - level(error.detach(), 256)).abs().mean(),
    ]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steps", type=int, default=STEPS)
    parser.add_argument("--out", default=Path(in_band.__file__).with_suffix(".npz"))
    asked = parser.parse_args()
    torch.manual_seed(0)
    torch.set_num_threads(1)
    rng = np.random.default_rng(0)
    kinds, recorded = sources(rng), {name: noises(name) for name in ("em", "ma", "bw")}

    def step(model):
        return losses(
            model, zip(*(example(rng, kinds, recorded) for _ in range(BATCH)), strict=True)
        )

    model = UNet(2, WIDTHS, WIDE, FRAME * len(in_band.CENTRES_HZ) + 2)
    np.savez_compressed(asked.out, **fit(model, step, asked.steps))
