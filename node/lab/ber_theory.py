"""What the bit error rates should be, and what has been published."""

import math

from scipy.special import erfc, erfcinv

from leadwire.codecs.modem.schemes import Scheme

# By SNR per sample, in Gaussian noise, at a number of samples per bit that was not stated.
PUBLISHED_SNR_DB = (-12.0, -10.0, -8.0, -6.0, -4.0)
PUBLISHED = {
    "ask": (0.25, 0.15, 0.15, 0.10, 0.05),
    "fsk": (0.30, 0.25, 0.15, 0.10, 0.10),
    "psk": (0.20, 0.15, 0.10, 0.10, 0.05),
    "filtered-ask": (0.10, 0.05, 0.05, 0.05, 0.01),  # the last is given as "under 0.01"
}


def published_rate(scheme: Scheme, snr_db: float) -> float | None:
    return dict(zip(PUBLISHED_SNR_DB, PUBLISHED.get(scheme.name, ()), strict=False)).get(snr_db)


def theoretical_rate(scheme: Scheme, channel: str, ebn0_db: float) -> float | None:
    """The rate of a coherent receiver that is told the channel, where there is a formula for it."""
    useful = _useful_share(scheme) * 10 ** (ebn0_db / 10)
    if channel == "gaussian":
        return float(erfc(math.sqrt(useful)) / 2)
    if channel == "fading":
        return (1 - math.sqrt(useful / (1 + useful))) / 2
    return None


def loss_db(scheme: Scheme, ebn0_db: float, error_rate: float) -> float | None:
    """How much less Eb/N0 theory needs for this error rate in Gaussian noise."""
    if not 0 < error_rate < 0.5:
        return None
    return ebn0_db - 10 * math.log10(erfcinv(2 * error_rate) ** 2 / _useful_share(scheme))


def _useful_share(scheme: Scheme) -> float:
    """Of a bit's energy: all for PSK, and half for ASK and FSK, whose other half is carrier."""
    return scheme.bit_energy * scheme.bits_per_symbol
