"""The network that finds the P, QRS and T boundaries of a beat."""

import numpy as np
import torch
import wfdb
from torch.nn.functional import binary_cross_entropy_with_logits as binary_loss

from ecg_training import noise
from ecg_training.models import UNet, fit, resumed
from ecg_training.noise import log_uniform
from ecg_training.records import CLASSES, training, wave_labels
from leadwire.dsp.ecg.network import FRAME
from leadwire.dsp.ecg.source import Source
from leadwire.dsp.ecg.waves import windows
from leadwire.dsp.ecg.waves.learned import network_inputs
from leadwire.dsp.ecg.waves.points import (
    P_OFF,
    P_ON,
    P_PEAK,
    P_WAVE,
    POINTS,
    QRS_OFF,
    QRS_ON,
    T_OFF,
    T_PEAK,
)

STEPS = 4000
BATCH = 64
WIDTHS = (24, 32, 40, 48)
POOL = 600  # strips whose beats are shuffled together
PACES = (0.8, 0.9, 0.95, 1.0, 1.0, 1.0, 1.05, 1.1, 1.25, 1.5)
LEAD_SHARES = {"ii": 4, "i": 2, "avf": 2, "avr": 2}  # the others count once
QTDB_SHARE = 0.12  # its boundaries were set on two leads at once, so they fit one lead less well
HOLTER_SHARE = 0.15  # no boundaries, but their labels tell which beats have a P wave
BLUR = np.array([1.5, 1.5, 1.5, 1, 1.2, 2.5, 1.5, 2], np.float32)  # of each label, in columns


def train(held_out, steps=STEPS, resume=None):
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
            0.15 * (error.abs() / blur[:, 0]).mean(),
            2 * binary_loss(presence, present.nan_to_num(), present.isfinite().float()),
        ]

    model = resumed(UNet(2, WIDTHS, 2, 2 + FRAME * len(POINTS)), resume)
    return fit(model, losses, steps, decay=0.08)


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
    holters = [_p_labels(record) for record in training(held_out, "mitdb", "cpsc2021")]
    while True:
        sets = [qtdb if rng.random() < QTDB_SHARE else ludb for _ in range(POOL)]
        strips = [_strip(rng, *strips[rng.integers(len(strips))]) for strips in sets]
        strips += [
            _holter(rng, *holters[rng.integers(len(holters))])
            for _ in range(int(HOLTER_SHARE * POOL))
        ]
        pool = [np.concatenate(column) for column in zip(*strips, strict=True)]
        order = rng.permutation(len(pool[0]))
        for start in range(0, len(order) - BATCH, BATCH):
            yield [column[order[start : start + BATCH]] for column in pool]


def _p_labels(record):
    """Whether each beat has a P wave of its own: 1, 0, or NaN where the labels do not say."""
    at, classes = record.beats
    present = np.where(classes == CLASSES.index("N"), 1.0, np.nan)
    present[~record.rhythm("N", "B", "T", "SBR")[at] & (record.folder == "mitdb")] = np.nan
    present[record.rhythm("AFIB")[at] | (classes == CLASSES.index("V"))] = 0
    return record, record.leads, at, present


def _holter(rng, record, leads, beats, has_p):
    run = slice(first := rng.integers(2, len(beats) - 12), first + 10)
    start = beats[first - 2]
    signal = np.nan_to_num(leads[rng.integers(2), start : beats[first + 11]])
    source = Source(_distort(rng, signal, record.rate_hz), record.rate_hz)
    present = np.column_stack([has_p[run], np.ones(10)]).astype(np.float32)
    columns = np.full((10, len(POINTS)), np.nan, np.float32)
    return network_inputs(windows.cut(source, beats[run] - start)), columns, present


def _strip(rng, record, lead, beats, points):
    rate_hz = record.rate_hz
    start = max(0, beats[0] - int(rate_hz))
    leads = np.nan_to_num(record.leads[:, start : beats[-1] + int(rate_hz)])
    beats, points = beats - start, points - start
    signal = leads[lead] + (rng.random() < 0.3) * rng.normal(0, 0.2) * rng.choice(leads)
    signal, luck = _reshape(rng, signal, points), rng.random()
    if luck < 0.4 and np.isfinite(points[1:, P_WAVE]).all():
        signal = (_fibrillate if luck < 0.17 else _move_p)(rng, signal, points, rate_hz)
    signal = _distort(rng, signal, rate_hz)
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


def _lift_p(signal, points):
    """Take the P waves out of the signal, and return them as a signal of their own."""
    atrial = np.zeros_like(signal)
    for on, off in points[np.isfinite(points[:, P_ON]), :][:, [P_ON, P_OFF]].astype(int):
        wave = signal[on : off + 1]
        atrial[on : off + 1] = wave - np.linspace(wave[0], wave[-1], len(wave))
    signal -= atrial
    return atrial


def _move_p(rng, signal, points, rate_hz):
    """A longer PR interval, and a P wave of another height."""
    room = np.nanmin(np.append(points[1:, P_ON] - points[:-1, T_OFF], rate_hz))
    shift = int(rng.uniform(0, np.clip(room, 0, 0.14 * rate_hz)))
    atrial = _lift_p(signal, points)
    points[:, P_WAVE] -= shift
    return signal + log_uniform(rng, 0.6, 1.6) * np.roll(atrial, -shift)


def _fibrillate(rng, signal, points, rate_hz):
    """No P waves, and in their place the f waves of fibrillation, coarse or too fine to see."""
    height = np.ptp(_lift_p(signal, points))
    points[:, P_WAVE] = np.nan
    wobble = (
        noise.coloured(rng, len(signal), rate_hz, 2),
        noise.coloured(rng, len(signal), rate_hz, 2),
    )
    phase = 2 * np.pi * np.cumsum(rng.uniform(4, 8.5) + wobble[0]) / rate_hz
    waves = (np.sin(phase) + rng.uniform(0, 0.4) * np.sin(2 * phase)) * (1 + 0.35 * wobble[1])
    return signal + height * log_uniform(rng, 0.05, 0.6) * waves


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
