"""Each published case: the figure given, our run of that method, our default, and NeuroKit2."""

import filter_data as data
import neurokit2
import numpy as np
from scipy import signal

from leadwire.dsp import denoise, measures, noise, signals
from leadwire.dsp.filters import classic

RATE_HZ = 1000
RECORDS = 20


def default(noisy, rate_hz):
    return denoise(noisy, rate_hz).samples


def unpooled(noisy, rate_hz):
    return denoise(noisy, rate_hz, pool=False).samples


def peer(noisy, rate_hz):
    return neurokit2.ecg_clean(noisy, sampling_rate=rate_hz)


def named(method, **settings):
    return lambda noisy, rate_hz: classic.apply(method, noisy, rate_hz, **settings).samples


def add_to(cleans, draw, snr_db):
    rng = np.random.default_rng(0)
    return [(clean, noise.add(clean, draw(len(clean), rng), snr_db)) for clean in cleans]


def snr_out_db(method, pairs, rate_hz=RATE_HZ):
    return np.mean([measures.snr_db(clean, method(noisy, rate_hz)) for clean, noisy in pairs])


def row(*cells):
    print("|", " | ".join(f"{c:.1f}" if isinstance(c, float) else str(c) for c in cells), "|")


def moving_average_cases(ecgs):
    channels, eeg_hz = data.eeg()
    eegs = [data.prepared(channels[i, :1600], eeg_hz, RATE_HZ) for i in data.EEG_TEST]
    quick_eegs = [data.prepared(channels[i, :1600], eeg_hz, 10_000) for i in data.EEG_TEST[:3]]
    harmonics = [signals.four_harmonics(1, 40_000)] * 3

    def dense(length, rng):
        return noise.impulsive(length, rng, 0.5)

    row("Case", "In", "Published", "average-mae (m)", "average", "Default", "Unpooled", "NeuroKit2")
    for name, cleans, rate_hz, draw, snr_db, published in [
        ("ECG, Gaussian", ecgs, RATE_HZ, noise.gaussian, 5, "14"),
        ("ECG, Gaussian", ecgs, RATE_HZ, noise.gaussian, 10, "20.3"),
        ("ECG, impulses, p = 0.25", ecgs, RATE_HZ, noise.impulsive, 5, "13 to 14.5"),
        ("ECG, impulses, p = 0.25", ecgs, RATE_HZ, noise.impulsive, 10, "18 to 19.5"),
        ("ECG, impulses, p = 0.5", ecgs, RATE_HZ, dense, 5, "13 to 14.5"),
        ("ECG, impulses, p = 0.5", ecgs, RATE_HZ, dense, 10, "18 to 19.5"),
        ("EEG, Gaussian", eegs, RATE_HZ, noise.gaussian, 5, "11"),
        ("EEG, impulses", eegs, RATE_HZ, noise.impulsive, 5, "11.3"),
        ("EEG, impulses, 10 kHz", quick_eegs, 10_000, noise.impulsive, 5, "18.3"),
        ("Four harmonics, 40 kHz", harmonics, 40_000, noise.gaussian, 5, "19.8"),
        ("Four harmonics, 40 kHz", harmonics, 40_000, noise.gaussian, 0, "14.8"),
    ]:
        pairs = add_to(cleans, draw, snr_db)
        runs = [classic.apply("average-mae", noisy, rate_hz) for _, noisy in pairs]
        agreed = np.mean(
            [measures.snr_db(p[0], r.samples) for p, r in zip(pairs, runs, strict=True)]
        )
        own = f"{agreed:.1f} ({np.median([run.width for run in runs]):.0f})"
        others = (
            snr_out_db(m, pairs, rate_hz) for m in (named("average"), default, unpooled, peer)
        )
        row(name, snr_db, published, own, *others)

    row("EEG, Gaussian: in", "Published rate for 12 dB out", "average-mae", "average", "Default")
    for snr_db, rate_hz in ((5, 2000), (0, 4000), (-5, 18_000)):
        cleans = [data.prepared(channels[i, :800], eeg_hz, rate_hz) for i in data.EEG_TEST[:3]]
        pairs = add_to(cleans, noise.gaussian, snr_db)
        methods = named("average-mae"), named("average"), default
        row(snr_db, rate_hz, *(snr_out_db(method, pairs, rate_hz) for method in methods))


def smoothers(ecgs):
    pairs = add_to(ecgs, noise.gaussian, 10)
    row("ECG, Gaussian, 10 dB in", "Out")
    for method in classic.methods.SMOOTHERS:
        row(method, snr_out_db(named(method), pairs))
    row("Rule", "db4 soft", "db4 hard", "db2 soft", "db2 hard")
    for method in classic.methods.RULES:
        variants = [named(method, wavelet=w, hard=h) for w in ("db4", "db2") for h in (False, True)]
        row(method, *(snr_out_db(variant, pairs) for variant in variants))


def wander():
    (recorded, _), rate_hz = data.record("noise", "bw")
    cleans = [
        data.prepared(data.record("mitdb", name)[0][0, : 60 * rate_hz], rate_hz, rate_hz)
        for name in data.MITDB_TEST
    ]

    def draw(length, rng):
        return noise.excerpt(recorded, rate_hz, length, rate_hz, rng)

    def error_by_band(method, clean, noisy):
        hz, power = signal.periodogram(method(noisy, rate_hz) - clean, rate_hz, "hann")
        bands = power[hz < 0.5], power[hz >= 0.5]
        return [10 * np.log10(band.sum() * hz[1] / clean.var()) for band in bands]

    levels = {snr_db: add_to(cleans, draw, snr_db) for snr_db in (10, 0, -10)}
    methods = {method: named(method) for method in classic.methods.HIGH_PASSES}
    row("Wander", "Out, 10 dB in", "0 dB in", "−10 dB in", "Error below 0.5 Hz", "Error above")
    for name, method in (methods | {"Default": default, "NeuroKit2": peer}).items():
        bands = np.mean([error_by_band(method, *pair) for pair in levels[0]], axis=0)
        row(name, *(snr_out_db(method, pairs, rate_hz) for pairs in levels.values()), *bands)


if __name__ == "__main__":
    lead_ii = data.lead_ii(data.LUDB_TEST[:RECORDS], RATE_HZ)
    moving_average_cases(lead_ii)
    smoothers(lead_ii)
    wander()
