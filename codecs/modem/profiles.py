"""Where a sound lies in the spectrum, and how fast its symbols come."""

from dataclasses import dataclass

from leadwire.dsp.errors import SignalError

ROLL_OFF = 0.25  # of the root-raised-cosine pulse: 2400 baud then fills 300-3300 Hz
SOUND_RATE_HZ = 48_000


@dataclass(frozen=True)
class Profile:
    name: str
    baud: float
    carrier_hz: float

    @property
    def band_hz(self) -> tuple[float, float]:
        half = self.baud * (1 + ROLL_OFF) / 2
        return self.carrier_hz - half, self.carrier_hz + half

    def fits(self, rate_hz: float) -> bool:
        return 2 * self.band_hz[1] <= rate_hz


WIDE = Profile("wide", baud=8000, carrier_hz=6000)
TELEPHONE = Profile("telephone", baud=2400, carrier_hz=1800)
PROFILES = {profile.name: profile for profile in (WIDE, TELEPHONE)}

FEWEST_SAMPLES_PER_SYMBOL = 3  # with fewer, the band passes half the sampling rate
MOST_SAMPLES_PER_SYMBOL = 512  # a burst then lasts six minutes and its samples fill 70 MB


def paced(samples_per_symbol: int) -> Profile:
    """A profile of the lab. Its carrier never sinks into the mains hum, however slow it is."""
    if not FEWEST_SAMPLES_PER_SYMBOL <= samples_per_symbol <= MOST_SAMPLES_PER_SYMBOL:
        raise SignalError(
            f"a symbol takes {FEWEST_SAMPLES_PER_SYMBOL} to {MOST_SAMPLES_PER_SYMBOL} samples, "
            f"not {samples_per_symbol}; choose another number of samples per bit"
        )
    baud = SOUND_RATE_HZ / samples_per_symbol
    carrier_hz = max(baud * WIDE.carrier_hz / WIDE.baud, TELEPHONE.carrier_hz)
    return Profile(f"{samples_per_symbol} samples a symbol", baud, carrier_hz)
