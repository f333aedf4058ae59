"""The perceptron that tells atrial fibrillation from other rhythms by RR intervals alone."""

import numpy as np
import torch
import wfdb
from numpy.lib.stride_tricks import sliding_window_view
from torch.nn.functional import binary_cross_entropy_with_logits as binary_loss

from ecg_training.models import Perceptron, fit
from ecg_training.records import CLASSES, training
from leadwire.dsp.ecg.rhythm.atrial import FEWEST, WINDOW, features

STEPS = 2000
BATCH = 512
WINDOWS_PER_RECORD = 6000  # so that a ten-hour record counts no more than a half-hour one


def train(held_out, steps=STEPS):
    rng, rows, truth = np.random.default_rng(0), [], []
    for record in training(held_out, "afdb", "mitdb", "svdb"):
        log_rr, rhythm = _intervals(record)
        for width, count in ((WINDOW, WINDOWS_PER_RECORD), (FEWEST + 3, WINDOWS_PER_RECORD // 5)):
            picks = rng.integers(len(log_rr) - width, size=count)
            share = sliding_window_view(rhythm, width)[picks].mean(axis=1)
            picks, share = picks[~np.isnan(share)], share[~np.isnan(share)]
            pace = rng.normal(0, 0.15, (len(picks), 1))
            rows.append(features(sliding_window_view(log_rr, width)[picks] + pace))
            truth.append(share)
    rows, truth = (torch.from_numpy(np.concatenate(part)).float() for part in (rows, truth))

    def losses(model):
        picks = torch.randint(len(rows), (BATCH,))
        even = (1 - truth.mean()) / truth.mean()  # the output is then a likelihood ratio
        return [binary_loss(model(rows[picks])[:, 0], truth[picks], pos_weight=even)]

    return fit(Perceptron(rows.shape[1], 24, 1), losses, steps, decay=0.1)


def _intervals(record):
    """Log RR between conducted beats, and for each 1 in fibrillation, NaN in flutter, else 0."""
    if record.folder == "afdb":
        at = wfdb.rdann(record.path, "qrs").sample
        conducted = np.ones(len(at), bool)
    else:
        at, classes = record.beats
        conducted = classes <= CLASSES.index("S")
    rhythm = np.zeros(len(at))
    for start, name in record.rhythm_changes():
        rhythm[at >= start] = {"AFIB": 1, "AFL": np.nan}.get(name, 0)
    if record.folder == "svdb":  # it has no rhythm labels, but no beat is labelled S during AF
        rhythm[np.convolve(classes == CLASSES.index("S"), np.ones(WINDOW), "same") == 0] = np.nan
    rr_s = np.diff(at) / record.rate_hz
    usable = conducted[1:] & conducted[:-1] & (rr_s > 0.2) & (rr_s < 3)
    if usable.sum() < 10 * WINDOW:  # paced: a steady rhythm all the same
        usable[:] = True
    return np.log(rr_s[usable]), rhythm[1:][usable]
