"""Both wheeze detectors on the SPRSound recordings, breath by breath.

A breath that physicians labelled counts as found wheezing if episodes cover 50 ms of it.
"""

import json
import time

import numpy as np
import soundfile
from public_data import DATA

from leadwire.dsp.breath import autocorrelation, wheeze
from leadwire.dsp.breath.rate import breathing_rate
from leadwire.dsp.breath.sound import RATE_HZ, resample
from leadwire.node.lab.confidence import binomial_interval

STRICTNESS = (0.75, 1.0, 1.3, 1.7)
DELTAS = (0.5, 1.0, 2.0, 4.0, 8.0)


def recordings():
    for path in sorted((DATA / "sprsound").glob("*.wav")):
        breaths = json.loads(path.with_suffix(".json").read_text())["event_annotation"]
        yield path.name.split("_")[0], resample(*soundfile.read(path)), breaths


def verdicts(detect, records):
    found = []
    for _, sound, breaths in records:
        episodes = np.reshape([(each.start_s, each.end_s) for each in detect(sound)], (-1, 2))
        for breath in breaths:
            inside = np.clip(1000 * episodes, int(breath["start"]), int(breath["end"]))
            found.append(np.diff(inside).sum() >= 50)
    return np.array(found)


def report(name, found, truth):
    cells = []
    for what, right in (("sensitivity", found[truth]), ("specificity", ~found[~truth])):
        low, high = binomial_interval(int(right.sum()), len(right))
        share = f"{100 * right.mean():5.1f} % ({100 * low:.0f} to {100 * high:.0f})"
        cells.append(f"{what} {right.sum():3}/{len(right)} {share}")
    print(f"{name:38}", *cells, sep="  ")


def main():
    records = list(recordings())
    children = np.array([child for child, _, breaths in records for _ in breaths])
    truth = np.array(["Wheeze" in each["type"] for *_, breaths in records for each in breaths])
    print(f"{len(set(children))} children, of whom {len(set(children[truth]))} wheeze")

    started = time.process_time()
    runs = [verdicts(lambda x, s=s: wheeze.find_wheezes(x, s), records) for s in STRICTNESS]
    cpu_s = (time.process_time() - started) / len(STRICTNESS)
    for strictness, found in zip(STRICTNESS, runs, strict=True):
        report(f"default, strictness {strictness:g}", found, truth)
    held_out = np.zeros_like(truth)
    for child in set(children):
        rest = children != child
        best = max(runs, key=lambda run: run[rest & truth].mean() - run[rest & ~truth].mean())
        held_out[~rest] = best[~rest]
    report("default, strictness set on the others", held_out, truth)
    shipped = runs[STRICTNESS.index(1.0)]
    own = [shipped[truth & (children == child)] for child in sorted(set(children[truth]))]
    print("wheezes found, by child:", *(f"{found.sum()}/{len(found)}" for found in own))
    for delta in DELTAS:
        found = verdicts(lambda x, d=delta: autocorrelation.find_wheezes(x, d), records)
        report(f"autocorrelation, δ = {delta:g}", found, truth)
    rates = sum(breathing_rate(sound) is not None for _, sound, _ in records)
    print(f"a breathing rate for {rates} of {len(records)} recordings")
    seconds = sum(len(sound) for _, sound, _ in records) / RATE_HZ
    print(f"default: {1000 * cpu_s / seconds:.1f} ms of CPU for each second of sound")


if __name__ == "__main__":
    main()
