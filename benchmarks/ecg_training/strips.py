"""Random strips of two labelled leads, distorted in the ways that a bedside distorts them."""

from dataclasses import dataclass, field

import numpy as np

from ecg_training import noise
from ecg_training.noise import log_uniform
from ecg_training.records import CLASSES
from ecg_training.tracks import STORED_HZ, UNKNOWN, load_tracks
from leadwire.dsp.arrays import spans
from leadwire.dsp.ecg.beats.trace import CUTOFF_HZ, RATE_HZ

LENGTH = 1536  # 12.3 s
TIME_S = np.arange(LENGTH) / RATE_HZ
V = CLASSES.index("V")
SHARES = {
    "mitdb": 28,
    "svdb": 14,
    "cpsc2021": 3,
    "ludb": 6,
    "qtdb": 4,
    "cudb": 10,
    "vfdb": 9,
    "cinc2015": 10,
    "cinc2017": 8,
    "ptbxl": 6,
    "chapman": 2,
}


@dataclass
class Strip:
    leads: np.ndarray
    beats_s: np.ndarray
    classes: np.ndarray
    labelled: np.ndarray
    vf: np.ndarray
    vf_weight: np.ndarray
    noisy: np.ndarray  # for each lead
    noise_known: bool  # false if the record brings much noise of its own
    lost: np.ndarray  # for each lead: where it shows nothing of the heart
    before: np.ndarray  # the leads as they were cut, which stand for the time before the strip
    trembling: np.ndarray = field(default_factory=lambda: np.zeros((2, 1), bool))


class Strips:
    def __init__(self, rng, held_out):
        self.rng = rng
        self.tracks = {folder: load_tracks(held_out, folder) for folder in SHARES}
        self.unreadable = [track for track in self.tracks["cinc2017"] if track.unreadable]
        self.fibrillating = [
            (track, start, stop)
            for track in self.tracks["cudb"] + self.tracks["vfdb"]
            for start, stop in spans(track.vf)
            if stop - start > 1.3 * TIME_S[-1] * STORED_HZ
        ]
        self.donors = [
            (track, v_s)
            for track in self.tracks["mitdb"] + self.tracks["svdb"]
            if len(v_s := track.beats_s[track.classes == V]) > 2
        ]

    def draw(self):
        rng, shares = self.rng, np.array(list(SHARES.values()))
        folder = list(SHARES)[np.searchsorted(shares.cumsum(), rng.uniform(0, shares.sum()))]
        luck, tracks = rng.random(6), self.tracks[folder]
        if folder == "cinc2017" and luck[5] > 0.7:
            tracks = self.unreadable
        strip = _cut(rng, tracks[rng.integers(len(tracks))], late=folder == "cinc2015")
        strip.noise_known = tracks is self.unreadable or not folder.startswith("cinc")
        sure = strip.labelled.mean() > 0.6 and not strip.vf.any()
        if luck[5] < 0.45 and folder not in ("cudb", "vfdb"):
            _add_ectopy(rng, strip, self.donors)
        if luck[0] < 0.25 and sure:
            _add_waves(rng, strip)
        if luck[1] < 0.13 and sure:
            _stop_heart(rng, strip)
        elif luck[1] > 0.85 and sure:
            _add_run(rng, strip, self.donors)
        elif luck[1] > 0.77 and not strip.vf.any():
            _fibrillate(rng, strip, self.fibrillating)
        if luck[3] < 0.04:
            _remove_heart(rng, strip)
        rough = 0.25 if folder.startswith("cinc") else 0.5
        together = rng.random() < rough  # movement shakes all the electrodes
        for index, lead in enumerate(strip.leads):
            if rng.random() < 0.16:
                lead *= 1 + (log_uniform(rng, 0.1, 3) - 1) * _burst(rng)
            if rng.random() < 0.04:  # a knock, beside which the beats are tiny
                knock = np.exp(-(((TIME_S - rng.uniform(-1, 8)) / rng.uniform(0.2, 0.8)) ** 2))
                lead += log_uniform(rng, 2, 15) * knock * noise.coloured(rng, LENGTH, RATE_HZ, 4)
                strip.noisy[index] |= knock > 0.1
            heavy = together if rng.random() < 0.6 else rng.random() < rough
            _add_noise(rng, strip, index, heavy)
            if rng.random() < 0.07:
                lead[:] = lead.clip(-rng.uniform(0.3, 2), rng.uniform(0.3, 2))
        if luck[4] < 0.16:
            _lose_lead(rng, strip)
        return strip


def _cut(rng, track, late):
    """A random place, pace and pair of electrical axes, at about unit height."""
    extreme = rng.random() < 0.12 and not track.vf.any()
    pace = log_uniform(rng, 0.5, 2.0) if extreme else log_uniform(rng, 0.83, 1.2)
    spare_s = track.leads.shape[1] / STORED_HZ - TIME_S[-1] * pace
    start_s = rng.random() ** (0.25 if late else 1) * spare_s
    if rng.random() < 0.35 and spare_s > 0 and len(odd := track.beats_s[track.classes > 0]):
        start_s = np.clip(rng.choice(odd) - rng.uniform(0, 12), 0, spare_s)
    if track.vf.any() and rng.random() < 0.3:  # how an arrest begins and ends matters most
        turn = rng.choice(rng.choice(spans(track.vf)), p=[0.7, 0.3])
        start_s = np.clip(turn / STORED_HZ - rng.uniform(-2, 9), 0, spare_s)
    exact = ((start_s + TIME_S * pace) * STORED_HZ).clip(0, track.leads.shape[1] - 1.001)
    at, count = exact.astype(int), len(track.leads)
    rows = rng.permutation(count)[:2] if count > 2 else [0, count - 1]
    low, high = track.leads[np.ix_(rows, at)], track.leads[np.ix_(rows, at + 1)]
    leads = low + (exact - at) * (high - low)
    if count > 1:
        leads += rng.normal(0, 0.5, (2, 1)) * (rng.random((2, 1)) < 0.4) * leads[::-1]
    leads -= np.median(leads[:, ::8], axis=1, keepdims=True)
    if rng.random() < 0.2:  # another front end: more treble, or less
        leads[:, 1:-1] -= rng.uniform(-0.3, 0.8) * np.diff(leads, 2)
    heights = np.median(np.ptp(leads.reshape(2, 8, -1), axis=2), axis=1, keepdims=True) + 0.05
    leads *= rng.choice([-1, 1], (2, 1), p=[0.1, 0.9]) / heights
    beats_s = (track.beats_s - start_s) / pace
    inside = (beats_s >= 0) & (beats_s < TIME_S[-1])
    classes = np.full(inside.sum(), UNKNOWN) if extreme else track.classes[inside]
    masks = track.labelled[at], track.vf[at], track.vf_weight[at]
    noisy, lost = np.full((2, LENGTH), track.unreadable), np.zeros((2, LENGTH), bool)
    return Strip(leads, beats_s[inside], classes, *masks, noisy, True, lost, leads.copy())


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
    strip.leads = np.array([np.interp(TIME_S + shift_s, TIME_S, lead) for lead in strip.leads])
    strip.labelled = np.interp(TIME_S + shift_s, TIME_S, strip.labelled) > 0.5
    strip.beats_s, strip.classes[odd] = moved_s, CLASSES.index("V" if ventricular else "S")
    if ventricular:
        for lead, beat in zip(strip.leads, _donated(rng, donors), strict=True):
            _transplant(lead, beat, moved_s[odd])
    inside = moved_s < TIME_S[-1]
    strip.beats_s, strip.classes = strip.beats_s[inside], strip.classes[inside]


_OFFSETS = np.arange(-25, 56)  # of a donated beat: -200 to 440 ms
_FADE = np.minimum(np.minimum(_OFFSETS - _OFFSETS[0], _OFFSETS[-1] - _OFFSETS) / 10, 1)


def _donated(rng, donors):
    """Two leads of another patient's V beat."""
    donor, v_s = donors[rng.integers(len(donors))]
    at = (rng.choice(v_s) + _OFFSETS / RATE_HZ * rng.uniform(0.8, 1.15)) * STORED_HZ
    for lead in rng.permutation(2):
        beat = donor.leads[lead].take(at.astype(int), mode="clip")
        beat -= np.linspace(beat[8], beat[-1], len(beat))
        yield beat * rng.choice([-1, 1]) * log_uniform(rng, 0.45, 2.2) / (np.ptp(beat) + 0.02)


def _transplant(lead, beat, times_s):
    for time_s in times_s:
        at = round(time_s * RATE_HZ) + _OFFSETS
        inside = (at >= 0) & (at < LENGTH)
        if len(old := lead[at[inside]]):
            lead[at[inside]] += _FADE[inside] * (beat[inside] + np.median(old) - old)


def _bumps(times_s, width_s):
    kicks = np.bincount((times_s[times_s >= 0] * RATE_HZ).astype(int), minlength=LENGTH)[:LENGTH]
    return np.convolve(kicks, np.exp(-0.5 * (np.arange(-30, 31) / RATE_HZ / width_s) ** 2), "same")


def _spikes(rng, times_s):
    """A pacemaker's spikes as the filter leaves them, perhaps with the tail of their charge."""
    lags = np.arange(-12, 40)
    train, swing = np.zeros(LENGTH + 64), rng.uniform(0, 1) * (rng.random() < 0.5)
    tail = rng.normal(0, 0.08) * np.exp(-np.abs(lags) / rng.uniform(2, 12)) * (lags > 0)
    for exact in times_s[(times_s >= 0) & (times_s < TIME_S[-1])] * RATE_HZ:
        lag, cycles = lags - exact % 1, 2 * CUTOFF_HZ / RATE_HZ
        pulse = np.sinc(cycles * lag) - swing * np.sinc(cycles * (lag - 1))
        train[int(exact) : int(exact) + len(lags)] += pulse * np.exp(-((lag / 7) ** 2)) + tail
    return rng.choice([-1, 1]) * log_uniform(rng, 0.15, 2.5) * train[12 : 12 + LENGTH]


def _add_waves(rng, strip):
    """Tall T waves, tall P waves or pacing spikes."""
    if len(strip.beats_s) < 3:
        return
    root_rr, kind = np.sqrt(np.median(np.diff(strip.beats_s))), rng.random()
    normal_s, lead_s = strip.beats_s[strip.classes != V], rng.choice([0.05, 0.2])
    for lead in strip.leads:
        if kind < 0.6:
            late_s, width_s = rng.uniform(0.22, 0.36) * root_rr, rng.uniform(0.03, 0.07) * root_rr
            lead += rng.normal(0, 0.7) * _bumps(strip.beats_s + late_s, width_s)
        elif kind < 0.85:
            wave = _bumps(normal_s - rng.uniform(0.12, 0.26), rng.uniform(0.015, 0.03))
            lead += rng.normal(0, 0.22) * wave
        else:
            lead += _spikes(rng, normal_s - lead_s)
            strip.classes = np.full(len(strip.classes), UNKNOWN)


def _stop_heart(rng, strip):
    """A pause or asystole, in which the atria or a pacemaker may go on."""
    if len(strip.beats_s) < 4:
        return
    rr_s = np.diff(strip.beats_s)
    first, last = np.sort(rng.choice(len(rr_s), 2, replace=False))
    start_s, stop_s = (strip.beats_s[:-1] + 0.65 * rr_s)[[first, last]]
    start_s = -99 if rng.random() < 0.35 else start_s
    stop_s = 99 if rng.random() < 0.5 else stop_s
    strip.leads *= np.clip(np.maximum(start_s - TIME_S, TIME_S - stop_s) / 0.04, 0, 1)
    beating, kind = (strip.beats_s < start_s) | (strip.beats_s > stop_s), rng.random()
    for lead in strip.leads:
        if kind < 0.5:
            times_s, width_s = strip.beats_s[~beating] - 0.16, rng.uniform(0.016, 0.035)
            wave = _bumps(times_s, width_s)
            wave -= rng.uniform(0, 1) ** 2 * _bumps(times_s + 2 * width_s, width_s)
            lead += rng.normal(0, 0.12) * wave
        elif kind < 0.7:
            lead += _spikes(rng, strip.beats_s - 0.06)
            strip.classes = np.full(len(strip.classes), UNKNOWN)
    strip.labelled = strip.labelled | ((start_s < TIME_S) & (stop_s > TIME_S))
    strip.beats_s, strip.classes = strip.beats_s[beating], strip.classes[beating]


def _add_run(rng, strip, donors):
    """A ventricular rhythm, fast or slow, of donated beats or of smooth and wide made-up ones."""
    if len(strip.beats_s) < 4:
        return
    slow, donated = rng.random() < 0.25, rng.random() < 0.4
    rr_s = log_uniform(rng, 0.6, 2.8) if slow else rng.uniform(0.29 + 0.05 * donated, 0.58)
    start_s = rng.choice(strip.beats_s) + rng.uniform(0.42, 0.6) if rng.random() < 0.8 else -1
    steps_s = rr_s * rng.normal(1, rng.uniform(0, 0.05), int(log_uniform(rng, 3, 45)))
    run_s = start_s + steps_s.cumsum() - steps_s[0]
    outside = np.clip(np.maximum(start_s - 0.1 - TIME_S, TIME_S - run_s[-1] - 0.5) / 0.05, 0, 1)
    strip.leads *= outside
    strip.labelled = strip.labelled | (outside == 0)
    kept = (strip.beats_s < start_s - 0.1) | (strip.beats_s > run_s[-1] + 0.55)
    run_s = run_s[(run_s >= 0) & (run_s < TIME_S[-1])]
    for lead, beat in zip(strip.leads, _donated(rng, donors), strict=True):
        if donated:
            kicks = np.bincount((run_s * RATE_HZ).astype(int), minlength=LENGTH)
            lead += np.convolve(kicks, beat * _FADE)[-_OFFSETS[0] :][:LENGTH]
            continue
        width_s = rng.uniform(0.018, 0.055 if slow else 0.042)
        run = _bumps(run_s, width_s)
        run -= rng.uniform(0, 0.8) ** 2 * _bumps(run_s + 2 * width_s, width_s)
        late_s = rng.uniform(0.28, 0.45) if slow else rng.uniform(0.16, 0.28)
        run -= rng.uniform(0.1, 0.55) * _bumps(run_s + late_s, rng.uniform(0.04, 0.07))
        lead += rng.choice([-1, 1]) * log_uniform(rng, 0.5, 2.5) * run
    strip.beats_s = np.append(strip.beats_s[kept], run_s)
    strip.classes = np.append(strip.classes[kept], np.full(len(run_s), V))


def _fibrillate(rng, strip, donors):
    """Another patient's fibrillation sets in, coarse or fine."""
    track, start, stop = donors[rng.integers(len(donors))]
    steps = (TIME_S * STORED_HZ * rng.uniform(0.85, 1.25)).astype(int)
    at = start + int(rng.random() ** 3 * (stop - start - steps[-1])) + steps
    onset = rng.integers(LENGTH // 10, LENGTH - 2 * RATE_HZ)
    share = np.clip((np.arange(LENGTH) - onset) / 10, 0, 1)
    for lead, row in zip(strip.leads, (0, -1), strict=True):
        waves = np.roll(track.leads[row, at], onset)
        waves -= np.median(waves[onset:])
        waves *= rng.choice([-1, 1]) * log_uniform(rng, 0.07, 0.6) / (waves[onset:].std() + 0.01)
        lead += share * (waves - lead)
    strip.vf, strip.labelled = share > 0, strip.labelled & (share == 0)
    strip.vf_weight = np.maximum(strip.vf_weight, strip.vf)
    strip.noisy[:, onset:] = False
    earlier = strip.beats_s < TIME_S[onset]
    strip.beats_s, strip.classes = strip.beats_s[earlier], strip.classes[earlier]


def _remove_heart(rng, strip):
    strip.leads[:] = strip.before[:] = 0
    if rng.random() < 0.15:  # breathing, or what the filter leaves of clipped hum
        hz = rng.uniform(0.1, 1.2) if rng.random() < 0.3 else rng.uniform(9.5, 45)
        strip.leads += 20 * np.sin(2 * np.pi * hz * TIME_S)
    strip.beats_s, strip.classes, strip.noise_known = np.empty(0), np.empty(0, int), True
    strip.labelled[:], strip.vf[:], strip.vf_weight[:], strip.noisy[:] = True, False, 1, True


def _lose_lead(rng, strip):
    """One lead goes flat, thrashes or trembles, so that only the other shows the heart."""
    index, kind = rng.integers(2), rng.random()
    share = np.ones(LENGTH) if rng.random() < 0.4 else _burst(rng)
    if kind < 0.4:
        instead = rng.normal(0, 2) * (rng.random() < 0.5)
        instead += log_uniform(rng, 1e-4, 0.03) * noise.coloured(rng, LENGTH, RATE_HZ, CUTOFF_HZ)
    elif kind < 0.55:
        instead = log_uniform(rng, 1, 8) * noise.thrashing(rng, LENGTH, RATE_HZ)
    elif kind < 0.8 or strip.vf.any():
        instead = log_uniform(rng, 0.5, 5) * noise.recorded(rng, "em", LENGTH, RATE_HZ)
    else:
        instead = log_uniform(rng, 0.3, 3) * noise.tremor(rng, LENGTH, RATE_HZ)
        strip.trembling[index] = True
    strip.leads[index] += share * (instead - strip.leads[index])
    strip.lost[index] = share > 0.3
    if share.min() == 1 and rng.random() < 0.7:
        strip.before[index] = strip.leads[index]


def _burst(rng):
    start_s = rng.uniform(-3, 11)
    inside_s = np.minimum(TIME_S - start_s, start_s + rng.uniform(1, 10) - TIME_S)
    return np.clip(inside_s / rng.uniform(0.05, 1), 0, 1)


def _add_noise(rng, strip, index, heavy):
    lead, sparse = strip.leads[index], rng.random() < 0.15
    floor = (
        noise.impulses(rng, LENGTH) if sparse else noise.coloured(rng, LENGTH, RATE_HZ, CUTOFF_HZ)
    )
    lead += log_uniform(rng, 0.001, 0.03) * floor
    if rng.random() < 0.3:
        lead += log_uniform(rng, 0.05, 1) * noise.recorded(rng, "bw", LENGTH, RATE_HZ)
    if not heavy:
        return
    kind = rng.random()
    if kind < 0.6:
        added = noise.recorded(rng, "em", LENGTH, RATE_HZ) * log_uniform(rng, 0.14, 1.7)
    elif kind < 0.7:
        added = noise.recorded(rng, "ma", LENGTH, RATE_HZ) * log_uniform(rng, 0.1, 1.0)
    elif kind < 0.75:
        added = noise.impulses(rng, LENGTH) * log_uniform(rng, 0.02, 0.2)
    elif kind < 0.82:
        added = noise.coloured(rng, LENGTH, RATE_HZ, CUTOFF_HZ) * log_uniform(rng, 0.04, 0.4)
    elif kind < 0.89:
        added = noise.jolts(rng, LENGTH, RATE_HZ) * log_uniform(rng, 0.1, 3)
    elif kind < 0.95 and len(strip.beats_s) > 5:  # without beats it could be fibrillation
        added = noise.tremor(rng, LENGTH, RATE_HZ) * log_uniform(rng, 0.06, 0.4)
    else:
        added = noise.thrashing(rng, LENGTH, RATE_HZ) * log_uniform(rng, 0.5, 20) * _burst(rng)
    if rng.random() < 0.4 and not strip.noisy[index].all():
        added = added * _burst(rng)
    if strip.vf.any():
        added = added * 0.3 / max(1, added.std())  # any more, and nobody could tell it from noise
    lead += added
    if rng.random() < 0.5:
        strip.before[index] += added[::-1]
    fast = added - np.convolve(added, np.full(25, 1 / 25), "same")
    strip.noisy[index] |= np.convolve(fast**2, np.full(251, 1 / 251), "same") > 0.16**2
