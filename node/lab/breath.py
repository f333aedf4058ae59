"""The harness that repeats a wheeze detector over many simulated draws."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from leadwire.dsp.breath.analysis import DETECTORS
from leadwire.dsp.breath.simulation import Breathing, Breaths, simulate
from leadwire.dsp.breath.sound import resample
from leadwire.dsp.findings import Episode
from leadwire.node.lab.confidence import binomial_interval

PITCHES_HZ = (150, 1000)
PITCH_TOLERANCE = 0.1
LEAST_OVERLAP_S = 0.05


@dataclass(frozen=True)
class Setting:
    """What each draw is. Without `fixed_pitch`, each has its own pitch from PITCHES_HZ."""

    breathing: Breathing
    seconds: float = 10.0
    rate_hz: float = 8000.0
    fixed_pitch: bool = False

    def draw(self, tone_db: float | None, seed: int, number: int) -> tuple[Breaths, float]:
        """A sound and the pitch of its wheeze. Every level gets the same breaths and pitches."""
        rng = np.random.default_rng([seed, number])
        pitch_hz = self.breathing.pitch_hz if self.fixed_pitch else rng.uniform(*PITCHES_HZ)
        breathing = replace(self.breathing, wheeze_db=tone_db, pitch_hz=pitch_hz)
        return simulate(breathing, self.seconds, self.rate_hz, rng), pitch_hz


@dataclass(frozen=True)
class Point:
    """One detector at one level. False alarms are counted on as many draws with no tone."""

    method: str
    tone_db: float
    draws: int
    hit_rate: float
    hit_interval: tuple[float, float]
    false_alarm_rate: float
    false_alarm_interval: tuple[float, float]


def trial(
    setting: Setting, method: str, levels_db: Sequence[float], draws: int, seed: int
) -> list[Point]:
    """A hit is a wheeze reported at the right time and pitch; any without a tone is false."""

    def count(tone_db: float | None) -> int:
        found = 0
        for number in range(draws):
            breaths, pitch_hz = setting.draw(tone_db, seed, number)
            episodes = DETECTORS[method](resample(breaths.sound, breaths.rate_hz))
            found += any(tone_db is None or _is_hit(each, breaths, pitch_hz) for each in episodes)
        return found

    def share(events: int) -> tuple[float, tuple[float, float]]:
        return events / draws, binomial_interval(events, draws)

    false_alarms = share(count(None))
    return [Point(method, db, draws, *share(count(db)), *false_alarms) for db in levels_db]


def _is_hit(episode: Episode, breaths: Breaths, pitch_hz: float) -> bool:
    overlaps_s = np.diff(np.clip(breaths.out_s, episode.start_s, episode.end_s))
    on_pitch = abs((episode.pitch_hz or 0) / pitch_hz - 1) <= PITCH_TOLERANCE
    return on_pitch and bool((overlaps_s >= LEAST_OVERLAP_S).any())
