"""The labelled public records, and their split by patient."""

import csv
import pickle
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path
from unittest.mock import patch

import numpy as np
import wfdb
from public_data import DATA

from leadwire.dsp.ecg import network
from leadwire.dsp.ecg.waves.points import P_ON, POINTS, QRS_OFF, QRS_ON, T_ON

CLASSES = "NSVFQ"
SYMBOLS = ("NLRBejn", "AaJS", "VEr", "F", "/fQ?")  # of each AAMI class
CLASS_OF = {symbol: index for index, symbols in enumerate(SYMBOLS) for symbol in symbols}
FOLDS = 3
CACHE = Path(__file__).resolve().parents[2] / "build" / "ecg_training"


@dataclass(frozen=True)
class Record:
    folder: str
    name: str

    @property
    def path(self):
        return str(DATA / self.folder / self.name)

    @cached_property
    def header(self):
        return wfdb.rdheader(self.path)

    @property
    def rate_hz(self):
        return float(self.header.fs)

    @cached_property
    def leads(self):
        return self.read()

    def read(self):
        """One row a lead, in mV, with NaN where the converter overflowed."""
        return np.ascontiguousarray(wfdb.rdrecord(self.path).p_signal.T, np.float32)

    @cached_property
    def notes(self):
        return wfdb.rdann(self.path, {"ludb": "ii", "qtdb": "q1c"}.get(self.folder, "atr"))

    @cached_property
    def beats(self):
        """Sample and class of each labelled beat."""
        marks = zip(self.notes.sample, self.notes.symbol, strict=True)
        rows = [(at, CLASS_OF[symbol]) for at, symbol in marks if symbol in CLASS_OF]
        return np.array(rows, int).reshape(-1, 2).T

    @property
    def patient(self):
        if self.folder == "nstdb":
            return "mitdb", self.name[:3]
        if self.folder == "ptbxl":
            return self.folder, self.label["patient"]
        return self.folder, self.name.split("_")[1] if self.folder == "cpsc2021" else self.name

    @property
    def fold(self):
        folder, name = self.patient
        return _patients(folder)[name] % FOLDS

    @property
    def label(self):
        """Its row of labels.csv, in the sets that label whole records."""
        return _labels(self.folder)[self.name]

    @property
    def codes(self):
        """What was said of a resting ECG, in the words of its own set."""
        fields = ("scp_codes", "rhythm", "conditions")
        return set(" ".join(self.label.get(field, "") for field in fields).split())

    def rhythm_changes(self):
        marks = zip(self.notes.sample, self.notes.aux_note, strict=True)
        return [(at, text.strip("(\0")) for at, text in marks if text.startswith("(")]

    def rhythm(self, *names):
        """Which samples lie in one of these rhythms."""
        mask = np.zeros(self.header.sig_len, bool)
        for at, name in self.rhythm_changes():
            mask[at:] = name in names
        return mask

    @cached_property
    def fibrillation(self):
        """Which samples lie in ventricular flutter or fibrillation."""
        if "[" not in self.notes.symbol:
            return self.rhythm("VF", "VFL", "VFIB")
        mask = np.zeros(self.header.sig_len, bool)
        for at, symbol in zip(self.notes.sample, self.notes.symbol, strict=True):
            if symbol in "[]":
                mask[at:] = symbol == "["
        return mask


@cache
def records(*folders):
    if len(folders) > 1:
        return [record for folder in folders for record in records(folder)]
    return [Record(folders[0], path.stem) for path in sorted((DATA / folders[0]).glob("*.hea"))]


@cache
def _patients(folder):
    names = sorted({record.patient[1] for record in records(folder)})
    return {name: number for number, name in enumerate(names)}


@cache
def _labels(folder):
    with (DATA / folder / "labels.csv").open() as file:
        return {row["record"]: row for row in csv.DictReader(file)}


def cached(name, make):
    """What `make()` gives, kept in build/ for the next run. Delete the file to make it afresh."""
    path = CACHE / f"{name}.pickle"
    if not path.exists():
        CACHE.mkdir(parents=True, exist_ok=True)
        path.write_bytes(pickle.dumps(make()))
    return pickle.loads(path.read_bytes())


def training(held_out, *folders):
    """The records outside one fold; all of them if `held_out` is None."""
    return [record for record in records(*folders) if record.fold != held_out]


def wave_labels(notes):
    """The labelled beats of one lead, and a row of POINTS for each, NaN where there is none."""
    symbols, at = [*notes.symbol, " "], notes.sample
    beats = np.array([at[i] for i, symbol in enumerate(symbols) if symbol in CLASS_OF], int)
    points = np.full((len(beats), len(POINTS)), np.nan)
    for i, symbol in enumerate(notes.symbol):
        on = at[i - 1] if symbols[i - 1] == "(" else np.nan
        off = at[i + 1] if symbols[i + 1] == ")" else np.nan
        following = np.searchsorted(beats, at[i])
        if symbol in CLASS_OF:
            points[following, [QRS_ON, QRS_OFF]] = on, off
        elif symbol == "p" and following < len(beats):
            points[following, P_ON:QRS_ON] = on, at[i], off
        elif symbol == "t" and following > 0:
            points[following - 1, T_ON:] = on, at[i], off
    return beats, points


def match(truth, found, window):
    """Indices of the pairs that are each other's nearest, and no further apart than `window`."""
    if not (len(truth) and len(found)):
        return np.empty(0, int), np.empty(0, int)
    partner = np.searchsorted((found[1:] + found[:-1]) / 2, truth)
    back = np.searchsorted((truth[1:] + truth[:-1]) / 2, found)
    paired = (back[partner] == np.arange(len(truth))) & (np.abs(found[partner] - truth) <= window)
    return np.flatnonzero(paired), partner[paired]


@contextmanager
def using_weights(folder):
    """Run the analysis on the models in `folder`, where it has them, not on those that ship."""
    shipped = network.load

    def load(name):
        path = folder / f"{name}.npz"
        return _weights(path) if path.exists() else shipped(name)

    with patch.object(network, "load", load):
        yield


@cache
def _weights(path):
    return network.prepare(np.load(path))
