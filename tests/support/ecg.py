"""Made-up and public ECGs for the tests of the analysis."""

from functools import cache

import numpy as np

from leadwire.codecs import files
from leadwire.dsp import signals
from support import data

RATE_HZ = 360
P_WAVE, Q_WAVE, R_WAVE = (-0.16, 0.022, 0.15), (-0.025, 0.007, -0.1), (0, 0.01, 1.1)
S_WAVE, T_WAVE = (0.025, 0.008, -0.25), (0.25, 0.04, 0.3)  # delay, width (both s) and mV
NORMAL = (P_WAVE, Q_WAVE, R_WAVE, S_WAVE, T_WAVE)
WIDE = ((0, 0.032, -1.5), (0.22, 0.05, 0.6))
BEAT_SYMBOLS = set("NLRBejnAaJSVErF/fQ?")


def made(times_s, seconds, waves=NORMAL, rate_hz=RATE_HZ):
    """Beats at these times, over a little hiss."""
    length = round(seconds * rate_hz)
    hiss = np.random.default_rng(0).normal(0, 0.005, length)
    return signals.beats(length, rate_hz, times_s, waves) + hiss


def steady(seconds, bpm=75, **options):
    return made(np.arange(0.4, seconds - 0.2, 60 / bpm), seconds, **options)


@cache
def public(name):
    return files.read(data(f"{name}.hea"))


def excerpt(name, start_s, stop_s, lead=0):
    """The signal, and the sample and symbol of each labelled beat."""
    whole = public(name)
    part = whole.cut(round(start_s * whole.rate_hz), round(stop_s * whole.rate_hz))
    notes = [note for note in part.annotations if note.symbol in BEAT_SYMBOLS]
    symbols = np.array([note.symbol for note in notes])
    return part.signal(lead), np.array([note.sample for note in notes]), symbols


def f1(truth, found, window):
    """In per cent. `window` is under half an RR interval, so no beat can be matched twice."""
    found = np.asarray(found)
    hits = sum(np.abs(found - at).min() <= window for at in truth) if len(found) else 0
    return 200 * hits / (len(truth) + len(found))


def samples(findings, label=None):
    return np.array([beat.sample for beat in findings.beats if label in (None, beat.label)])


def kinds(findings):
    return [episode.kind for episode in findings.episodes]
