"""The perceptron that gives each beat its class."""

import numpy as np
import torch
from torch.nn.functional import cross_entropy

from ecg_training import noise
from ecg_training.models import Perceptron, fit
from ecg_training.records import CLASSES, match, training, using_weights
from leadwire.dsp.ecg.beats.classes import features
from leadwire.dsp.ecg.beats.scan import scan
from leadwire.dsp.ecg.source import Source

STEPS = 2500
BATCH = 512
JITTER = 0.12  # added to each feature, so that no fine detail of one patient is learned


def train(held_out, steps=STEPS, folds=None):
    """Each record is seen through the beat network that never saw it, as a new patient will be."""
    rng, rows, truth, shares = np.random.default_rng(0), [], [], []
    for record in training(held_out, "mitdb", "svdb"):
        for signal, share in _versions(rng, record):
            with using_weights(folds / str(record.fold)):
                beats = scan(source := Source(signal, record.rate_hz)).beats
            at, classes = record.beats
            labelled, found = match(at, beats["sample"], 0.15 * record.rate_hz)
            labels = np.full(len(beats), CLASSES.index("Q"))  # what is no beat is unclassifiable
            labels[found] = classes[labelled]
            keep = ~record.fibrillation[beats["sample"]]
            rows.append(features(source, beats)[keep])
            truth.append(labels[keep])
            # A patient's thousandth beat of a kind teaches less than another patient's first.
            shares.append(share * (np.bincount(truth[-1])[truth[-1]] + 100.0) ** -0.35)
    rows, truth, shares = (torch.from_numpy(np.concatenate(c)) for c in (rows, truth, shares))
    draws = iter(torch.multinomial(shares, steps * BATCH, replacement=True).split(BATCH))

    def losses(model):
        picks = next(draws)
        jittered = rows[picks] + JITTER * torch.randn(BATCH, rows.shape[1])
        return [cross_entropy(model(jittered), truth[picks])]

    return fit(Perceptron(rows.shape[1], 32, len(CLASSES)), losses, steps, decay=0.3)


def _versions(rng, record):
    """Both leads, a blend of them and a noisy copy, each with its weight."""
    first, second = np.nan_to_num(record.leads)
    height = np.median(np.ptp(first[: len(first) // 1000 * 1000].reshape(-1, 1000), axis=1))
    added = sum(noise.recorded(rng, name, len(first) // 4, record.rate_hz) for name in ("em", "ma"))
    yield first, 1.0
    yield second, 0.5
    yield first + rng.choice([-1, 1]) * second, 0.5
    yield first + 0.12 * height * np.resize(added, len(first)), 0.3
