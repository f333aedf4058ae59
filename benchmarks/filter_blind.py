"""The gain of `denoise` under each noise, and how good its blind estimates are."""

import filter_data as data
import numpy as np

from leadwire.dsp import denoise, measures
from leadwire.dsp.filters import moving_average, optimal_average
from leadwire.node.lab.filter_sweep import NOISES, noisy

CASES = (
    ("white", 20),
    ("white", 10),
    ("white", 5),
    ("white", -5),
    ("impulsive", 5),
    ("mains50 white", 1),
    ("mains60 wander impulsive white", 0),
)


def pairs(cleans, rate_hz, kinds, snr_db):
    rng = np.random.default_rng(1)
    models = [NOISES[kind] for kind in kinds.split()]
    return [(clean, noisy(clean, rate_hz, models, snr_db, rng)) for clean in cleans]


def gains(cleans, rate_hz):
    for kinds, snr_db in CASES:
        cells = []
        for pool in (True, False):
            rows = []
            for clean, heard in pairs(cleans, rate_hz, kinds, snr_db):
                done = denoise(heard, rate_hz, pool=pool)
                true_db = measures.snr_db(clean, done.samples)
                rows.append((true_db - snr_db, abs(done.snr_out_db - true_db)))
            (gain_db, miss_db), least_db = np.mean(rows, axis=0), min(rows)[0]
            cells.append(
                f"gain {gain_db:.1f} (least {least_db:.1f}), estimate off by {miss_db:.1f}"
            )
        print(f"  {kinds}, {snr_db} dB: {cells[0]}; unpooled {cells[1]}")


def width_loss(cleans, rate_hz):
    for snr_db in (-5, 0, 5, 10, 20):
        losses = [
            max(measures.snr_db(clean, moving_average(heard, m)) for m in range(1, 100))
            - measures.snr_db(clean, optimal_average(heard))
            for clean, heard in pairs(cleans, rate_hz, "white", snr_db)
        ]
        print(f"  blind m at {snr_db} dB: {np.mean(losses):.2f} dB under the best m")


if __name__ == "__main__":
    holter = [data.record("mitdb", name)[0][0, :10_800] for name in data.MITDB_TEST]
    channels, eeg_hz = data.eeg()
    for title, rate_hz, cleans in (
        ("LUDB, first 20", 1000, data.lead_ii(data.LUDB_TEST[:20], 1000)),
        ("LUDB, next 20", 1000, data.lead_ii(data.LUDB_TEST[20:], 1000)),
        ("MIT-BIH, 30 s", 360, [data.prepared(lead, 360, 360) for lead in holter]),
        ("EEG", 160, [data.prepared(channels[i, :3200], eeg_hz, 160) for i in data.EEG_TEST]),
    ):
        print(f"{title}, {rate_hz} Hz")
        gains(cleans, rate_hz)
        width_loss(cleans, rate_hz)
