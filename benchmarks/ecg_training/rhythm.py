"""The network that reads beats in sequence: classes, AF, ventricular runs and unreadable signal.

Each set teaches what it labels. Some label every beat. Others label a whole record, and then the
loss is on the record's mean (AF, unreadable) or on its likeliest fast run (VT).
"""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np
import torch
from torch.nn.functional import binary_cross_entropy_with_logits as binary_loss

from ecg_training.models import Sequence, fit
from ecg_training.records import FOLDS, match, records
from ecg_training.sightings import VIEWS, made_up_sightings, sightings
from ecg_training.tracks import ALARM_S, ECTOPY
from leadwire.dsp.ecg.beats.classes import AF, CLASSES, PACED, RUN, UNREADABLE, N, Q, S, V, timing
from leadwire.dsp.ecg.tables import VERDICTS

STEPS = 1500
WIDTH = 40
CROP = 64  # beats
# How many crops of a batch come from each kind of record.
SHARES = {
    "mitdb": 11,
    "svdb": 7,
    "cpsc2021": 1,
    "made-up": 7,
    "vfdb": 1,
    "resting": 5,
    "resting AF": 2,
    "N": 5,
    "O": 6,
    "A": 3,
    "~": 2,
    "VT": 1,
    "no VT": 3,
    "alarm": 1,
}
# Noise on each feature, so that no detail of one patient's shapes is learned. Timing carries over.
JITTER, PATIENT_JITTER, TIMING_JITTER = 0.25, 0.2, 0.08


@dataclass
class Lesson:
    times_s: np.ndarray
    features: np.ndarray
    truth: np.ndarray  # a row like a verdict; for the classes, 1 in each that may be right
    weight: np.ndarray  # of the class, and of each chance after it
    whole: tuple = (np.nan, np.nan, np.nan)  # AF, a fast run and unreadable, of the whole record
    share: float = 1.0

    @classmethod
    def blank(cls, seen):
        beats = seen.beats
        truth, weight = np.zeros((len(beats), VERDICTS), "f4"), np.zeros((len(beats), 4), "f4")
        truth[:, CLASSES] = 1
        return cls(beats["sample"] / seen.rate_hz, beats["features"].copy(), truth, weight)

    def teach(self, column, value, weight):
        self.truth[:, column], self.weight[:, 1 + column - AF] = value, weight

    def allow(self, kinds, weight):
        self.truth[:, CLASSES], self.weight[:, 0] = np.isin(np.arange(AF), kinds), weight


def train(held_out, steps, folds):
    rng, lessons = np.random.default_rng(0), defaultdict(list)
    for fold in set(range(FOLDS)) - {held_out}:
        for kind, lesson in _lessons(folds, fold):
            if len(lesson.times_s) > 3:
                lessons[kind].append(lesson)
    draws = {}
    for kind, count in SHARES.items():
        shares = np.array([lesson.share for lesson in lessons[kind]])
        draws[kind] = iter(rng.choice(len(shares), (steps, count), p=shares / shares.sum()))

    def losses(model):
        crops = [(lessons[kind][i], kind) for kind in SHARES for i in next(draws[kind])]
        return _losses(model, rng, [(lesson, _crop(rng, lesson, kind)) for lesson, kind in crops])

    inputs = (
        lessons["N"][0].features.shape[1]
        + timing(np.arange(3.0), *np.array([[0] * 3, [2] * 3])).shape[1]
    )
    return fit(Sequence(inputs, WIDTH, VERDICTS), losses, steps, decay=0.2)


def _crop(rng, lesson, kind):
    count = len(lesson.times_s)
    if kind in ("VT", "no VT", "alarm"):
        return slice(max(count - CROP, 0), count)
    if not np.isnan(lesson.whole).all():
        return slice(0, count)
    start = rng.integers(count)
    if rng.random() < 0.4 and len(odd := np.flatnonzero(lesson.truth[:, N] == 0)):
        start = rng.choice(odd)
    start = np.clip(start - rng.integers(CROP), 0, max(count - CROP, 0))
    return slice(start, min(start + CROP - rng.integers(16), count))


def _losses(model, rng, crops):
    counts = np.array([crop.stop - crop.start for _, crop in crops])
    stops, whose = counts.cumsum(), np.arange(len(crops)).repeat(counts)
    first, last = (stops - counts)[whose], stops[whose] - 1
    times_s, features, truth, weight = (
        np.concatenate([getattr(lesson, name)[crop] for lesson, crop in crops])
        for name in ("times_s", "features", "truth", "weight")
    )
    timed = torch.from_numpy(
        timing(times_s * np.exp(rng.normal(0, 0.07, len(crops)))[whose], first, last)
    )
    shaped = torch.from_numpy(features)
    shaped += (
        JITTER * torch.randn_like(shaped)
        + PATIENT_JITTER * torch.randn(len(crops), shaped.shape[1])[whose]
    )
    logits = model(
        torch.cat([shaped, timed + TIMING_JITTER * torch.randn_like(timed)], 1), first, last
    )

    truth, weight = torch.from_numpy(truth), torch.from_numpy(weight)
    right = logits[:, CLASSES].log_softmax(1).masked_fill(truth[:, CLASSES] == 0, -1e4).logsumexp(1)
    each = binary_loss(logits[:, AF:], truth[:, AF:], weight[:, 1:], reduction="none").mean(0)

    owner, zeros, sizes = torch.from_numpy(whose), torch.zeros(len(crops)), torch.from_numpy(counts)
    af, unreadable = (
        zeros.index_add(0, owner, logits[:, c].sigmoid()) / sizes for c in (AF, UNREADABLE)
    )
    run = (logits[:-2, RUN] + logits[1:-1, RUN] + logits[2:, RUN]) / 3
    fast = (whose[2:] == whose[:-2]) & (times_s[2:] - times_s[:-2] < 1.25)
    fast &= (times_s[last] - times_s < ALARM_S)[2:]
    run = (zeros - 8).scatter_reduce(
        0, owner[2:], run.masked_fill(torch.from_numpy(~fast), -8), "amax"
    )
    found = torch.stack([8 * (af - 0.45), run, 8 * (unreadable - 0.45)], 1)
    whole = torch.tensor([lesson.whole for lesson, _ in crops], dtype=torch.float32)
    wholly = binary_loss(
        found, whole.nan_to_num(), 1.0 - 1.0 * whole.isnan(), reduction="none"
    ).mean(0)
    return [
        -2 * (weight[:, 0] * right).mean(),
        *(each * torch.tensor([0.6, 2, 0.6])),
        *(0.5 * wholly),
    ]


def _lessons(folds, fold):
    for folder, views in VIEWS.items():
        teacher = _TEACHERS.get(folder, _beat_by_beat)
        for view in views:
            seen = sightings(folds, fold, folder, view)
            for record in (each for each in records(folder) if each.fold == fold):
                lesson = Lesson.blank(seen[record.name])
                lesson.share = {"second": 0.5, "noisy": 0.6}.get(view, 1.0)
                yield teacher(lesson, record, seen[record.name].beats["sample"], view), lesson
    for seen, times_s, classes, af in made_up_sightings(folds, fold):
        lesson = Lesson.blank(seen)
        _teach_beats(lesson, times_s, classes, 0.6)
        lesson.teach(AF, np.interp(lesson.times_s, times_s, af), 1)
        yield "made-up", lesson


def _teach_beats(lesson, times_s, classes, weight):
    labelled, found = match(times_s, lesson.times_s, 0.15)
    labels = np.full(len(lesson.times_s), Q)  # what is no beat is unclassifiable
    labels[found] = classes[labelled]
    lesson.truth[:, CLASSES] = np.eye(AF)[labels]
    # A patient's thousandth beat of a kind teaches less than another patient's first.
    lesson.weight[:, 0] = (
        weight * ((np.bincount(labels)[labels] + 300) / (len(labels) + 300)) ** -0.25
    )
    three = np.convolve((classes == V) | (classes == V + 1), np.ones(3), "same") == 3
    in_run = np.zeros(len(labels))
    in_run[found] = (np.convolve(three, np.ones(3), "same") > 0)[labelled]
    lesson.teach(RUN, in_run, weight * (1 + in_run))
    # Unreadable is where many beats are missed or made up.
    wrong_s = np.sort(np.append(np.delete(times_s, labelled), np.delete(lesson.times_s, found)))
    wrong = np.diff(wrong_s.searchsorted([lesson.times_s - 2.5, lesson.times_s + 2.5]), axis=0)[0]
    lesson.teach(UNREADABLE, wrong >= 3, (wrong == 0) + 2 * (wrong >= 3))


def _beat_by_beat(lesson, record, at, _):
    labelled, classes = record.beats
    if "/" in record.notes.symbol:
        classes = np.where(classes == Q, PACED, classes)
    _teach_beats(lesson, labelled / record.rate_hz, classes, 1)
    known = ~record.rhythm("AFL")[at]
    if record.folder == "svdb":  # it has no rhythm labels, but no beat is labelled S during AF
        near_s = np.convolve(classes == S, np.ones(15), "same") > 0
        known = np.interp(at, labelled, near_s) > 0.5
    lesson.teach(AF, record.rhythm("AFIB")[at], known)
    lesson.weight[record.fibrillation[at]] = 0
    return record.folder


def _malignant(lesson, record, at, _):
    vt = record.rhythm("VT")[at]
    lesson.teach(
        RUN, vt, 0.5 * vt + 0.1 * record.rhythm("N", "NSR", "AFIB", "SVTA", "PM", "NOD")[at]
    )
    lesson.teach(UNREADABLE, 0, vt)
    lesson.truth[vt, N] = 0
    return "vfdb"


def _hand_held(lesson, record, *_):
    label = record.label["label"]
    lesson.allow({"N": [N, Q], "A": [N, V, Q]}.get(label, [N, S, V, Q]), 0.15)
    lesson.teach(AF, label == "A", 0.3 if label == "~" else 0.7)
    lesson.teach(RUN, 0, 0.2 if label in "AO" else 1)
    lesson.teach(UNREADABLE, label == "~", 0.5)
    lesson.whole = float(label == "A"), 0 if label in "N~" else np.nan, float(label == "~")
    return label


def _resting(lesson, record, *_):
    codes = record.codes
    af, flutter = "AFIB" in codes, bool(codes & {"AF", "AFLT"})
    if "PACE" in codes:
        lesson.allow([PACED] if not codes & ECTOPY else [PACED, V, N], 1)
        lesson.share *= 4
    else:
        lesson.allow([N, S, V] if codes & (ECTOPY | {"SVT", "AT", "SVTAC", "PSVT"}) else [N], 0.5)
    lesson.teach(AF, af, 2 * (not flutter))
    lesson.teach(RUN, 0, 1)
    lesson.teach(UNREADABLE, 0, 1)
    return "resting AF" if af else "resting"


def _intensive_care(lesson, record, at, view):
    alarm, true = record.label["alarm"], record.label["true"] == "1"
    late = at > record.header.sig_len - ALARM_S * record.rate_hz
    if true:
        lesson.teach(UNREADABLE, 0, late * (view == "all"))
    if alarm == "Ventricular_Tachycardia" or not true:
        lesson.whole = np.nan, float(true), np.nan
        lesson.teach(RUN, 0, 0.3 * late * (not true))
        lesson.share = 1 if view == "all" else 0.4
        return "VT" if true else "no VT"
    return "alarm"


_TEACHERS = {
    "vfdb": _malignant,
    "cinc2017": _hand_held,
    "cinc2015": _intensive_care,
    "chapman": _resting,
    "ptbxl": _resting,
}
