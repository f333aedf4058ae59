"""The modem's error rates: `python benchmarks/modem_errors.py [PART ...]`."""

import sys

import numpy as np

from leadwire.codecs import modem
from leadwire.codecs.modem import air
from leadwire.codecs.modem.profiles import PROFILES, SOUND_RATE_HZ
from leadwire.codecs.modem.schemes import SCHEMES
from leadwire.node.lab import ber, ber_theory
from leadwire.node.lab.ber import Level

# The Eb/N0 at which PSK's theory gives 1e-1, 1e-2, 1e-3 and 1e-4. ASK and FSK need 3.01 dB more.
DECADES_DB = (-0.86, 4.32, 6.79, 8.40)


def theory():
    print("Loss against theory in dB at 1e-1, 1e-2, 1e-3 and 1e-4; 12 samples per bit")
    for seed, (name, scheme) in enumerate(SCHEMES.items()):
        extra_db = 0 if name.endswith("psk") else 3.01
        points = [
            ber.uncoded(
                scheme, Level(db + extra_db, False), enough_errors=500, most_bits=10**7, seed=seed
            )
            for db in DECADES_DB
        ]
        print(f"{name:13}", *(f"{point.loss_db:6.2f}" for point in points))


def published():
    print("Published rate / ours at 12 / ours at 64 samples per bit:", *ber_theory.PUBLISHED)
    for snr_db in ber_theory.PUBLISHED_SNR_DB:
        cells = []
        for name in ber_theory.PUBLISHED:
            short, long = (
                ber.uncoded(
                    SCHEMES[name], Level(snr_db, True), samples_per_bit=n, most_bits=250_000
                )
                for n in (12, 64)
            )
            cells.append(f"{short.published:.2f} / {short.error_rate:.3f} / {long.error_rate:.2g}")
        print(
            f"{snr_db:g} dB", f"Eb/N0 {short.ebn0_db:.1f} / {long.ebn0_db:.1f}", *cells, sep=" | "
        )


def coded():
    for db, payloads in ((1.25, 200), (1.5, 500), (1.75, 1000), (2, 1000), (3.5, 1000)):
        report("psk", db, payloads=payloads)
    report("psk", 2, profile=modem.TELEPHONE)
    for name, db in (("qpsk", 2.25), ("ask", 5), ("fsk", 5), ("filtered-ask", 5.25)):
        report(name, db)


def channels():
    for channel, db in (("impulsive", 1), ("mains", 2), ("dropouts", 6), ("fading", 10)):
        report("psk", db, channel=channel)


def noise():
    rng = np.random.default_rng(0)
    found = 0
    for _ in range(60):
        minute = rng.standard_normal(60 * SOUND_RATE_HZ, np.float32)
        found += sum(len([*air.listen(minute, each, SOUND_RATE_HZ)]) for each in PROFILES.values())
    print(f"An hour of noise: {found} marks found")


def report(name, ebn0_db, payloads=200, channel="gaussian", profile=modem.WIDE):
    point = ber.coded(
        SCHEMES[name], Level(ebn0_db, False), payloads=payloads, channel=channel, profile=profile
    )
    print(
        f"{name}, {profile.name}, {channel}, Eb/N0 {ebn0_db} dB: {point.errors} of {payloads} lost "
        f"(at most {point.interval[1]:.2%}), {point.wrong_payloads} wrong"
    )


if __name__ == "__main__":
    parts = {part.__name__: part for part in (theory, published, coded, channels, noise)}
    for name in sys.argv[1:] or parts:
        parts[name]()
