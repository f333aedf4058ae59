"""Each record as the beat network of its own fold sees it, which is how a new patient is seen."""

from functools import partial

import numpy as np

from ecg_training import made_up, noise
from ecg_training.records import cached, records, using_weights
from leadwire.dsp.ecg import Channel, best_lead
from leadwire.dsp.ecg.analysis import see

# Which leads of each set are read: the first, the second, lead II, all, or the first under noise.
VIEWS = {
    "mitdb": ("first", "second", "all", "noisy"),
    "svdb": ("first", "second", "all", "noisy"),
    "cpsc2021": ("first", "second", "all"),
    "vfdb": ("first", "all"),
    "cinc2015": ("first", "all"),
    "cinc2017": ("all",),
    "chapman": ("main", "all"),
    "ptbxl": ("main", "all"),
}


def sightings(folds, fold, folder, view):
    """What was seen of each record of a fold, by its name."""

    def look():
        with using_weights(folds / str(fold)):
            return {r.name: _see(r, view) for r in records(folder) if r.fold == fold}

    return cached(f"{_stamp(folds, fold)}-{folder}-{view}", look)


def made_up_sightings(folds, fold):
    """What was seen of each made-up rhythm, with the truth about it."""

    def look():
        rhythms = made_up.rhythms(fold, sightings(folds, fold, "cinc2017", "all"))
        with using_weights(folds / str(fold)):
            see_one = partial(see, rate_hz=made_up.RATE_HZ)
            return [(see_one([Channel(signal)]), *truth) for signal, *truth in rhythms]

    return cached(f"{_stamp(folds, fold)}-made-up", look)


def _stamp(folds, fold):
    return f"seen-{fold}-{(folds / str(fold) / 'beats.npz').stat().st_mtime:.0f}"


def _see(record, view):
    leads, main = record.read(), best_lead(record.header.sig_name)
    if view == "all":
        return see([Channel(lead) for lead in leads], record.rate_hz, main)
    lead = leads[{"second": 1, "main": main}.get(view, 0)]
    return see([Channel(_shaken(record, lead) if view == "noisy" else lead)], record.rate_hz)


def _shaken(record, lead):
    """With bursts of movement and muscle noise, from slight to overwhelming."""
    rng, length = np.random.default_rng(int(record.name)), round(12 * record.rate_hz)
    rows = np.nan_to_num(lead[: len(lead) // length * length]).reshape(-1, length)
    height = np.median(np.ptp(rows.reshape(-1, length // 4), axis=1))
    for index in np.flatnonzero(rng.random(len(rows)) < 0.6):
        added = noise.recorded(rng, rng.choice(["em", "em", "ma"]), length, record.rate_hz)
        if rng.random() < 0.15:
            added = noise.tremor(rng, length, record.rate_hz) / 2
        rows[index] += (
            height * noise.log_uniform(rng, 0.05, 1.5) * added * np.hanning(length) ** 0.5
        )
    return rows.ravel()
