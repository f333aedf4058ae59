"""What a link does to the bytes on it."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Faults:
    delay_s: float = 0.0  # one way
    kbit_per_s: float | None = None  # each way; None is unlimited
    corruption: float = 0.0  # chance that a byte is changed
    cut_every_s: float | None = None  # mean life of a connection before it is closed
    half_open_every_s: float | None = None  # or before it goes dead with neither end told


# Typical delays and rates. Faults come far more often than in the field, so that a run meets them.
PRESETS = {
    "clean": Faults(),
    "gprs": Faults(0.35, 30, 1e-5, cut_every_s=40, half_open_every_s=80),
    "3g": Faults(0.08, 380, 2e-6, cut_every_s=30, half_open_every_s=60),
    "satellite": Faults(0.35, 64, 5e-6, cut_every_s=60, half_open_every_s=120),
    "9.6k": Faults(0.15, 9.6, 5e-6, cut_every_s=120, half_open_every_s=240),
    "1.2k": Faults(0.15, 1.2, 1e-5, cut_every_s=240, half_open_every_s=480),
}
