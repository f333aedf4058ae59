"""The rate controller beside a fixed 1 kHz: MIT-BIH records, 40 s each clean, noisy and clean."""

import logging
from statistics import fmean

from public_data import DATA

from leadwire.codecs import files
from leadwire.node.lab.rate import experiment

CASES = [("converter", 5), ("converter", 0), ("converter", -5), ("in-band", 0), ("averaging", -10)]
SECONDS = 120


def main():
    logging.disable(logging.WARNING)
    recordings = [files.read(path) for path in sorted((DATA / "mitdb").glob("*.hea"))[::2]]
    recordings = [one.cut(0, round(SECONDS * one.rate_hz)) for one in recordings]
    print(f"{len(recordings)} records. Means, with the worst record in brackets.")
    print(
        "| Noise | Rates reached, Hz | Settled in 15 s, up and down | SNR out, dB | at 1 kHz |"
        " Samples a second, noisy | clean again |"
    )
    for case, snr_db in CASES:
        steps = [
            experiment(one, [None, snr_db, None], step_s=SECONDS // 3, case=case, seed=seed).steps
            for seed, one in enumerate(recordings)
        ]
        _, noisy, again = zip(*steps, strict=True)
        rates_hz = [step.rate_hz for step in noisy]
        cells = [
            f"{case}, {snr_db} dB",
            f"{min(rates_hz)} to {max(rates_hz)}",
            " and ".join(str(sum(s.settled_s <= 15 for s in way)) for way in (noisy, again)),
            mean_and_worst([step.snr_out_db for step in noisy]),
            mean_and_worst([step.fixed_snr_out_db for step in noisy]),
            *(f"{fmean(s.samples for s in way) * 3 / SECONDS:.0f}" for way in (noisy, again)),
        ]
        print("|", " | ".join(cells), "|", flush=True)


def mean_and_worst(values):
    return f"{fmean(values):.1f} ({min(values):.1f})"


if __name__ == "__main__":
    main()
