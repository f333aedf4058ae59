"""The perceptron that gives each beat its class."""

import numpy as np
import torch

from ecg_training import noise
from ecg_training.models import Perceptron, fit
from ecg_training.records import CLASSES, match, training, using_weights
from leadwire.dsp.ecg.beats.classes import features, is_conducted
from leadwire.dsp.ecg.beats.scan import scan
from leadwire.dsp.ecg.source import Source

STEPS = 1200
BATCH = 512
# Noise on each feature, so that no detail of one patient's shapes is learned. Timing carries over.
JITTER, TIMING_JITTER = 0.4, 0.1
TIMING = [8, 9, 10, 20, 21, 22]  # the columns that hold it


def train(held_out, steps, folds):
    parts = [part for r in training(held_out, "mitdb", "svdb") for part in _examples(r, folds)]
    rows, truth, shares = (torch.from_numpy(np.concatenate(c)) for c in zip(*parts, strict=True))
    draws = iter(torch.multinomial(shares, steps * BATCH, replacement=True).split(BATCH))
    jitter = torch.full((rows.shape[1],), JITTER)
    jitter[TIMING] = TIMING_JITTER

    def losses(model):
        picks = next(draws)
        jittered = rows[picks] + jitter * torch.randn(BATCH, rows.shape[1])
        log_chances = model(jittered).log_softmax(1).masked_fill(~truth[picks], -1e4)
        return [-log_chances.logsumexp(1).mean()]

    return fit(Perceptron(rows.shape[1], 32, len(CLASSES)), losses, steps, decay=0.3)


def _examples(record, folds):
    """A record as seen by the beat network that never saw it, as a new patient will be."""
    at, classes = record.beats
    for signal, share in _versions(np.random.default_rng(int(record.name)), record):
        with using_weights(folds / str(record.fold)):
            beats = scan(source := Source(signal, record.rate_hz)).beats
        labelled, found = match(at, beats["sample"], 0.15 * record.rate_hz)
        labels = np.full(len(beats), CLASSES.index("Q"))  # what is no beat is unclassifiable
        labels[found] = classes[labelled]
        keep = ~record.fibrillation[beats["sample"]]
        # A patient's thousandth beat of a kind teaches less than another patient's first.
        shares = share * (np.bincount(labels)[labels] + 100.0) ** -0.35
        right = np.eye(len(CLASSES), dtype=bool)[labels]
        # In AF, which the analysis settles later, an early beat may be called N or S.
        right[_in_af(record)[beats["sample"]] & is_conducted(labels), : CLASSES.index("V")] = True
        yield features(source, beats)[keep], right[keep], shares[keep]


def _in_af(record):
    """svdb has no rhythm labels, but it labels no beat S during AF."""
    unlabelled = record.folder == "svdb" and CLASSES.index("S") not in record.beats[1]
    return record.rhythm("AFIB", "AFL") | unlabelled


def _versions(rng, record):
    """Both leads, a blend of them and a noisy copy, each with its weight."""
    first, second = np.nan_to_num(record.leads)
    height = np.median(np.ptp(first[: len(first) // 1000 * 1000].reshape(-1, 1000), axis=1))
    added = sum(noise.recorded(rng, name, len(first) // 4, record.rate_hz) for name in ("em", "ma"))
    yield first, 1.0
    yield second, 0.5
    yield first + rng.choice([-1, 1]) * second, 0.5
    yield first + 0.12 * height * np.resize(added, len(first)), 0.3
