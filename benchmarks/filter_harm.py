"""What `denoise` does to clean records, and to the rare events that a clinician must still see."""

from collections import defaultdict

import filter_data as data
import numpy as np
import wfdb
from public_data import DATA

from leadwire.dsp import denoise, measures, noise, signals

SNR_DB = 5
DRAWS = 10
P_WAVE, NO_P = signals.NORMAL_BEAT[:1], signals.NORMAL_BEAT[1:]


def annotations(folder, name, suffix, length):
    notes = wfdb.rdann(str(DATA / folder / name), suffix, sampto=length)
    return notes.sample, np.array(notes.symbol)


def height_and_st(samples, beats, rate_hz):
    """Each beat's QRS from peak to trough, and its ST level against the PR segment."""

    def around(start_s, stop_s):
        return samples[
            beats[:, None] + np.arange(round(start_s * rate_hz), round(stop_s * rate_hz))
        ]

    st = around(0.1, 0.12).mean(axis=1) - around(-0.08, -0.06).mean(axis=1)
    return np.ptp(around(-0.06, 0.06), axis=1), st


def clean_records():
    cases = [("mitdb", name, 0, "atr") for name in data.MITDB_TEST]
    cases += [("ludb", name, 1, "ii") for name in data.LUDB_TEST]
    moves = defaultdict(list)
    for folder, name, lead, suffix in cases:
        leads, rate_hz = data.record(folder, name)
        samples = leads[lead, : 60 * rate_hz]
        at, symbols = annotations(folder, name, suffix, len(samples))
        beats = at[
            np.isin(symbols, [*"NLRV/"]) & (at > rate_hz / 2) & (at < len(samples) - rate_hz / 2)
        ]
        before = height_and_st(samples, beats, rate_hz)
        after = height_and_st(denoise(samples, rate_hz).samples, beats, rate_hz)
        height = 100 * np.mean(np.abs(after[0] / before[0] - 1))
        moves[folder].append((height, 1000 * np.mean(np.abs(after[1] - before[1]))))
    for folder, rows in moves.items():
        (height, st), (worst_height, worst_st) = np.mean(rows, axis=0), np.max(rows, axis=0)
        print(
            f"clean {folder}: QRS height moves {height:.2f} % (worst record {worst_height:.2f}), "
            f"ST level {st:.1f} µV (worst {worst_st:.1f})"
        )


def filtered(clean, rate_hz, rng, pool):
    noisy = noise.add(clean, noise.gaussian(len(clean), rng), SNR_DB)
    return denoise(noisy, rate_hz, pool=pool).samples


def lone_ventricular_beats(rng, pool):
    """The correlation with the clean beat, for recorded beats with 5 s of normal ones each side."""
    found = []
    for name in data.MITDB_TEST:
        leads, rate_hz = data.record("mitdb", name)
        at, symbols = annotations("mitdb", name, "atr", leads.shape[1] - 5 * rate_hz)
        odd = at[symbols == "V"]
        lone = [beat for beat in odd if np.sum(abs(odd - beat) < 5 * rate_hz) == 1]
        for beat in [beat for beat in lone if beat > 5 * rate_hz][:5]:
            clean = data.prepared(
                leads[0, beat - 5 * rate_hz : beat + 5 * rate_hz], rate_hz, rate_hz
            )
            near = slice(round(4.8 * rate_hz), round(5.4 * rate_hz))
            found.append(
                measures.correlation(clean[near], filtered(clean, rate_hz, rng, pool)[near])
            )
    return np.array(found)


def events(rate_hz, rng, pool):
    """For each planted event, the share of the wave in question that is in the output."""
    length = 30 * rate_hz
    times = np.cumsum(rng.uniform(0.78, 0.84, 36))
    irregular = times[17] + np.cumsum(rng.uniform(0.45, 1.0, 15))

    def beats(at, waves=signals.NORMAL_BEAT):
        return signals.beats(length, rate_hz, at, waves)

    def share(clean, wave, present):
        error = filtered(clean, rate_hz, rng, pool) - clean
        return present + (error @ wave) / (wave @ wave)

    others, odd = beats(np.delete(times, 18)), times[18:19]
    st_shift = beats(times[15:20], [(0.12, 0.04, -0.1)])
    flutter = 0.03 * np.sin(np.cumsum(rng.uniform(0, 2, length)) * 2 * np.pi * 6 / rate_hz)
    flutter[: round(times[17] * rate_hz)] = 0
    fibrillation = beats(times[:18]) + beats(irregular, NO_P) + flutter
    return {
        "blocked P wave, kept": share(others + beats(odd, P_WAVE), beats(odd, P_WAVE), 1),
        "ST depression of 0.1 mV in 5 beats, kept": share(beats(times) + st_shift, st_shift, 1),
        "beat in a pause, invented": share(others, beats(odd), 0),
        "P wave in AF after sinus rhythm, invented": share(
            fibrillation, beats(irregular, P_WAVE), 0
        ),
        "P wave in one beat without, invented": share(
            others + beats(odd, NO_P), beats(odd, P_WAVE), 0
        ),
    }


if __name__ == "__main__":
    clean_records()
    for pool in (True, False):
        print(f"\nAt {SNR_DB} dB, pool={pool}")
        rng = np.random.default_rng(0)
        kept = lone_ventricular_beats(rng, pool)
        print(f"{len(kept)} lone ventricular beats: r {kept.mean():.3f}, lowest {kept.min():.3f}")
        for rate_hz in (360, 1000):
            draws = [events(rate_hz, rng, pool) for _ in range(DRAWS)]
            for name in draws[0]:
                shares = 100 * np.array([draw[name] for draw in draws])
                spread = f"{shares.min():.0f} to {shares.max():.0f}"
                print(f"{rate_hz:5} Hz  {name}: {shares.mean():.0f} % ({spread})")
        white = noise.gaussian(60_000, rng)
        left = denoise(white, 1000, pool=pool)
        print(f"pure noise: the tallest peak left is {abs(left.samples).max():.2f} σ")
