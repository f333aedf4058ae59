"""The labelled public records, and their split by patient."""

from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache, cached_property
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
        return self.folder, self.name.split("_")[1] if self.folder == "cpsc2021" else self.name

    @property
    def fold(self):
        folder, name = self.patient
        return sorted({record.patient[1] for record in records(folder)}).index(name) % FOLDS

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
    """Run the analysis on the models in `folder` in place of those that ship."""
    with patch.object(network, "load", lambda name: _weights(folder / f"{name}.npz")):
        yield


@cache
def _weights(path):
    return network.prepare(np.load(path))
