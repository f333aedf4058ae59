"""The virtual patients of the demo's ward. Each signal lasts one cycle, and is played in a loop."""

from dataclasses import replace

import numpy as np
from numpy.random import Generator

from leadwire.codecs import files
from leadwire.codecs.recording import Gap, Kind, Lead, Recording
from leadwire.dsp import ecg, noise, signals
from leadwire.dsp.arrays import Floats
from leadwire.dsp.breath.simulation import Breathing, simulate
from leadwire.dsp.resample import decimate

CYCLE_S = 180
ASYSTOLE_S = 14, 21
COUNTS_PER_UNIT = 1000
BEFORE_R_S = 0.35  # a quiet moment, at which an ECG can be joined to itself
# In the form of `signals.NORMAL_BEAT`: wide, with no P wave, and a T wave that points away.
VENTRICULAR_BEAT = ((-0.04, 0.015, 0.25), (0.0, 0.028, -1.4), (0.2, 0.05, 0.55))


def twelve_leads() -> Recording:
    """The real ECG that ships with pydicom, cut to whole beats."""
    from pydicom import examples

    real = files.read(examples.get_path("waveform"))
    beats = ecg.detect_beats(real.signal(1), real.rate_hz)
    start, stop = beats[[1, -1]] - round(BEFORE_R_S * real.rate_hz)
    rows = np.array([decimate(real.signal(lead)[start:stop], 2) for lead in range(12)])
    rows -= np.linspace(0, rows[:, -1] - rows[:, 0], rows.shape[1], axis=1)  # so that the ends meet
    return _recording(rows, real.rate_hz / 2, [lead.name for lead in real.leads])


def arrest(seconds: float) -> Recording:
    """Lead II of that ECG, over and over, with one asystole in it."""
    twelve = twelve_leads()
    samples = np.resize(twelve.samples[1], (1, round((seconds + 5) * twelve.rate_hz)))
    start, stop = (round(at_s * twelve.rate_hz) for at_s in ASYSTOLE_S)
    samples[:, start:stop] = np.median(samples)
    return replace(twelve, samples=samples, leads=twelve.leads[1:2])


def ventricular_runs(rng: Generator, rate_hz: float = 360) -> Recording:
    """Sinus rhythm with single ectopic beats, and once a cycle a run of ventricular tachycardia."""
    sinus_s = _beat_times_s(rng.normal(0.75, 0.015, 2 * CYCLE_S))
    run_s = np.arange(sinus_s[12] + 0.45, sinus_s[12] + 5, 0.38)
    sinus_s = sinus_s[(sinus_s < run_s[0]) | (sinus_s > run_s[-1] + 0.7)]
    early = np.arange(len(sinus_s)) % 9 == 6
    length = _whole_beats(sinus_s, rate_hz)
    wave = signals.beats(length, rate_hz, sinus_s[~early])
    wave += signals.beats(length, rate_hz, [*(sinus_s[early] - 0.27), *run_s], VENTRICULAR_BEAT)
    return _lead_two(wave, rate_hz, rng)


def atrial_fibrillation(rng: Generator, rate_hz: float = 250) -> Recording:
    times_s = _beat_times_s(rng.uniform(0.44, 0.95, 3 * CYCLE_S))
    wave = signals.beats(_whole_beats(times_s, rate_hz), rate_hz, times_s, signals.NORMAL_BEAT[1:])
    quiver = np.sin(np.cumsum(rng.normal(2 * np.pi * 6.5 / rate_hz, 0.12, len(wave))))
    return _lead_two(0.85 * wave + 0.04 * quiver, rate_hz, rng)


def loose_electrode(rng: Generator, rate_hz: float = 500) -> Recording:
    """Mains hum throughout, and once a cycle a lead that is off for 25 s."""
    wave = _sinus(0.88, rate_hz, rng)
    recording = _lead_two(noise.add(wave, noise.mains(len(wave), rate_hz, rng), 3), rate_hz, rng)
    off = Gap(round(35 * rate_hz), round(60 * rate_hz), "leads_off")
    recording.samples[:, off.start : off.stop] = 0
    return replace(recording, gaps=(off,))


def resting(rng: Generator, rate_hz: float = 250) -> Recording:
    return _lead_two(_sinus(0.95, rate_hz, rng), rate_hz, rng)


def wheezing(rng: Generator, rate_hz: float = 4000) -> Recording:
    sound = simulate(Breathing(rate_per_min=20, wheeze_db=6), CYCLE_S, rate_hz, rng).sound
    return _recording(sound[None] / sound.std(), rate_hz, ["Chest"], "breath")


def _sinus(rr_s: float, rate_hz: float, rng: Generator) -> Floats:
    times_s = _beat_times_s(rng.normal(rr_s, 0.02, 2 * CYCLE_S))
    return signals.beats(_whole_beats(times_s, rate_hz), rate_hz, times_s)


def _beat_times_s(intervals_s: Floats) -> Floats:
    return np.cumsum([BEFORE_R_S, *intervals_s])


def _whole_beats(times_s: Floats, rate_hz: float) -> int:
    """A length near one cycle that leaves no odd interval where the loop closes."""
    return round(float(times_s[times_s < CYCLE_S][-1] - BEFORE_R_S) * rate_hz)


def _lead_two(wave: Floats, rate_hz: float, rng: Generator) -> Recording:
    breaths = np.linspace(0, 2 * np.pi * round(CYCLE_S * signals.BREATHING_HZ), len(wave))
    swayed = wave * (1 + signals.BREATHING_DEPTH * np.sin(breaths)) + 0.03 * np.cos(breaths)
    return _recording(noise.add(swayed, noise.gaussian(len(wave), rng), 25)[None], rate_hz, ["II"])


def _recording(rows: Floats, rate_hz: float, names: list[str], kind: Kind = "ecg") -> Recording:
    leads = tuple(Lead(name, COUNTS_PER_UNIT if kind == "ecg" else None) for name in names)
    return Recording(np.round(rows * COUNTS_PER_UNIT).astype(np.int16), rate_hz, leads, kind=kind)
