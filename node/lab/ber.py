"""Error rates of the real modem in a channel. The receiver is given only the noisy samples."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from leadwire.codecs import modem
from leadwire.codecs.modem import air, message, profiles
from leadwire.codecs.modem.profiles import SOUND_RATE_HZ, Profile
from leadwire.codecs.modem.receiver.search import Mark, find_marks
from leadwire.codecs.modem.schemes import Scheme
from leadwire.dsp.arrays import Floats
from leadwire.dsp.channel import transmit
from leadwire.dsp.errors import FormatError, SignalError
from leadwire.node.lab import ber_theory
from leadwire.node.lab.confidence import binomial_interval

BURST_BITS = 16_384  # as many as a payload of 1 kB takes
FEWEST_BURSTS = 8  # so that their spread shows whether errors come in clusters
MOST_LEAD_IN_S = 0.05  # of noise alone, so the receiver has to find each burst


@dataclass(frozen=True)
class Level:
    """A level of noise, stated per sample or per bit."""

    db: float
    per_sample: bool

    def snr_and_ebn0_db(self, samples_per_bit: float) -> tuple[float, float]:
        gain_db = 10 * math.log10(samples_per_bit / 2)
        return (self.db, self.db + gain_db) if self.per_sample else (self.db - gain_db, self.db)


@dataclass(frozen=True)
class Point:
    """One scheme at one level. It counts bits if it is uncoded, and payloads if it is coded."""

    scheme: str
    snr_db: float
    ebn0_db: float
    samples_per_bit: float
    bits_per_s: float
    trials: int
    errors: int
    error_rate: float
    interval: tuple[float, float]  # 95 %
    theory: float | None = None
    loss_db: float | None = None
    published: float | None = None
    missed_bursts: int | None = None  # not found at all; half of their bits count as errors
    wrong_payloads: int | None = None  # returned with other bytes than were sent


def profile_for(scheme: Scheme, samples_per_bit: int) -> Profile:
    pace = samples_per_bit * scheme.bits_per_symbol
    fewest, most = profiles.FEWEST_SAMPLES_PER_SYMBOL, profiles.MOST_SAMPLES_PER_SYMBOL
    if pace % 1 or not fewest <= pace <= most:
        raise SignalError(
            f"{scheme.name} cannot take {samples_per_bit} samples per bit; give "
            f"{'an even' if scheme.bits_per_symbol < 1 else 'a'} number from "
            f"{math.ceil(fewest / scheme.bits_per_symbol)} to {most / scheme.bits_per_symbol:g}"
        )
    return profiles.paced(int(pace))


def uncoded(
    scheme: Scheme,
    level: Level,
    *,
    channel: str = "gaussian",
    samples_per_bit: int = 12,
    enough_errors: int = 200,
    most_bits: int = 1_000_000,
    seed: int = 0,
) -> Point:
    """The bit error rate with no error correction. Eb leaves out the marks and pilots."""
    rng = np.random.default_rng(seed)
    profile = profile_for(scheme, samples_per_bit)
    snr_db, ebn0_db = level.snr_and_ebn0_db(samples_per_bit)
    errors: list[int] = []
    missed = 0
    while len(errors) * BURST_BITS < most_bits and (
        sum(errors) < enough_errors or len(errors) < FEWEST_BURSTS
    ):
        bits = rng.integers(2, size=BURST_BITS, dtype=np.uint8)
        noisy = _through(air.send(bits, scheme, profile, SOUND_RATE_HZ), channel, snr_db, rng)
        soft = _first_reading(noisy, profile)
        missed += soft is None
        errors.append(BURST_BITS // 2 if soft is None else int(np.sum((soft < 0) != bits)))
    trials = len(errors) * BURST_BITS
    rate, gaussian = sum(errors) / trials, channel == "gaussian"
    return Point(
        scheme.name,
        snr_db,
        ebn0_db,
        samples_per_bit,
        bits_per_s=SOUND_RATE_HZ / samples_per_bit,
        trials=trials,
        errors=sum(errors),
        error_rate=rate,
        interval=_clustered_interval(errors),
        theory=ber_theory.theoretical_rate(scheme, channel, ebn0_db),
        loss_db=ber_theory.loss_db(scheme, ebn0_db, rate) if gaussian else None,
        published=ber_theory.published_rate(scheme, snr_db) if gaussian else None,
        missed_bursts=missed,
    )


def coded(
    scheme: Scheme,
    level: Level,
    *,
    channel: str = "gaussian",
    profile: Profile = profiles.WIDE,
    payload_bytes: int = 1000,
    payloads: int = 100,
    seed: int = 0,
) -> Point:
    """The share of payloads that do not come back. Eb is of the whole sound, per payload bit."""
    rng = np.random.default_rng(seed)
    samples = message.sound_length(bytes(payload_bytes), scheme.name, profile, SOUND_RATE_HZ)
    samples_per_bit = samples / (8 * payload_bytes)
    snr_db, ebn0_db = level.snr_and_ebn0_db(samples_per_bit)
    lost = wrong = 0
    for _ in range(payloads):
        payload = rng.bytes(payload_bytes)
        noisy = _through(modem.modulate(payload, scheme.name, profile), channel, snr_db, rng)
        try:
            wrong += modem.demodulate(noisy, SOUND_RATE_HZ).payload != payload
        except FormatError:
            lost += 1
    return Point(
        scheme.name,
        snr_db,
        ebn0_db,
        samples_per_bit,
        bits_per_s=SOUND_RATE_HZ / samples_per_bit,
        trials=payloads,
        errors=lost + wrong,
        error_rate=(lost + wrong) / payloads,
        interval=binomial_interval(lost + wrong, payloads),
        wrong_payloads=wrong,
    )


def _through(sound: Floats, channel: str, snr_db: float, rng: Generator) -> Floats:
    """After a random wait. The SNR is that of the sound itself, not thinned by the wait."""
    waited = np.pad(sound, (int(rng.uniform(0, MOST_LEAD_IN_S) * SOUND_RATE_HZ), 0))
    thinning_db = 10 * math.log10(len(waited) / len(sound))
    return transmit(waited, SOUND_RATE_HZ, channel, snr_db - thinning_db, rng)


def _first_reading(noisy: Floats, profile: Profile) -> Floats | None:
    for mark in find_marks(noisy, profile, SOUND_RATE_HZ, 0):
        if isinstance(mark, Mark) and mark.header.bits == BURST_BITS:
            return next(air.readings(noisy, profile, SOUND_RATE_HZ, [mark]))
    return None


def _clustered_interval(errors: list[int]) -> tuple[float, float]:
    """Errors in a fade come together, so they count for as few as the bursts' spread implies."""
    mean = sum(errors) / len(errors)
    binomial = mean * (1 - mean / BURST_BITS)
    cluster = max(1.0, float(np.var(errors, ddof=1)) / binomial) if errors[1:] and mean else 1.0
    return binomial_interval(
        round(sum(errors) / cluster), round(len(errors) * BURST_BITS / cluster)
    )
