"""The clean signals that the filter benchmarks and the training share."""

from fractions import Fraction
from functools import cache
from itertools import pairwise

import edfio
import numpy as np
import wfdb
from public_data import DATA
from scipy import signal


def names(folder):
    return sorted(path.stem for path in (DATA / folder).glob("*.hea"))


# Training reads only the second of each pair, and the figures in the docs come from the first.
LUDB = names("ludb")
LUDB_TEST, LUDB_TRAINING = LUDB[:40], LUDB[40:]
MITDB = names("mitdb")
MITDB_TEST, MITDB_TRAINING = MITDB[::2], MITDB[1::2]
EEG_TEST, EEG_TRAINING = range(0, 32, 4), range(32, 64)  # channels of the one recording there is


@cache
def record(folder, name):
    """Up to ten minutes of a record, one row a lead, and its rate."""
    path = str(DATA / folder / name)
    header = wfdb.rdheader(path)
    read = wfdb.rdrecord(path, sampto=min(header.sig_len, round(600 * header.fs)))
    return np.nan_to_num(read.p_signal.T), header.fs


@cache
def eeg():
    """The channels of the EEG, and their rate."""
    channels = edfio.read_edf(DATA / "edf" / "S001R01.edf").signals
    return np.array([channel.data[:9600] for channel in channels]), channels[0].sampling_frequency


def prepared(samples, from_hz, to_hz):
    """A reference to add noise to: at the rate wanted, and without wander of its own."""
    ratio = Fraction(to_hz / from_hz).limit_denominator(200)
    moved = signal.resample_poly(samples, ratio.numerator, ratio.denominator, padtype="line")
    high_pass = signal.butter(2, 0.5, "highpass", fs=to_hz, output="sos")
    return signal.sosfiltfilt(
        high_pass, moved, padtype="even", padlen=min(len(moved) - 1, 3 * to_hz)
    )


def lead_ii(chosen, rate_hz):
    """Ten seconds of each of these LUDB records, as references."""
    records = (record("ludb", name) for name in chosen)
    return [prepared(leads[1], from_hz, rate_hz) for leads, from_hz in records]


def ventricular_rhythms(training, margin_s=3):
    """Fibrillation, flutter and tachycardia with a margin, up to a minute of each, and its rate."""
    for folder in ("vfdb", "cudb"):
        for name in names(folder)[training::2]:
            read, notes = (
                wfdb.rdrecord(str(DATA / folder / name)),
                wfdb.rdann(str(DATA / folder / name), "atr"),
            )
            marks = zip(notes.sample, notes.symbol, notes.aux_note, strict=True)
            changes = [(at, aux or symbol) for at, symbol, aux in marks if symbol in "[]+"]
            for (start, what), (stop, _) in pairwise([*changes, (read.sig_len, "")]):
                if what.startswith(("[", "(VF", "(VT")) and stop - start > 10 * read.fs:
                    margin, stop = round(margin_s * read.fs), min(stop, start + 60 * read.fs)
                    for lead in read.p_signal[max(start - margin, 0) : stop + margin].T:
                        yield np.nan_to_num(lead), read.fs
