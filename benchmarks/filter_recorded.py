"""`denoise` on recorded muscle noise and electrode motion: its gain, its estimate, and its harm.

The records, and the minutes of noise, are those that training leaves out.
"""

import csv

import filter_data as data
import numpy as np
import wfdb
from filter_harm import annotations, height_and_st
from public_data import DATA
from scipy import signal

from leadwire.dsp import denoise, measures, noise
from leadwire.dsp.filters.samples import running_mean

NOISES = {"muscle": "ma", "motion": "em"}
OFF_DB = 6


def heard(clean, rate_hz, kind, number, snr_db):
    """With noise from one of minutes 2, 4 ... 24."""
    first = 43_200 * (number % 12 + 1)
    part = wfdb.rdrecord(str(DATA / "noise" / NOISES[kind]), first, first + 21_600, [number % 2])
    drawn = signal.resample_poly(part.p_signal[:, 0], round(rate_hz), 360, padtype="line")
    return noise.add(clean, drawn[: len(clean)] - drawn[: len(clean)].mean(), snr_db)


def gains(title, cleans, rate_hz, levels_db, pool=True):
    fixed = signal.butter(4, (0.67, 40), "bandpass", fs=rate_hz, output="sos")
    for kind in NOISES:
        for snr_db in levels_db:
            rows = []
            for number, clean in enumerate(cleans):
                noisy = heard(clean, rate_hz, kind, number, snr_db)
                done = denoise(noisy, rate_hz, pool=pool)
                true_db, fixed_db = (
                    measures.snr_db(clean, each - (each - clean).mean())
                    for each in (done.samples, signal.sosfiltfilt(fixed, noisy))
                )
                rows.append((true_db - snr_db, true_db - fixed_db, done.snr_out_db - true_db))
            gain_db, over_db, miss_db = np.transpose(rows)
            print(
                f"{title}, {kind} at {snr_db} dB: gain {gain_db.mean():.1f}, over 0.67-40 Hz "
                f"{over_db.mean():.1f} (least {over_db.min():.1f}); "
                f"estimate {miss_db.mean():+.1f}, off by over {OFF_DB} dB "
                f"in {np.sum(abs(miss_db) > OFF_DB)} of {len(rows)}"
            )


def share(clean, got):
    """How much of a wave is in the output."""
    clean = clean - clean.mean()
    return 100 * (got @ clean) / (clean @ clean)


def spread(shares):
    return f"{np.mean(shares):.0f} % (least {np.min(shares):.0f}, of {len(shares)})"


def ventricular_rhythms():
    """Each 4 s of fibrillation, flutter and tachycardia, which look most like motion."""
    kept = {"no noise": [], **{f"{kind} at 6 dB": [] for kind in NOISES}}
    for number, (lead, rate_hz) in enumerate(data.ventricular_rhythms(training=False)):
        clean = data.prepared(lead[: round(30 * rate_hz)], rate_hz, rate_hz)
        variants = [clean, *(heard(clean, rate_hz, kind, number, 6) for kind in NOISES)]
        size = round(4 * rate_hz)
        for shares, noisy in zip(kept.values(), variants, strict=True):
            got = denoise(noisy, rate_hz, pool=False).samples
            starts = range(size, len(clean) - size, size)
            shares += [share(clean[at : at + size], got[at : at + size]) for at in starts]
    for name, shares in kept.items():
        print(f"ventricular rhythms, {name}: kept {spread(shares)};", end=" ")
        print(f"under half in {np.sum(np.array(shares) < 50)}")


def beats(cleans):
    """Normal and ventricular beats, and the ST level, beside the fixed filter."""
    fixed = signal.butter(4, (0.67, 40), "bandpass", fs=360, output="sos")
    for kind in NOISES:
        odd, moves = [], []
        for number, (name, clean) in enumerate(zip(data.MITDB_TEST, cleans, strict=True)):
            noisy = heard(clean, 360, kind, number, 6)
            got = denoise(noisy, 360, pool=False).samples
            at, symbols = annotations("mitdb", name, "atr", len(clean) - 180)
            wide = at[(symbols == "V") & (at > 180)]
            odd += [share(clean[b - 36 : b + 36], got[b - 36 : b + 36]) for b in wide]
            usual = at[np.isin(symbols, [*"NLR/"]) & (at > 180)]
            height, st = height_and_st(clean, usual, 360)
            for each in (got, signal.sosfiltfilt(fixed, noisy)):
                after = height_and_st(each, usual, 360)
                error = 1000 * (after[1] - st)
                moves.append(
                    (100 * np.mean(after[0] / height), abs(error).mean(), abs(error.mean()))
                )
        print(f"{kind} at 6 dB: ventricular beats kept {spread(odd)}")
        for name, rows in (("default", moves[::2]), ("0.67-40 Hz", moves[1::2])):
            (height, st, bias), worst = np.mean(rows, axis=0), np.max(rows, axis=0)[2]
            print(
                f"  {name}: QRS height {height:.0f} %, a beat's ST level off by {st:.0f} µV, "
                f"a record's by {bias:.0f} (worst {worst:.0f})"
            )


def atrial_waves():
    """What is kept from 3.5 to 9 Hz between the beats of flutter and AF, as they were recorded."""
    with (DATA / "chapman" / "labels.csv").open() as file:
        names = [row["record"] for row in csv.DictReader(file) if row["rhythm"] in ("AF", "AFIB")]
    band = signal.butter(2, (3.5, 9), "bandpass", fs=500, output="sos")
    for pool in (True, False):
        kept = []
        for v1 in (data.record("chapman", name)[0][6] for name in names):
            before, after = signal.sosfiltfilt(band, [v1, denoise(v1, 500, pool=pool).samples])
            steep = running_mean(np.gradient(running_mean(v1, 9)) ** 2, 120)
            between = steep < np.median(steep)
            kept.append(share(before[between], after[between]))
        print(f"atrial waves in V1, pool={pool}: kept {spread(kept)};", end=" ")
        print(f"under 70 % in {np.sum(np.array(kept) < 70)}")


def holter(lead):
    minutes = (data.record("mitdb", name)[0][lead, :21_600] for name in data.MITDB_TEST)
    return [data.prepared(each, 360, 360) for each in minutes]


if __name__ == "__main__":
    gains("MIT-BIH, first lead", holter(0), 360, (0, 6, 18))
    gains("The same, unpooled", holter(0), 360, (0, 6, 18), pool=False)
    gains("MIT-BIH, second lead", holter(1), 360, (6,))
    gains("LUDB, 10 s at 500 Hz", data.lead_ii(data.LUDB_TEST[:24], 500), 500, (0, 6, 18))
    beats(holter(0))
    ventricular_rhythms()
    atrial_waves()
