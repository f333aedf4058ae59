"""Clean and noisy ECGs for the filter tests."""

import numpy as np
from scipy import signal

from leadwire.codecs import files
from leadwire.dsp import signals
from leadwire.node.lab import filter_sweep
from support import data


def synthetic(seconds=10, rate_hz=360):
    clean = signals.ecg(seconds, rate_hz, np.random.default_rng(0))
    return clean - clean.mean()


def recorded(name, lead=0, start_s=0, seconds=10, rate_hz=None):
    """A stretch of a public record, without the wander that it came with."""
    recording = files.read(data(f"{name}.hea"))
    from_hz = round(recording.rate_hz)
    first = round(start_s * from_hz)
    samples = recording.cut(first, first + seconds * from_hz).signal(lead)
    samples = signal.resample_poly(samples, rate_hz or from_hz, from_hz, padtype="line")
    high_pass = signal.butter(2, 0.5, "highpass", fs=rate_hz or from_hz, output="sos")
    return signal.sosfiltfilt(high_pass, samples, padtype="even", padlen=len(samples) // 3)


def noisy(clean, rate_hz, kinds="white", snr_db=5, seed=1):
    models = [filter_sweep.NOISES[kind] for kind in kinds.split()]
    return filter_sweep.noisy(clean, rate_hz, models, snr_db, np.random.default_rng(seed))
