"""Score the twelve-lead reading, each patient by models that were trained without them.

    python benchmarks/twelve_accuracy.py

Needs scikit-learn.
"""

from collections import Counter
from dataclasses import replace
from unittest import mock

import numpy as np
from scipy import signal
from sklearn.metrics import f1_score, roc_auc_score
from twelve_train import CONTOUR, FOLDS, cases, fit, train, truth

from leadwire.dsp.ecg.twelve import model, resting
from leadwire.dsp.ecg.twelve.median import INDEPENDENT, twelve
from leadwire.dsp.ecg.wavelet_features import approximation_ratios
from leadwire.node.clinical.contour import meets_block_rule
from leadwire.node.clinical.resting import GROUPS
from leadwire.node.report.reading import interpret

STATEMENTS = {kind: CONTOUR.get(kind, "1AVB") for kind in (
    "lbbb", "rbbb", "lafb", "av_block_1", "lvh", "infarction_anterior", "infarction_inferior"
)}  # fmt: skip
SOME = 6  # one record in this many is also read reversed, and at other rates


def pathological_q(w):
    return w.q_ms >= 30 and w.q_mv >= 0.1


RULES = {  # the textbook's, for comparison: `w` holds the leads and `m` the measurements
    "lbbb": lambda w, m: m["qrs_ms"] >= 120 and meets_block_rule("lbbb", w),
    "rbbb": lambda w, m: m["qrs_ms"] >= 120 and meets_block_rule("rbbb", w),
    "lafb": lambda w, m: -90 <= (m["qrs_axis_deg"] or 0) <= -45 and w["aVF"].r_mv > 0,
    "lvh": lambda w, m: (
        w["V1"].deepest_mv + max(w["V5"].r_mv, w["V6"].r_mv) >= 3.5 or w["aVL"].r_mv >= 1.1
    ),
    "infarction_anterior": lambda w, m: any(
        w[n].q_ms > 20 and w[n].q_mv > 0.05 for n in ("V2", "V3")
    ),
    "infarction_inferior": lambda w, m: sum(pathological_q(w[n]) for n in ("II", "III", "aVF")) > 1,
}


def kinds(reading):
    return {each.kind for each in reading.statements}


def f1(wanted, found):
    return round(100 * f1_score(wanted, found), 1)


def reversed_limbs(recording, electrodes):
    eight = recording.samples[INDEPENDENT].astype(float)
    eight[:2] = resting.SWAPS[electrodes] @ eight[:2]
    return replace(recording, samples=np.round(twelve(eight)).astype(np.int32))


def resampled(recording, rate_hz):
    samples = signal.resample_poly(recording.samples * 1.0, rate_hz, 500, axis=1, padtype="line")
    return replace(recording, samples=np.round(samples).astype(np.int32), rate_hz=rate_hz)


def cross_validated(every, variants=True):
    """Each case with its reading, and some with the readings of their variants."""
    for fold in range(FOLDS):
        models = train([case for case in every if case.fold != fold])
        with mock.patch.object(model, "load", models.get):
            for number, case in enumerate(case for case in every if case.fold == fold):
                others = {}
                if variants and number % SOME == 0:
                    others = {e: reversed_limbs(case.recording, e) for e in resting.SWAPS}
                    if case.folder == "chapman":
                        others |= {hz: resampled(case.recording, hz) for hz in (100, 250, 1000)}
                readings = {name: interpret(each) for name, each in others.items()}
                yield case, interpret(case.recording, case.findings), readings


def diagnoses(chosen, readings):
    wanted = dict(zip(CONTOUR, truth(chosen, CONTOUR).T, strict=True))
    areas = {g: roc_auc_score(wanted[g], [r.chances.get(g, 0) for r in readings]) for g in GROUPS}
    print("AUC", {g: round(a, 3) for g, a in areas.items()}, f"{np.mean([*areas.values()]):.3f}")
    scores = []
    for kind, has in zip(STATEMENTS, truth(chosen, STATEMENTS).T, strict=True):
        scores.append(f1(has, [kind in kinds(each) for each in readings]))
        leads = [(r.resting and r.resting.leads, r.measurements) for r in readings]
        by_rule = kind in RULES and [len(w or ()) == 12 and RULES[kind](w, m) for w, m in leads]
        print(f"F1 {kind}: {scores[-1]}", f"(textbook rule {f1(has, by_rule)})" if by_rule else "")
    print(f"mean F1 {np.mean(scores):.1f}")
    called = np.array(["normal" in kinds(each) for each in readings])
    print(
        f"called normal: {100 * called[wanted['normal']].mean():.1f} % of the normal ECGs;", end=" "
    )
    print(f"{100 * wanted['infarction'][called].mean():.1f} % of those so called have an infarct")
    of_normal = (kinds(r) for r, normal in zip(readings, wanted["normal"], strict=True) if normal)
    print("said of normal ECGs:", Counter(kind for each in of_normal for kind in each))


def rhythms(name, chosen, readings):
    af, flutter = truth(chosen, {"af": "AFIB", "flutter": "AFLT AF"}).T
    episode = np.array([any(e.kind == "af" for e in each.findings.episodes) for each in readings])
    said = {
        kind: np.array([kind in kinds(each) for each in readings]) for kind in ("af", "flutter")
    }
    print(f"{name}: AF F1 {f1(af[~flutter], said['af'][~flutter])} as a statement,", end=" ")
    print(f"{f1(af[~flutter], episode[~flutter])} as an episode;", end=" ")
    print(f"flutter F1 {f1(flutter, said['flutter'])} of {flutter.sum()}")


def against_the_cart(chosen, readings):
    for key in ("qrs_ms", "qt_ms", "qrs_axis_deg", "t_axis_deg"):
        pairs = [(r.measurements[key], c.row[key]) for c, r in zip(chosen, readings, strict=True)]
        errors = np.array([ours - float(carts) for ours, carts in pairs if ours is not None])
        errors = (errors + 180) % 360 - 180 if key.endswith("deg") else errors
        given = 100 * len(errors) / len(pairs)
        print(
            f"{key}: off by {abs(errors).mean():.1f}, bias {errors.mean():+.1f}, for {given:.1f} %"
        )


def variants(results):
    false = np.mean(["leads_reversed" in kinds(reading) for _, reading, _ in results])
    print(f"reversal is named in {100 * false:.2f} % of the records as they are")
    for electrodes in resting.SWAPS:
        named = ["leads_reversed" in kinds(o[electrodes]) for _, _, o in results if o]
        print(f"{electrodes}: named in {100 * np.mean(named):.0f} % of {len(named)}")
    for hz in (100, 250, 1000):
        pairs = [(reading, others[hz]) for _, reading, others in results if hz in others]
        both, either = (
            sum(len(join(kinds(a), kinds(b))) for a, b in pairs)
            for join in (set.intersection, set.union)
        )
        moves = {
            key: np.nanmean(
                abs(np.diff(np.array([[r.measurements[key] for r in p] for p in pairs], float)))
            )
            for key in ("pr_ms", "qrs_ms", "qt_ms")
        }
        print(f"{hz} Hz against 500: {100 * both / either:.0f} % of statements agree;", end=" ")
        print(", ".join(f"{key} moves {ms:.1f}" for key, ms in moves.items()))


def wavelet_ratios(chosen):
    """What the per-lead ratios at levels 4 and 6 do alone, and what all levels add."""
    targets = {k: v for k, v in CONTOUR.items() if k in GROUPS or k.startswith("infarction")}
    wanted, folds = truth(chosen, targets), np.array([case.fold for case in chosen])
    ours = np.array([case.resting.features["contour"] for case in chosen])
    ratios = np.array(
        [
            [[*approximation_ratios(c.recording.signal(n)).values()] for n in range(12)]
            for c in chosen
        ]
    )
    tried = {"ours": ours, "ratios alone": ratios[..., [3, 5]].reshape(len(ours), -1)}
    tried["ours and ratios"] = np.hstack([ours, ratios.reshape(len(ours), -1)])
    for name, rows in tried.items():
        found = np.zeros(wanted.shape)
        for out in (folds == fold for fold in range(FOLDS)):
            fitted = fit("contour", rows[~out], wanted[~out], targets)
            found[out] = [[*model.chances(fitted, row).values()] for row in rows[out]]
        areas = roc_auc_score(wanted, found, average=None).round(3).tolist()
        print(f"AUC of {name}:", dict(zip(targets, areas, strict=True)))


def report(results):
    for folder, score in (("ptbxl", diagnoses), ("chapman", against_the_cart)):
        chosen, readings, _ = zip(*(row for row in results if row[0].folder == folder), strict=True)
        score(chosen, readings)
        rhythms(folder, chosen, readings)


if __name__ == "__main__":
    every = list(cases())
    results = list(cross_validated(every))
    report(results)
    variants(results)
    wavelet_ratios([case for case in every if case.folder == "ptbxl" and case.resting])
