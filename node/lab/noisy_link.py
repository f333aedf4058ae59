"""A simulation: each frame passes the modem and noise in this process, and takes no time."""

import math
from dataclasses import asdict, dataclass

import numpy as np

from leadwire.codecs.modem import air, blocks, burst, carrier, profiles
from leadwire.codecs.modem.profiles import SOUND_RATE_HZ
from leadwire.codecs.modem.schemes import Scheme, scheme_named
from leadwire.dsp.channel import transmit
from leadwire.dsp.errors import SignalError

# The energy that tells a coded bit's two values apart, over the noise density. Long codes give way
# at -1.9 dB, and the shortest need this much to get through nine times in ten.
WORKING_POINT_DB = -0.6
CLEANEST_DB = 200.0  # float32 holds no fainter noise


@dataclass
class LinkStats:
    frames: int = 0
    raw_bits: int = 0  # of the bursts that were found, before error correction
    raw_bit_errors: int = 0
    repaired: int = 0  # frames that came through whole although bits of them were wrong
    lost: int = 0
    air_time_s: float = 0.0

    def as_dict(self) -> dict[str, float]:
        return asdict(self)


class NoisyLink:
    """Modulates, adds noise at `snr_db` per sample, and demodulates, as fast as that SNR allows.

    Both ends are tuned to one baud rate. The receiver finds all else from the samples.
    """

    def __init__(self, scheme: str, snr_db: float, seed: int = 0) -> None:
        self.scheme = scheme_named(scheme)
        self.snr_db = snr_db
        self.profile = profiles.paced(_samples_per_symbol(self.scheme, snr_db))
        self.stats = LinkStats()
        self._rng = np.random.default_rng(seed)

    def carry(self, frame: bytes) -> bytes | None:
        """The frame as the far end has it, or None if the code could not repair it."""
        errors_before = self.stats.raw_bit_errors
        heard = [block for sent in blocks.split(frame) if (block := self._carry_block(sent))]
        pieces = {block.index: block.piece for block in heard}
        arrived = blocks.join(heard[0].label, pieces) if heard else None
        self.stats.frames += 1
        self.stats.lost += arrived is None
        self.stats.repaired += arrived is not None and self.stats.raw_bit_errors > errors_before
        return arrived

    def describe(self) -> str:
        bit_rate = self.profile.baud * self.scheme.bits_per_symbol / 2
        ebn0_db = self.snr_db + 10 * math.log10(SOUND_RATE_HZ / bit_rate / 2)
        return (
            f"{self.scheme.name} at {bit_rate:.0f} bit/s with a rate 1/2 code, "
            f"SNR {self.snr_db:g} dB per sample, Eb/N0 {ebn0_db:.1f} dB"
        )

    def describe_air_time(self, signal_s: float) -> str:
        air_s = self.stats.air_time_s
        verdict = "; a real line this slow would fall behind" if air_s > signal_s else ""
        return f"simulated: {air_s:.1f} s on the air for {signal_s:.1f} s of signal{verdict}"

    def _carry_block(self, block: blocks.Block) -> blocks.Block | None:
        bits = burst.protect(block)
        sound = air.send(bits, self.scheme, self.profile, SOUND_RATE_HZ)
        self.stats.air_time_s += len(sound) / SOUND_RATE_HZ
        noisy = transmit(sound, SOUND_RATE_HZ, "gaussian", min(self.snr_db, CLEANEST_DB), self._rng)
        for heard in air.listen(noisy, self.profile, SOUND_RATE_HZ):
            if isinstance(heard, air.Heard) and len(heard.raw) == len(bits):
                self.stats.raw_bits += len(bits)
                self.stats.raw_bit_errors += int(np.count_nonzero(heard.raw != bits))
                return heard.block
        return None


def _samples_per_symbol(scheme: Scheme, snr_db: float) -> int:
    if not math.isfinite(snr_db):
        raise SignalError(f"the SNR must be a number of dB, not {snr_db}")
    one_sample_db = WORKING_POINT_DB - 10 * math.log10(scheme.bit_energy / 2)
    lowest_db = one_sample_db - 10 * math.log10(profiles.MOST_SAMPLES_PER_SYMBOL)
    if snr_db < lowest_db:
        raise SignalError(
            f"no bit rate of {scheme.name} gets through at an SNR of {snr_db:g} dB; "
            f"give {math.ceil(lowest_db * 10) / 10:g} dB or more"
        )
    needed = math.ceil(10 ** ((one_sample_db - snr_db) / 10))
    return carrier.fast_length(max(needed, profiles.FEWEST_SAMPLES_PER_SYMBOL))
