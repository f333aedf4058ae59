"""Random strips of labelled ECG, distorted in the ways that a bedside distorts it."""

from dataclasses import dataclass

import numpy as np
from sleepecg import detect_heartbeats

from ecg_training import noise
from ecg_training.noise import log_uniform
from ecg_training.records import CLASSES, training
from leadwire.dsp.ecg.beats.trace import CUTOFF_HZ, RATE_HZ
from leadwire.dsp.ecg.resample import low_pass
from leadwire.dsp.ecg.source import Source, bridge

LENGTH = 1536  # 12.3 s
TIME_S = np.arange(LENGTH) / RATE_HZ
STORED_HZ = 250  # fine enough to stretch by linear interpolation
UNKNOWN = -1
SHARES = {"mitdb": 36, "svdb": 18, "cpsc2021": 4, "ludb": 14, "qtdb": 7, "cudb": 12, "vfdb": 9}


@dataclass
class Track:
    """A record at STORED_HZ. `labelled` says where beats are, `vf_weight` how sure `vf` is."""

    leads: np.ndarray
    beats_s: np.ndarray
    classes: np.ndarray
    labelled: np.ndarray
    vf: np.ndarray
    vf_weight: np.ndarray


@dataclass
class Strip:
    signal: np.ndarray
    beats_s: np.ndarray
    classes: np.ndarray
    labelled: np.ndarray
    vf: np.ndarray
    vf_weight: np.ndarray
    noisy: np.ndarray


def load_tracks(held_out):
    return {folder: [_track(record) for record in training(held_out, folder)] for folder in SHARES}


def draw(rng, tracks):
    shares = np.array(list(SHARES.values()))
    folder = list(SHARES)[np.searchsorted(shares.cumsum(), rng.uniform(0, shares.sum()))]
    strip = _cut(rng, tracks[folder][rng.integers(len(tracks[folder]))])
    luck = rng.random(6)
    if luck[5] < 0.45 and folder not in ("cudb", "vfdb"):
        _add_ectopy(rng, strip, tracks["mitdb"] + tracks["svdb"])
    if luck[0] < 0.25 and not strip.vf.any():
        _add_waves(rng, strip)
    if luck[1] < 0.08 and strip.labelled.all():
        _stop_heart(rng, strip)
    elif luck[1] > 0.9 and strip.labelled.all():
        _add_run(rng, strip)
    if luck[2] < 0.15:
        strip.signal *= 1 + (log_uniform(rng, 0.2, 4) - 1) * _burst(rng)
    if luck[3] < 0.06:
        _remove_heart(rng, strip)
    _add_noise(rng, strip, heavy=0.025 < luck[3] < 0.47)
    if luck[4] < 0.07:
        strip.signal = strip.signal.clip(-rng.uniform(0.3, 2), rng.uniform(0.3, 2))
    return strip


def _track(record):
    rate_hz, filled = round(record.rate_hz), np.array([bridge(lead) for lead in record.leads])
    resampler = low_pass(rate_hz, np.arange(STORED_HZ) * rate_hz / STORED_HZ, CUTOFF_HZ)
    seconds = np.arange(0, filled.shape[1] - rate_hz + 1, rate_hz)
    leads = np.array([Source(lead, rate_hz).cut(resampler, seconds).ravel() for lead in filled])
    source = np.arange(leads.shape[1]) * rate_hz // STORED_HZ
    at, classes = record.beats
    vf, labelled = record.fibrillation, ~record.fibrillation
    weight = np.ones(len(vf), np.float32)
    if record.folder == "ludb":
        labelled[: at[0] - rate_hz // 8] = labelled[at[-1] + rate_hz // 8 :] = False
        diagnoses = " ".join(record.header.comments).lower()
        if "extrasystole" in diagnoses or "pac" in diagnoses:
            classes = np.full(len(at), UNKNOWN)
    elif record.folder == "qtdb":
        at, labelled = _agreed_beats(filled, rate_hz)
    elif record.folder == "vfdb":
        labelled[:] = False
        weight[record.rhythm("VT")] = 0.15  # its fast tachycardia shades into flutter
        weight[record.rhythm("NOISE", "ASYS")] = 0
    elif record.folder == "cudb":
        for before, after in zip([0, *at], [*at, len(vf)], strict=True):
            if after - before > 2 * rate_hz:  # stretches that its annotators could not read
                labelled[before:after] = False
        weight[~vf] = np.where(labelled[~vf], 0.5, 0.05)
    if record.folder in ("qtdb", "cudb"):
        classes = np.full(len(at), UNKNOWN)
    return Track(leads, at / rate_hz, classes, labelled[source], vf[source], weight[source])


def _agreed_beats(leads, rate_hz):
    """Model-labelled beats: trusted only where SleepECG finds the same ones on both leads."""
    first, second = (detect_heartbeats(lead.astype(float), rate_hz) for lead in leads)
    labelled = np.ones(leads.shape[1], bool)
    for these, those in ((first, second), (second, first)):
        for at in these[np.abs(these[:, None] - those).min(axis=1) > 0.08 * rate_hz]:
            labelled[max(0, at - 2 * rate_hz) : at + 2 * rate_hz] = False
    for slow in np.flatnonzero(np.diff(first) > 1.5 * np.median(np.diff(first))):
        labelled[first[slow] : first[slow + 1]] = False
    return first, labelled


def _cut(rng, track):
    """A random place, pace and electrical axis, at about unit height."""
    extreme = rng.random() < 0.12 and not track.vf.any()
    pace = log_uniform(rng, 0.6, 2.0) if extreme else log_uniform(rng, 0.83, 1.2)
    spare_s = track.leads.shape[1] / STORED_HZ - TIME_S[-1] * pace
    start_s = rng.random() * spare_s
    if rng.random() < 0.35 and spare_s > 0 and len(odd := track.beats_s[track.classes > 0]):
        start_s = np.clip(rng.choice(odd) - rng.uniform(0, 12), 0, spare_s)
    exact = ((start_s + TIME_S * pace) * STORED_HZ).clip(0, track.leads.shape[1] - 1.001)
    at = exact.astype(int)
    signal = np.zeros(LENGTH)
    first = rng.integers(len(track.leads)) if len(track.leads) > 2 or rng.random() < 0.3 else 0
    other = rng.normal(0, 0.5) * (rng.random() < 0.5) * (len(track.leads) > 1)
    for lead, share in ((track.leads[first], 1), (track.leads[first - 1], other)):
        signal += share * (lead[at] + (exact - at) * (lead[at + 1] - lead[at]))
    signal -= np.median(signal)
    if rng.random() < 0.2:  # another front end: more treble, or less
        signal = np.convolve(signal, np.array([-1, 2, -1]) * rng.uniform(-0.3, 0.8) + [0, 1, 0])
        signal = signal[1:-1]
    height = np.median(np.ptp(signal.reshape(8, -1), axis=1)) + 0.05
    beats_s = (track.beats_s - start_s) / pace
    inside = (beats_s >= 0) & (beats_s < TIME_S[-1])
    classes = np.full(inside.sum(), UNKNOWN) if extreme else track.classes[inside]
    signal *= (-1 if rng.random() < 0.1 else 1) / height
    masks = track.labelled[at], track.vf[at], track.vf_weight[at]
    return Strip(signal, beats_s[inside], classes, *masks, np.zeros(LENGTH, bool))


def _add_ectopy(rng, strip, donors):
    """Make some beats of a steady strip early, or swap in another patient's V beats, or both."""
    rr_s = np.diff(strip.beats_s)
    if len(rr_s) < 6 or np.ptp(rr_s) > 0.25 * rr_s.min() or (strip.classes > 0).any():
        return
    every = np.arange(1, len(rr_s))
    first, ventricular = rng.choice(every), rng.random() < 0.65
    patterns = (
        [first],
        every[first % 2 :: 2],
        every[first % 3 :: 3],
        every[first - 1 :][: rng.integers(2, 9)],
    )
    odd = np.array(patterns[rng.choice(4, p=[0.4, 0.15, 0.15, 0.3])])
    wanted_s = rr_s.copy()
    wanted_s[odd - 1] *= rng.uniform(0.55, 1.0 if ventricular else 0.82)
    last = odd[~np.isin(odd + 1, odd)]
    wanted_s[last] += (rr_s - wanted_s)[last - 1] * rng.uniform(0.3 * ventricular, 1)
    if wanted_s.min() < 0.3:
        return
    moved_s = strip.beats_s[0] + np.append(0, wanted_s.cumsum())
    # Time is bent between the complexes only, so that each keeps its shape.
    keep_s = np.array([-0.28, 0.42]) * min(wanted_s.min(), rr_s.min())
    shift_s = np.interp(
        TIME_S, (moved_s[:, None] + keep_s).ravel(), np.repeat(strip.beats_s - moved_s, 2)
    )
    strip.signal = np.interp(TIME_S + shift_s, TIME_S, strip.signal)
    strip.labelled = np.interp(TIME_S + shift_s, TIME_S, strip.labelled) > 0.5
    strip.beats_s, strip.classes[odd] = moved_s, CLASSES.index("V" if ventricular else "S")
    if ventricular:
        _transplant(rng, strip, moved_s[odd], donors)
    inside = moved_s < TIME_S[-1]
    strip.beats_s, strip.classes = strip.beats_s[inside], strip.classes[inside]


def _transplant(rng, strip, times_s, donors):
    while not len(
        v_s := (donor := rng.choice(donors)).beats_s[donor.classes == CLASSES.index("V")]
    ):
        pass
    offsets = np.arange(-25, 56)  # -200 to 440 ms
    at = (rng.choice(v_s) + offsets / RATE_HZ * rng.uniform(0.85, 1.15)) * STORED_HZ
    beat = donor.leads[rng.integers(2)].take(at.astype(int), mode="clip")
    beat -= np.linspace(beat[8], beat[-1], len(beat))
    beat *= rng.choice([-1, 1]) * log_uniform(rng, 0.45, 2.2) / (np.ptp(beat) + 0.02)
    fade = np.minimum(np.minimum(offsets - offsets[0], offsets[-1] - offsets) / 10, 1)
    for time_s in times_s:
        at = round(time_s * RATE_HZ) + offsets
        inside = (at >= 0) & (at < LENGTH)
        old = strip.signal[at[inside]]
        strip.signal[at[inside]] += (
            fade[inside] * (beat[inside] + np.median(old) - old) if len(old) else 0
        )


def _bumps(times_s, width_s):
    kicks = np.bincount((times_s[times_s >= 0] * RATE_HZ).astype(int), minlength=LENGTH)[:LENGTH]
    return np.convolve(kicks, np.exp(-0.5 * (np.arange(-30, 31) / RATE_HZ / width_s) ** 2), "same")


def _add_waves(rng, strip):
    """Tall T waves, tall P waves or pacing spikes."""
    if len(strip.beats_s) < 3 or not strip.labelled.all():
        return
    root_rr, kind = np.sqrt(np.median(np.diff(strip.beats_s))), rng.random()
    normal_s = strip.beats_s[strip.classes != CLASSES.index("V")]
    if kind < 0.6:
        wave = _bumps(
            strip.beats_s + rng.uniform(0.22, 0.36) * root_rr, rng.uniform(0.03, 0.07) * root_rr
        )
        strip.signal += rng.normal(0, 0.7) * wave
    elif kind < 0.85:
        wave = _bumps(normal_s - rng.uniform(0.12, 0.26), rng.uniform(0.015, 0.03))
        strip.signal += rng.normal(0, 0.22) * wave
    else:
        strip.signal += rng.normal(0, 1) * _bumps(normal_s - rng.choice([0.05, 0.2]), 0.005)
        strip.classes = np.full(len(strip.classes), UNKNOWN)


def _stop_heart(rng, strip):
    """A pause or asystole, in which the atria may go on."""
    if len(strip.beats_s) < 4:
        return
    rr_s = np.diff(strip.beats_s)
    first, last = np.sort(rng.choice(len(rr_s), 2, replace=False))
    start_s, stop_s = (strip.beats_s[:-1] + 0.65 * rr_s)[[first, last]]
    start_s, stop_s = [(start_s, stop_s), (start_s, 99), (-99, stop_s)][rng.integers(3)]
    strip.signal *= np.clip(np.maximum(start_s - TIME_S, TIME_S - stop_s) / 0.04, 0, 1)
    beating = (strip.beats_s < start_s) | (strip.beats_s > stop_s)
    if rng.random() < 0.4:
        wave = _bumps(strip.beats_s[~beating] - 0.16, rng.uniform(0.018, 0.035))
        strip.signal += rng.normal(0, 0.12) * wave
    strip.beats_s, strip.classes = strip.beats_s[beating], strip.classes[beating]


def _add_run(rng, strip):
    """Ventricular tachycardia in smooth, wide beats, whose T waves run into the next."""
    if len(strip.beats_s) < 4:
        return
    rr_s = rng.uniform(0.29, 0.5)
    start_s = rng.choice(strip.beats_s) + rng.uniform(0.42, 0.6) if rng.random() < 0.85 else -1
    steps_s = rr_s * rng.normal(1, rng.uniform(0, 0.04), int(log_uniform(rng, 3, 45)))
    run_s = start_s + steps_s.cumsum() - steps_s[0]
    strip.signal *= np.clip(
        np.maximum(start_s - 0.1 - TIME_S, TIME_S - run_s[-1] - 0.5) / 0.05, 0, 1
    )
    width_s = rng.uniform(0.018, 0.04)
    run = _bumps(run_s, width_s) - rng.uniform(0, 0.7) ** 2 * _bumps(run_s + 2 * width_s, width_s)
    run -= rng.uniform(0.1, 0.55) * _bumps(run_s + rng.uniform(0.16, 0.28), rng.uniform(0.04, 0.07))
    strip.signal += rng.choice([-1, 1]) * log_uniform(rng, 0.6, 2) * run
    kept = (strip.beats_s < start_s - 0.1) | (strip.beats_s > run_s[-1] + 0.55)
    run_s = run_s[(run_s >= 0) & (run_s < TIME_S[-1])]
    strip.beats_s = np.append(strip.beats_s[kept], run_s)
    strip.classes = np.append(strip.classes[kept], np.full(len(run_s), CLASSES.index("V")))


def _remove_heart(rng, strip):
    strip.signal = np.zeros(LENGTH)
    if rng.random() < 0.15:  # breathing, or what the filter leaves of clipped hum
        hz = rng.uniform(0.1, 1.2) if rng.random() < 0.3 else rng.uniform(9.5, 45)
        strip.signal += 20 * np.sin(2 * np.pi * hz * TIME_S)
    strip.beats_s, strip.classes = np.empty(0), np.empty(0, int)
    strip.labelled[:], strip.vf[:], strip.vf_weight[:], strip.noisy[:] = True, False, 1, True


def _burst(rng):
    start_s = rng.uniform(-3, 11)
    inside_s = np.minimum(TIME_S - start_s, start_s + rng.uniform(1, 10) - TIME_S)
    return np.clip(inside_s / rng.uniform(0.05, 1), 0, 1)


def _add_noise(rng, strip, heavy):
    sparse = rng.random() < 0.15
    floor = (
        noise.impulses(rng, LENGTH) if sparse else noise.coloured(rng, LENGTH, RATE_HZ, CUTOFF_HZ)
    )
    strip.signal += log_uniform(rng, 0.001, 0.03) * floor
    if rng.random() < 0.3:
        strip.signal += log_uniform(rng, 0.05, 1) * noise.recorded(rng, "bw", LENGTH, RATE_HZ)
    if not heavy:
        return
    kind = rng.random()
    if kind < 0.62:
        added = noise.recorded(rng, "em", LENGTH, RATE_HZ) * log_uniform(rng, 0.14, 1.7)
    elif kind < 0.78:
        added = noise.recorded(rng, "ma", LENGTH, RATE_HZ) * log_uniform(rng, 0.1, 1.0)
    elif kind < 0.84:
        added = noise.impulses(rng, LENGTH) * log_uniform(rng, 0.02, 0.2)
    elif kind < 0.93:
        added = noise.coloured(rng, LENGTH, RATE_HZ, CUTOFF_HZ) * log_uniform(rng, 0.04, 0.4)
    else:
        added = noise.jolts(rng, LENGTH, RATE_HZ) * log_uniform(rng, 0.1, 1)
    if rng.random() < 0.4 and not strip.noisy.any():
        added = added * _burst(rng)
    if strip.vf.any():
        added = added * 0.3  # any more, and nobody could tell it from the noise alone
    strip.signal += added
    fast = added - np.convolve(added, np.full(25, 1 / 25), "same")
    strip.noisy |= np.convolve(fast**2, np.full(251, 1 / 251), "same") > 0.16**2
