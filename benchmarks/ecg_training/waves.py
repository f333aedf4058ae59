"""The network that finds the P, QRS and T boundaries of a beat."""

import numpy as np
import torch
import wfdb
from torch.nn.functional import binary_cross_entropy_with_logits as binary_loss

from ecg_training import noise
from ecg_training.models import UNet, fit
from ecg_training.noise import log_uniform
from ecg_training.records import training, wave_labels
from leadwire.dsp.ecg.network import FRAME
from leadwire.dsp.ecg.source import Source
from leadwire.dsp.ecg.waves import windows
from leadwire.dsp.ecg.waves.learned import network_inputs
from leadwire.dsp.ecg.waves.points import P_PEAK, POINTS, QRS_OFF, QRS_ON, T_OFF, T_PEAK

STEPS = 7000
BATCH = 64
WIDTHS = (24, 32, 40, 48)
POOL = 600  # strips whose beats are shuffled together
PACES = (0.8, 0.9, 0.95, 1.0, 1.0, 1.0, 1.05, 1.1, 1.25, 1.5)
LEAD_SHARES = {"ii": 4, "i": 2, "avf": 2, "avr": 2}  # the others count once
QTDB_SHARE = 0.12  # its boundaries were set on two leads at once, so they fit one lead less well
BLUR = np.array([1.5, 1.5, 1.5, 1, 1.2, 2.5, 1.5, 2], np.float32)  # of each label, in columns


def train(held_out, steps=STEPS):
    batches = _batches(np.random.default_rng(0), held_out)
    columns = torch.arange(windows.LENGTH, dtype=torch.float32)

    def losses(model):
        inputs, points, present = map(torch.from_numpy, next(batches))
        logits, marked = model(inputs), points.isfinite()
        maps = logits[..., 2:].reshape(BATCH, windows.LENGTH, len(POINTS)).transpose(1, 2)
        log_odds, truth = maps[marked].log_softmax(1), points[marked]
        blur = torch.from_numpy(BLUR).expand_as(points)[marked, None]
        target = (-0.5 * ((columns - truth[:, None]) / blur) ** 2).clamp(min=-30).softmax(1)
        error = log_odds.exp().mul(columns).sum(1) - truth
        presence = logits[:, windows.ANCHOR // FRAME, :2]
        return [
            -(target * log_odds).sum(1).mean(),
            0.1 * error.abs().mean(),
            2 * binary_loss(presence, present.nan_to_num(), present.isfinite().float()),
        ]

    return fit(UNet(2, WIDTHS, 2, 2 + FRAME * len(POINTS)), losses, steps, decay=0.08)


def _batches(rng, held_out):
    ludb, qtdb = [], []
    for record in training(held_out, "ludb"):
        for lead, name in enumerate(record.header.sig_name):
            labels = wave_labels(wfdb.rdann(record.path, name))
            ludb += [(record, lead, *labels)] * LEAD_SHARES.get(name, 1) * (len(labels[0]) > 2)
    for record in training(held_out, "qtdb"):
        beats, points = wave_labels(record.notes)
        for first in range(0, len(beats) - 9, 5):
            run = slice(first, first + 10)
            if np.diff(beats[run]).max() < 2 * record.rate_hz:
                qtdb += [(record, lead, beats[run], points[run]) for lead in (0, 1)]
    while True:
        sets = [qtdb if rng.random() < QTDB_SHARE else ludb for _ in range(POOL)]
        strips = [_strip(rng, *strips[rng.integers(len(strips))]) for strips in sets]
        pool = [np.concatenate(column) for column in zip(*strips, strict=True)]
        order = rng.permutation(len(pool[0]))
        for start in range(0, len(order) - BATCH, BATCH):
            yield [column[order[start : start + BATCH]] for column in pool]


def _strip(rng, record, lead, beats, points):
    rate_hz = record.rate_hz
    start = max(0, beats[0] - int(rate_hz))
    leads = np.nan_to_num(record.leads[:, start : beats[-1] + int(rate_hz)])
    beats, points = beats - start, points - start
    signal = leads[lead] + (rng.random() < 0.3) * rng.normal(0, 0.2) * rng.choice(leads)
    signal = _distort(rng, _reshape(rng, signal, points), rate_hz)
    # The detector may settle on any peak of the QRS.
    shift_s = rng.normal(0, rng.choice([0.003, 0.02])) + rng.normal(0, 0.002, len(beats))
    anchors = beats + np.round(shift_s * rate_hz).astype(int)
    told_hz = rate_hz * rng.choice(PACES)
    inputs = network_inputs(windows.cut(Source(signal, told_hz), anchors))
    columns = windows.ANCHOR + (points - anchors[:, None]) * windows.RATE_HZ / told_hz
    present = np.isfinite(points[:, [P_PEAK, T_PEAK]]).astype(np.float32)
    present[0, 0] = present[-1, 1] = np.nan  # the labels begin and end on a QRS
    columns[~((columns >= 0) & (columns < windows.LENGTH))] = np.nan
    return inputs, columns.astype(np.float32), present


def _reshape(rng, signal, points):
    """Scale the QRS and T waves apart from each other, which moves no boundary."""
    signal = signal.copy()
    for first, last in ((QRS_ON, QRS_OFF), (QRS_OFF, T_OFF)):
        if rng.random() < 0.4:
            gain, ends = log_uniform(rng, 0.55, 1.8), points[:, [first, last]]
            for on, off in ends[ends[:, 1] > ends[:, 0]].astype(int):
                wave = signal[on : off + 1]
                wave += (gain - 1) * (wave - np.linspace(wave[0], wave[-1], len(wave)))
    return signal


def _distort(rng, signal, rate_hz):
    length, height, luck = len(signal), np.ptp(signal), rng.random(6)
    signal = signal * (-1 if luck[0] < 0.3 else 1)
    if luck[1] < 0.2:  # a slow converter or a narrow front end
        kernel = np.hanning(2 * int(rate_hz * rng.uniform(0.006, 0.016)) + 3)
        signal = np.convolve(signal, kernel / kernel.sum(), "same")
    for chance, name, most in ((luck[2], "bw", 0.3), (luck[3], "ma", 0.1), (luck[4], "em", 0.06)):
        if chance < 0.2:
            level = height * most * log_uniform(rng, 0.1, 1)
            signal = signal + level * noise.recorded(rng, name, length, rate_hz)
    if luck[5] < 0.35:
        signal = signal + height * log_uniform(rng, 0.003, 0.05) * rng.normal(size=length)
    return signal
