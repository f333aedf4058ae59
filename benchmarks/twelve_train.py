"""Train the three models of the twelve-lead reading, and write them into the package.

    python benchmarks/twelve_train.py

Needs scikit-learn. `twelve_accuracy.py` trains them the same way, without each fold in turn.
"""

import csv
from dataclasses import dataclass
from pathlib import Path
from unittest import mock

import numpy as np
from public_data import DATA
from sklearn.ensemble import ExtraTreesRegressor
from sklearn.linear_model import LogisticRegression

import leadwire
from leadwire.dsp.ecg.twelve import features, model, resting
from leadwire.dsp.findings import Findings
from leadwire.node.report.reading import examine

FOLDS = 7
CONTOUR = {  # PTB-XL's SCP codes behind each target
    "normal": "NORM",
    "infarction": "ALMI AMI ASMI ILMI IMI INJAL INJAS INJIL INJIN INJLA IPLMI IPMI LMI PMI",
    "st_t": "ANEUR DIG EL ISCAL ISCAN ISCAS ISCIL ISCIN ISCLA ISC_ LNGQT NDT NST_",
    "conduction": "1AVB 2AVB 3AVB CLBBB CRBBB ILBBB IRBBB IVCD LAFB LPFB WPW",
    "hypertrophy": "LAO/LAE LVH RAO/RAE RVH SEHYP",
    "lbbb": "CLBBB",
    "rbbb": "CRBBB",
    "incomplete_rbbb": "IRBBB",
    "lafb": "LAFB",
    "lvh": "LVH",
    "infarction_anterior": "AMI ASMI ALMI",
    "infarction_inferior": "IMI ILMI IPMI IPLMI",
}
RHYTHM = {"af": "AFIB", "flutter": "AFLT AF"}  # Chapman's AF is flutter
TREES = {"contour": 200, "rhythm": 60, "limbs": 60}
PENALTY = {"contour": 0.02, "rhythm": 0.3, "limbs": 0.3}  # scikit-learn's C
LEAF = {"contour": 3, "rhythm": 2, "limbs": 3}
SWAPPED_WEIGHT = 0.1  # reversals are rare


@dataclass
class Case:
    folder: str
    row: dict
    fold: int  # PTB-XL's folds keep a patient's records together; Chapman has one for each
    codes: set
    recording: leadwire.Recording
    findings: Findings
    resting: resting.Resting | None


def cases():
    blind = dict.fromkeys([*CONTOUR, *RHYTHM], 0.0)  # the features need no model
    with mock.patch.object(model, "load"), mock.patch.object(model, "chances", return_value=blind):
        for folder in ("ptbxl", "chapman"):
            with (DATA / folder / "labels.csv").open() as file:
                for number, row in enumerate(csv.DictReader(file)):
                    recording = leadwire.read(DATA / folder / f"{row['record']}.hea")
                    findings = leadwire.analyze(recording)
                    fold = int(row.get("fold", number)) % FOLDS
                    codes = set(row.get("scp_codes", row.get("rhythm")).split())
                    seen = examine(recording, findings)
                    yield Case(folder, row, fold, codes, recording, findings, seen)


def truth(chosen, targets):
    return np.array([[bool(c.codes & {*v.split()}) for v in targets.values()] for c in chosen])


def train(every):
    usable = [case for case in every if case.resting]
    ptbxl = [case for case in usable if case.folder == "ptbxl"]
    models = {
        name: fit(
            name, [case.resting.features[name] for case in chosen], truth(chosen, targets), targets
        )
        for name, chosen, targets in (("contour", ptbxl, CONTOUR), ("rhythm", usable, RHYTHM))
    }
    rows = [case.resting.features["limbs"] for case in usable]
    for electrodes in resting.SWAPS:
        for ecg in (case.resting for case in usable):
            beats = resting.swapped(features.narrowed(ecg.beats_mv, ecg.bounds), electrodes)
            rows.append(features.limbs(beats, ecg.bounds))
    swaps = np.eye(1 + len(resting.SWAPS), dtype=bool).repeat(len(usable), axis=0)
    weights = np.where(swaps[:, 0], 1, SWAPPED_WEIGHT)
    return models | {"limbs": fit("limbs", rows, swaps[:, 1:], resting.SWAPS, weights)}


def fit(name, rows, wanted, targets, weights=None):
    """The arrays that `model.chances` reads."""
    rows = np.array(rows)
    stored = {"mean": rows.mean(axis=0), "deviation": rows.std(axis=0).clip(min=1e-3)}
    scores = model.standardised(stored, rows)
    stress = wanted.std(axis=0) ** -0.5  # so that rare targets get their share of the splits
    forest = ExtraTreesRegressor(
        TREES[name], min_samples_leaf=LEAF[name], max_features=0.2, random_state=0
    ).fit(scores, wanted * stress, weights)
    trees = [each.tree_ for each in forest.estimators_]
    leaves = np.concatenate([tree.value[tree.children_left < 0, :, 0] for tree in trees]) / stress
    skips = [(tree.children_right - np.arange(tree.node_count)).clip(min=0) for tree in trees]
    linear = [
        LogisticRegression(C=PENALTY[name], max_iter=300).fit(scores, column, weights)
        for column in wanted.T
    ]
    return stored | {
        "targets": np.array(list(targets)),
        "roots": np.cumsum([0, *(tree.node_count for tree in trees[:-1])]),
        "skip": np.concatenate(skips).astype(np.int16),
        "feature": np.concatenate([tree.feature.clip(min=0) for tree in trees]).astype(np.int16),
        "threshold": np.concatenate([tree.threshold for tree in trees]).astype(np.float16),
        "leaves": np.round(leaves * model.LEAF_STEPS).astype(np.uint8),
        "slopes": np.array([each.coef_[0] for each in linear], np.float32),
        "intercepts": np.array([each.intercept_[0] for each in linear], np.float32),
    }


def save(models):
    folder = Path(model.__file__).with_name("weights")
    folder.mkdir(exist_ok=True)
    for name, arrays in models.items():
        np.savez_compressed(folder / f"{name}.npz", **arrays)


if __name__ == "__main__":
    save(train(list(cases())))
