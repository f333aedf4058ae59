"""The public records at one rate, with all that is known of their beats.

Several sets label no beats. Theirs are model-labelled: SleepECG's, wherever leads agree on them or
they keep a steady pace. Elsewhere the beats count as unknown.
"""

from dataclasses import dataclass
from functools import cache, partial

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from sleepecg import detect_heartbeats

from ecg_training.records import CLASSES, cached, records
from leadwire.dsp.ecg.beats.trace import CUTOFF_HZ
from leadwire.dsp.ecg.resample import low_pass
from leadwire.dsp.ecg.source import Source, bridge

STORED_HZ = 250  # fine enough to stretch by linear interpolation
UNKNOWN = -1
ALARM_S = 16  # an intensive-care alarm is about the last so many seconds of its record
ECTOPY = {"PVC", "PAC", "BIGU", "TRIGU", "PRC(S)", "SVARR", "VPB", "APB", "VB", "VET", "VEB", "JEB"}


@dataclass
class Track:
    """A record at STORED_HZ. `labelled` says where beats are, `vf_weight` how sure `vf` is."""

    fold: int
    leads: np.ndarray
    beats_s: np.ndarray
    classes: np.ndarray
    labelled: np.ndarray
    vf: np.ndarray
    vf_weight: np.ndarray
    unreadable: bool


def load_tracks(held_out, folder):
    every = cached(f"tracks-{folder}", partial(_tracks, folder))
    return [track for track in every if track.fold != held_out]


def _tracks(folder):
    chosen = records(folder)
    if folder == "cinc2017":  # half of the readable ones are plenty
        chosen = [r for i, r in enumerate(chosen) if i % 2 or r.label["label"] == "~"]
    return [_track(record) for record in chosen]


@cache
def _resampler(rate_hz):
    return low_pass(rate_hz, np.arange(STORED_HZ) * rate_hz / STORED_HZ, CUTOFF_HZ)


def _track(record):
    rate_hz, filled = round(record.rate_hz), np.array([bridge(lead) for lead in record.leads])
    seconds = np.arange(0, filled.shape[1] - rate_hz + 1, rate_hz)
    leads = np.array([Source(x, rate_hz).cut(_resampler(rate_hz), seconds).ravel() for x in filled])
    source = np.arange(leads.shape[1]) * rate_hz // STORED_HZ
    label = _by_model if record.folder in _BY_MODEL else _by_experts
    at, classes, labelled, vf, weight = label(record, filled, rate_hz)
    masks = labelled[source], vf[source], weight[source].astype(np.float16)
    unreadable = record.folder == "cinc2017" and record.label["label"] == "~"
    return Track(record.fold, leads, at / rate_hz, classes, *masks, unreadable)


def _by_experts(record, leads, rate_hz):
    at, classes = record.beats
    vf, labelled, weight = record.fibrillation, ~record.fibrillation, np.ones(leads.shape[1])
    if record.folder == "ludb":
        labelled[: at[0] - rate_hz // 8] = labelled[at[-1] + rate_hz // 8 :] = False
        diagnoses = " ".join(record.header.comments).lower()
        if "extrasystole" in diagnoses or "pac" in diagnoses:
            classes = np.full(len(at), UNKNOWN)
    elif record.folder == "vfdb":
        labelled = record.rhythm("ASYS")  # it labels no beats, but there are none in these
        weight[record.rhythm("VT")] = 0.15  # its fast tachycardia shades into flutter
        weight[record.rhythm("NOISE", "ASYS")] = 0.03
    elif record.folder == "cudb":
        for before, after in zip([0, *at], [*at, len(vf)], strict=True):
            if after - before > 2 * rate_hz:  # stretches that its annotators could not read
                labelled[before:after] = False
        weight[~vf] = np.where(labelled[~vf], 0.5, 0.05)
        classes = np.full(len(at), UNKNOWN)
    return at, classes, labelled, vf, weight


_BY_MODEL = ("qtdb", "ptbxl", "chapman", "cinc2015", "cinc2017")


def _by_model(record, leads, rate_hz):
    found = [_detect(lead, rate_hz) for lead in leads]
    length, kind = leads.shape[1], UNKNOWN
    vf, weight = np.zeros(length, bool), np.ones(length)
    at, labelled = _agreed(found, length, rate_hz) if len(found) > 1 else (found[0], vf.copy())
    if record.folder == "cinc2017":
        if record.label["label"] != "~":
            labelled = _steady(at, length, rate_hz)
        kind = CLASSES.index("N") if record.label["label"] == "N" else UNKNOWN
    elif record.folder == "cinc2015":
        for beats in found:  # a steady lead vouches for the beats under the other's artefacts
            steady = _steady(beats, length, rate_hz) & ~labelled
            at, labelled = np.union1d(at[~steady[at]], beats[steady[beats]]), labelled | steady
        alarm, true = record.label["alarm"], record.label["true"] == "1"
        if true and alarm != "Bradycardia" and alarm != "Tachycardia":
            labelled[-2 * ALARM_S * rate_hz :] = False
        if alarm.startswith("Ventricular"):
            weight[:] = 0 if true else 0.5
    elif record.folder != "qtdb" and not record.codes & ECTOPY:
        kind = CLASSES.index("Q" if "PACE" in record.codes else "N")
    labelled[: rate_hz // 2] = labelled[-rate_hz // 2 :] = False
    return at, np.where(labelled[at], kind, UNKNOWN), labelled, vf, weight


def _detect(lead, rate_hz):
    flat = np.ptp(lead[: 4 * rate_hz]) == 0
    return np.empty(0, int) if flat else detect_heartbeats(lead.astype(float), rate_hz)


def _agreed(found, length, rate_hz):
    """The beats that most leads show, and where no beat is in dispute."""
    every = np.sort(np.concatenate(found))
    groups = (
        np.split(every, np.flatnonzero(np.diff(every) > 0.1 * rate_hz) + 1) if len(every) else []
    )
    at, labelled = [], np.ones(length, bool)
    for group in groups:
        middle = int(np.median(group))
        if 0.7 * len(found) < len(group) <= len(found):
            at.append(middle)
        elif len(group) > 0.2 * len(found):
            labelled[max(0, middle - rate_hz) : middle + rate_hz] = False
    if len(at) < 3:
        return np.empty(0, int), np.zeros(length, bool)
    for slow in np.flatnonzero(np.diff(at) > 1.5 * np.median(np.diff(at))):
        labelled[at[slow] : at[slow + 1]] = False
    labelled[: max(0, at[0] - rate_hz // 4)] = labelled[at[-1] + rate_hz // 4 :] = False
    return np.array(at), labelled


def _steady(at, length, rate_hz, count=7):
    """Where so many intervals in a row are alike, and like the record's usual one."""
    labelled = np.zeros(length, bool)
    if len(at) > count + 1:
        rows = sliding_window_view(np.diff(at) / np.median(np.diff(at)), count)
        alike = (np.ptp(rows, axis=1) < 0.12) & (np.abs(rows[:, 0] - 1) < 0.15)
        for first in np.flatnonzero(alike):
            labelled[at[first] : at[first + count]] = True
    return labelled
