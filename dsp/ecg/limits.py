"""The limits at which a rhythm becomes an episode."""

import math
from dataclasses import asdict, dataclass

from leadwire.dsp.errors import SignalError


@dataclass(frozen=True)
class Limits:
    """The defaults are those usual on an adult's bedside monitor."""

    bradycardia_bpm: float = 50.0
    tachycardia_bpm: float = 120.0
    pause_s: float = 2.0
    asystole_s: float = 4.0
    vt_bpm: float = 100.0
    vt_beats: int = 3

    def __post_init__(self) -> None:
        for name, value in asdict(self).items():
            if not (math.isfinite(value) and value > 0):
                raise SignalError(f"the limit {name} must be above 0, not {value}")
        if self.bradycardia_bpm >= self.tachycardia_bpm:
            raise SignalError("the bradycardia limit must be below the tachycardia limit")
        if not 1 <= self.pause_s <= self.asystole_s:
            raise SignalError("the pause limit must be from 1 s up to the asystole limit")
        if self.vt_beats < 3:
            raise SignalError("ventricular tachycardia takes 3 beats or more; raise that limit")
