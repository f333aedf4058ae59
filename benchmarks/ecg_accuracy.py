"""Accuracy of the ECG analysis on the labelled public records.

    python benchmarks/ecg_accuracy.py [beats waves af alarms watch delay] [--folds FOLDS] [--each]

The models that ship were trained on these records. With --folds (see `ecg_train.py`) each patient
is analysed by models that never saw them, which is the figure to expect on new patients.
Beats and waves match within 150 ms, from the first sample on; fibrillation is not scored for beats.
"""

import argparse
from collections import defaultdict
from contextlib import nullcontext
from functools import cache
from pathlib import Path

import numpy as np
from ecg_training.records import CLASSES, FOLDS, match, records, using_weights, wave_labels

from leadwire.dsp.arrays import spans
from leadwire.dsp.ecg import WATCH_S, analyze
from leadwire.dsp.ecg.waves.points import P_PEAK, POINTS

WINDOW_S = 0.15
LONG_VF_S = 10
HARMFUL = ("VF", "VFL", "VFIB", "VT", "ASYS", "NOISE")  # an alarm in these is not a false one


def run(record, signal, **options):
    with using_weights(args.folds / str(record.fold)) if args.folds else nullcontext():
        return analyze(
            signal, record.rate_hz, detector=args.detector, delineator=args.delineator, **options
        )


@cache
def findings(record):
    return run(record, record.leads[int(record.folder == "ludb")])  # lead II, else the first


def chosen(folder):
    return [record for record in records(folder) if args.fold in (None, record.fold)]


def covered(record, *kinds):
    mask = np.zeros(record.header.sig_len, bool)
    for episode in findings(record).episodes:
        if episode.kind in kinds:
            mask[int(episode.start_s * record.rate_hz) : int(episode.end_s * record.rate_hz)] = True
    return mask


def total(count, folder):
    """The sum over a folder of what `count` gives for each record."""
    rows = [np.array(count(record)) for record in chosen(folder)]
    if args.each:
        for record, row in zip(chosen(folder), rows, strict=True):
            print(f"    {record.name}: {row.round(2).tolist()}")
    return sum(rows)


def rates(hit, missed, false):
    se, ppv = hit / max(hit + missed, 1), hit / max(hit + false, 1)
    f1 = 2 * hit / max(2 * hit + missed + false, 1)
    return f"sensitivity {100 * se:.2f}  precision {100 * ppv:.2f}  F1 {100 * f1:.2f}"


def beats():
    def count(record):
        at, truth = record.beats[:, ~record.fibrillation.take(record.beats[0], mode="clip")]
        kept = [beat for beat in findings(record).beats if not record.fibrillation[beat.sample]]
        labels = np.array([CLASSES.index(beat.label) for beat in kept])
        i, j = match(at, np.array([beat.sample for beat in kept]), WINDOW_S * record.rate_hz)
        rows = [(len(i), len(at) - len(i), len(kept) - len(i))]
        for kind in map(CLASSES.index, "VS"):
            called = truth[i][labels[j] == kind]
            hit, excused = (called == kind).sum(), (called >= CLASSES.index("F")).sum()
            rows.append((hit, (truth == kind).sum() - hit, (labels == kind).sum() - hit - excused))
        return rows

    for folder in filter(chosen, ("mitdb", "svdb", "cpsc2021", "nstdb")):
        names = ("QRS", "V", "S") if folder in ("mitdb", "svdb") else ("QRS",)
        for name, row in zip(names, total(count, folder), strict=False):
            print(f"{name} {folder}: {rates(*row)}")


def waves():
    for folder in ("ludb", "qtdb"):
        errors_ms, labelled, presence = defaultdict(list), defaultdict(int), np.zeros(3, int)
        for record in chosen(folder):
            at, points = wave_labels(record.notes)
            for column, name in enumerate(POINTS):
                truth = np.sort(points[~np.isnan(points[:, column]), column])
                marks = (getattr(beat, name) for beat in findings(record).beats)
                found = np.sort([mark for mark in marks if mark is not None])
                i, j = match(truth, found, WINDOW_S * record.rate_hz)
                errors_ms[name] += list(1000 * (found[j] - truth[i]) / record.rate_hz)
                labelled[name] += len(truth)
                if column == P_PEAK:
                    inside = ((found >= at[0]) & (found <= at[-1])).sum()
                    presence += len(i), len(truth) - len(i), max(inside - len(i), 0)
        for name, ms in errors_ms.items():
            if ms:
                share = 100 * len(ms) / labelled[name]
                print(
                    f"{name} {folder}: found {share:.1f}  {np.mean(ms):+.1f} ± {np.std(ms):.1f} ms"
                )
        if folder == "ludb":
            print(f"P presence {folder}: {rates(*presence)}")


def af():
    def count(record):
        cases = 2 * record.rhythm("AFIB") + covered(record, "af")
        return np.bincount(cases[~record.rhythm("AFL")], minlength=4) / record.rate_hz

    for folder in ("mitdb", "cpsc2021"):
        clear, false, missed, hit = total(count, folder)
        specificity = 100 * clear / max(clear + false, 1)
        print(f"AF {folder}: {rates(hit, missed, false)}  specificity {specificity:.2f}")


def alarms(mask_of=covered):
    def count(record):
        excused = record.rhythm(*HARMFUL) | record.fibrillation
        long = [
            (a, b) for a, b in spans(record.fibrillation) if b - a >= LONG_VF_S * record.rate_hz
        ]
        raised = mask_of(record, "vf", "vt")
        false = [
            sum(not excused[a:b].any() for a, b in spans(mask_of(record, kind)))
            for kind in ("vf", "asystole", "vt")
        ]
        hours = (~excused).sum() / record.rate_hz / 3600
        return sum(raised[a:b].any() for a, b in long), len(long), *false, hours

    for folder in filter(chosen, ("vfdb", "cudb", "mitdb", "svdb", "nstdb")):
        caught, episodes, *false, hours = total(count, folder)
        vf, asystole, vt = np.array(false) / hours
        print(
            f"alarms {folder}: VF caught {caught:.0f} of {episodes:.0f};"
            f" false an hour: VF {vf:.2f}, asystole {asystole:.2f}, VT {vt:.2f}"
        )


def watch_window(record, now_s):
    """What the edge sees at `now_s`: the kind, start and end of each episode in its window."""
    from_s = max(now_s - WATCH_S, 0)
    signal = record.leads[0][int(from_s * record.rate_hz) : int(now_s * record.rate_hz)]
    episodes = run(record, signal, waves=False).episodes
    return [(each.kind, from_s + each.start_s, from_s + each.end_s) for each in episodes]


@cache
def watched(record):
    times_s = range(args.every, int(record.header.sig_len / record.rate_hz), args.every)
    return [episode for now_s in times_s for episode in watch_window(record, now_s)]


def watch():
    """The alarms again, from a trailing window."""

    def ever_covered(record, *kinds):
        mask = np.zeros(record.header.sig_len, bool)
        for kind, start_s, end_s in watched(record):
            mask[int(start_s * record.rate_hz) : int(end_s * record.rate_hz)] |= kind in kinds
        return mask

    alarms(ever_covered)


def delay():
    """How long fibrillation takes to raise `vf` or `vt`, when looked for each second."""

    def delay_s(record, start_s):
        for waited_s in range(1, 60):
            seen = watch_window(record, start_s + waited_s)
            if any(kind in ("vf", "vt") and end_s > start_s for kind, _, end_s in seen):
                return waited_s
        return np.inf

    delays_s = [
        delay_s(record, start_s)
        for record in chosen("vfdb") + chosen("cudb")
        for start_s, stop_s in spans(record.fibrillation) / record.rate_hz
        if stop_s - start_s >= LONG_VF_S
    ]
    print(f"VF alarm after, in s: {sorted(delays_s)}")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (beats, waves, af, alarms, watch, delay)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}; watch is slow")
    parser.add_argument("--folds", type=Path, help="the models of each fold")
    parser.add_argument("--fold", type=int, choices=range(FOLDS), help="only this fold's patients")
    parser.add_argument("--detector", default="default", help="or swt")
    parser.add_argument("--delineator", default="default", help="or cwt")
    parser.add_argument("--every", type=int, default=1, help="seconds between watch windows")
    parser.add_argument("--each", action="store_true", help="also print each record's counts")
    args = parser.parse_args()
    for name in args.parts or ["beats", "waves", "af", "alarms"]:
        parts[name]()
