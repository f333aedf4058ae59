"""Accuracy of the ECG analysis on the labelled public records.

    python benchmarks/ecg_accuracy.py [beats waves af alarms icu handheld live] [--folds FOLDS]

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
from leadwire.dsp.ecg import Channel, Limits, Stream, advance, analyze_leads, best_lead
from leadwire.dsp.ecg.waves.points import P_PEAK, POINTS

WINDOW_S = 0.15
LONG_S = 10  # an arrest of this length must be caught
HARMFUL = ("VF", "VFL", "VFIB", "VT", "ASYS", "NOISE")  # an alarm in these is not a false one
ALARM_S = 16  # an intensive-care alarm stands if its kind, or a kindred one, is found this late
KINDRED = {
    "Asystole": {"asystole", "vf"},
    "Bradycardia": {"bradycardia", "asystole"},
    "Tachycardia": {"tachycardia", "vt"},
    "Ventricular_Tachycardia": {"vt", "vf"},
    "Ventricular_Flutter_Fib": {"vf", "vt"},
}


def models_for(record):
    return using_weights(args.folds / str(record.fold)) if args.folds else nullcontext()


def leads_of(record):
    """The leads to read, and which of them is the main one."""
    if record.folder == "ludb":
        return record.read()[1:2], 0  # lead II
    if record.folder == "cinc2015" or (args.all_leads and record.folder != "qtdb"):
        return record.read(), best_lead(record.header.sig_name)
    return record.read()[:1], 0


@cache
def findings(record):
    leads, main = leads_of(record)
    methods = {"detector": args.detector, "delineator": args.delineator}
    with models_for(record):
        return analyze_leads([*map(Channel, leads)], record.rate_hz, main=main, **methods)


def chosen(folder):
    return [record for record in records(folder) if record.fold in args.fold]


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
            hit = (called == kind).sum()
            excused = (called >= CLASSES.index("F")).sum() if CLASSES[kind] == "V" else 0  # EC57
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


def alarms():
    def count(record):
        excused = record.rhythm(*HARMFUL) | record.fibrillation
        long = [(a, b) for a, b in spans(record.fibrillation) if b - a >= LONG_S * record.rate_hz]
        if record.folder != "vfdb":  # so long between labelled beats is a true standstill
            at = record.beats[0]
            for index in np.flatnonzero(np.diff(at) > 3.5 * record.rate_hz):
                excused[at[index] : at[index + 1]] = True
        raised = covered(record, "vf", "vt")
        false = [
            sum(not excused[a:b].any() for a, b in spans(covered(record, kind)))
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


def kinds(record, since_s=0):
    return {each.kind for each in findings(record).episodes if each.end_s > since_s}


def agreement(pairs):
    _, false, missed, hit = np.bincount([2 * truth + found for truth, found in pairs], minlength=4)
    return rates(hit, missed, false)


def icu():
    """The 2015 challenge, whose score counts a missed alarm five times."""
    tables = defaultdict(lambda: np.zeros(4, int))
    for record in chosen("cinc2015"):
        alarm, true = record.label["alarm"], int(record.label["true"])
        late = kinds(record, record.header.sig_len / record.rate_hz - ALARM_S)
        raised = bool(late & KINDRED[alarm])
        if args.each and raised != true:
            print(f"    {record.name}: {'missed' if true else 'false'}; found {sorted(late)}")
        for name in "all", alarm:
            tables[name][2 * true + raised] += 1
    for name, (clear, false, missed, hit) in tables.items():
        print(
            f"icu {name}: caught {hit} of {hit + missed}, suppressed {clear} of {clear + false},"
            f" score {100 * (hit + clear) / (hit + clear + false + 5 * missed):.1f}"
        )


def handheld():
    """The 2017 challenge. Unreadable is no rate, or over half noise and leads off."""

    def unreadable(record):
        no_rate = findings(record).measurements.heart_rate_bpm is None
        return bool(no_rate or covered(record, "noise", "leads_off").mean() > 0.5)

    every = [(record.label["label"], record) for record in chosen("cinc2017")]
    print("AF cinc2017:", agreement((label == "A", "af" in kinds(r)) for label, r in every))
    print("unreadable cinc2017:", agreement((label == "~", unreadable(r)) for label, r in every))
    harmless = [record for label, record in every if label in "N~"]
    false = {r.name: found for r in harmless if (found := kinds(r) & {"vt", "vf", "asystole"})}
    hours = sum(record.header.sig_len / record.rate_hz for record in harmless) / 3600
    print(
        f"false VT, VF or asystole an hour, cinc2017: {len(false) / hours:.2f}",
        false if args.each else "",
    )


def live():
    """How long each labelled arrest takes to be seen, when the stream is read each second."""

    def delay_s(record, start, wanted):
        (leads, main), second = leads_of(record), round(record.rate_hz)
        stream = Stream(record.rate_hz, [True] * len(leads), main, max(start - 60 * second, 0))
        for waited_s in range(1, 60):
            stream.feed(leads[:, stream.stop : start + waited_s * second])
            with models_for(record):
                advance([stream])
            found = stream.read(Limits()).stretches
            if any((found[kind][:, 1] > start).any() for kind in wanted):
                return waited_s
        return np.inf

    for name, wanted in ("VF", ("vf", "vt")), ("asystole", ("asystole", "vf")):
        delays_s = {
            f"{record.name} at {start / record.rate_hz:.0f}": delay_s(record, start, wanted)
            for record in chosen("vfdb") + chosen("cudb")
            for start, stop in spans(record.fibrillation if name == "VF" else record.rhythm("ASYS"))
            if stop - start >= LONG_S * record.rate_hz
        }
        print(f"{name} seen after, in s: {delays_s if args.each else sorted(delays_s.values())}")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (beats, waves, af, alarms, icu, handheld, live)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}")
    parser.add_argument("--folds", type=Path, help="the models of each fold")
    parser.add_argument("--fold", type=int, nargs="+", default=range(FOLDS), help="only these")
    parser.add_argument("--detector", default="default", help="or swt")
    parser.add_argument("--delineator", default="default", help="or cwt")
    parser.add_argument("--all-leads", action="store_true", help="not only the first")
    parser.add_argument("--each", action="store_true", help="also print each record's counts")
    args = parser.parse_args()
    for name in args.parts or parts:
        parts[name]()
