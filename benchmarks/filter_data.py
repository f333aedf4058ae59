"""The clean signals that the filter benchmarks and the training share."""

from fractions import Fraction
from functools import cache

import edfio
import numpy as np
import wfdb
from public_data import DATA
from scipy import signal

# Training reads only the second of each pair, and the figures in the docs come from the first.
LUDB = sorted(path.stem for path in (DATA / "ludb").glob("*.hea"))
LUDB_TEST, LUDB_TRAINING = LUDB[:40], LUDB[40:]
MITDB = sorted(path.stem for path in (DATA / "mitdb").glob("*.hea"))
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


def lead_ii(names, rate_hz):
    """Ten seconds of each of these LUDB records, as references."""
    records = (record("ludb", name) for name in names)
    return [prepared(leads[1], from_hz, rate_hz) for leads, from_hz in records]
