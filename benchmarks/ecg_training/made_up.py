"""Rhythms that the labelled sets hold too few patients of, built from healthy people's beats.

Atrial ectopy in every pattern, ventricular beats and runs, and fibrillation with the intervals of
real patients. The same machinery makes all of them, so its traces give none away.
"""

import numpy as np
import wfdb

from ecg_training import noise
from ecg_training.noise import log_uniform
from ecg_training.records import records
from leadwire.dsp.ecg.beats.classes import N, S, V

RATE_HZ = 300  # that of the hand-held records
BEATS = 64
TIME_S = np.arange(-90, 150) / RATE_HZ  # of one beat
_ATRIAL = np.clip((-0.055 - TIME_S) / 0.02, 0, 1)
_TAPER = np.clip(np.minimum(TIME_S - TIME_S[0], (TIME_S[-1] - TIME_S) / 2) / 0.04, 0, 1)


def rhythms(fold, seen):
    """The signal, the time and class of each beat, and which beats lie in atrial fibrillation."""
    rng, chaos_s = np.random.default_rng(fold), _fibrillation_intervals()
    for record in records("cinc2017"):
        if record.fold != fold or record.label["label"] != "N":
            continue
        beats, lead = seen[record.name].beats, record.read()[0]
        at = beats["sample"][1:-2][beats["noise"][1:-2] < 0.1]
        at = at[(at > RATE_HZ) & (at < len(lead) - RATE_HZ)]
        if len(at) < 12 or np.median(np.diff(at)) < 0.7 * RATE_HZ:
            continue
        shapes = lead[at[:, None] + np.round(TIME_S * RATE_HZ).astype(int)]
        shapes -= np.linspace(
            shapes[:, :6].mean(axis=1), shapes[:, -6:].mean(axis=1), len(TIME_S)
        ).T
        rr_s, classes = _sinus_with_ectopy(rng)
        af = np.zeros(BEATS, bool)
        if rng.random() < 0.22:
            af[rng.integers(20, 40) * (rng.random() < 0.2) :] = True
            af = af[:: rng.choice([-1, 1])]
            chaos = chaos_s[rng.integers(len(chaos_s))]
            start = rng.integers(len(chaos) - BEATS)
            rr_s[af] = chaos[start : start + BEATS][af] * rng.uniform(0.9, 1.25)
            classes[af & (classes == S)] = N
        rr_s[classes == V] = rr_s[classes == V].clip(max=0.75)
        times_s = rr_s.clip(0.28, 3).cumsum() + 0.1
        yield _signal(rng, shapes, times_s, classes, af), times_s, classes, af


def _fibrillation_intervals():
    found = []
    for record in records("afdb"):
        at = wfdb.rdann(record.path, "qrs").sample
        fibrillating = np.zeros(len(at), bool)
        for start, name in record.rhythm_changes():
            fibrillating[at >= start] = name == "AFIB"
        found.append(np.diff(at)[fibrillating[1:]] / record.rate_hz)
    return [rr_s for rr_s in found if len(rr_s) > 10 * BEATS]


def _sinus_with_ectopy(rng):
    """The interval before each beat, and its class."""
    index, sway = np.arange(BEATS), log_uniform(rng, 0.008, 0.11)
    breath = np.sin(np.cumsum(rng.uniform(0.5, 1.5) * rng.normal(1, 0.2, BEATS)))
    drift = np.cumsum(rng.normal(0, 0.15, BEATS)) + rng.normal(0, 0.3, BEATS)
    sinus_s = log_uniform(rng, 0.55, 1.4) * np.exp(sway * (breath + drift - drift.mean()))
    classes, rr_s = np.full(BEATS, N), sinus_s.copy()
    for kind, chance in (S, 0.8), (V, 0.35):
        if rng.random() > chance:
            continue
        pattern, odd = rng.random(), np.zeros(BEATS, bool)
        if pattern < 0.4:
            odd = rng.random(BEATS) < log_uniform(rng, 0.03, 0.4 if kind == S else 0.2)
        elif pattern < 0.6:
            odd = (index % rng.integers(2, 5) == 0) & (rng.random(BEATS) < rng.uniform(0.6, 1.2))
        elif pattern < 0.87 or kind == V:
            for start in rng.integers(4, BEATS, rng.integers(1, 4)):
                odd[start : start + int(log_uniform(rng, 2, 22))] = True
        else:  # a sick sinus node, with short atrial runs between its pauses
            odd = rng.random(BEATS) < rng.uniform(0.5, 0.85)
            sinus_s *= rng.uniform(1.3, 2.1) / sinus_s.mean() * np.exp(rng.normal(0, 0.12, BEATS))
            rr_s = sinus_s.copy()
        early = rng.uniform(0.52, 0.85) if kind == S else rng.uniform(0.45, 0.9)
        coupling_s = min(
            early * sinus_s.mean(), rng.uniform(0.65, 0.9) if kind == S else rng.uniform(0.33, 0.8)
        )
        couplings_s = coupling_s * np.exp(rng.normal(0, log_uniform(rng, 0.015, 0.13), BEATS))
        rr_s[odd], classes[odd] = np.minimum(couplings_s, 0.9 * sinus_s)[odd], kind
        last = np.flatnonzero(odd[:-1] & (classes[1:] == N))
        made_good = rng.uniform(0, 0.7) if kind == S else rng.uniform(0.5, 1)
        rr_s[last + 1] += (
            (sinus_s - rr_s)[last].clip(0, 0.4) * made_good * rng.uniform(0.7, 1.3, len(last))
        )
    if rng.random() < 0.1:  # dropped beats
        rr_s[(rng.random(BEATS) < 0.08) & (classes == N)] *= rng.uniform(1.5, 2)
    return rr_s, classes


def _signal(rng, shapes, times_s, classes, af):
    usual, length = np.median(shapes, axis=0), round((times_s[-1] + 0.6) * RATE_HZ)
    height, p_wave = np.ptp(usual), usual * _ATRIAL
    foci = [
        rng.uniform(-1, 1.3) * np.roll(p_wave, rng.integers(-4, 12))
        for _ in range(rng.integers(1, 4))
    ]
    wide = np.interp(TIME_S / rng.uniform(1.7, 3), TIME_S, usual * (np.abs(TIME_S) < 0.07))
    wide -= (
        rng.uniform(0.15, 0.5)
        * wide[np.abs(wide).argmax()]
        * np.exp(-0.5 * ((TIME_S - rng.uniform(0.2, 0.3)) / 0.055) ** 2)
    )
    wide *= rng.choice([-1, 1]) * log_uniform(rng, 0.5, 2.2)
    signal, p_size = np.zeros(length + 2 * RATE_HZ), log_uniform(rng, 0.5, 1.5)
    for time_s, rr_s, kind, chaotic in zip(
        times_s, np.diff(times_s, prepend=-1), classes, af, strict=True
    ):
        beat = shapes[rng.integers(len(shapes))] - p_wave
        if kind == V:
            beat = beat - usual + p_wave + wide * rng.normal(1, 0.08)
        elif not chaotic:
            beat = beat + p_size * (foci[rng.integers(len(foci))] if kind == S else p_wave)
        # At a fast rate the T wave comes sooner.
        sooner = np.clip(np.sqrt(0.8 / (0.5 * rr_s + 0.5 * np.median(np.diff(times_s)))), 1, 1.4)
        beat = np.interp(
            TIME_S + (sooner - 1) * np.maximum(TIME_S - 0.06, 0), TIME_S, beat * _TAPER
        )
        start = round((time_s + TIME_S[0] + 1) * RATE_HZ)
        signal[start : start + len(TIME_S)] += beat
    signal = signal[RATE_HZ : RATE_HZ + length]
    quiver = np.interp(np.arange(length) / RATE_HZ, times_s, af) * noise.tremor(
        rng, length, RATE_HZ
    )
    signal += log_uniform(rng, 0.004, 0.04) * height * quiver
    for name in "ma", "em":
        signal += (
            log_uniform(rng, 0.003, 0.08) * height * noise.recorded(rng, name, length, RATE_HZ)
        )
    return signal
