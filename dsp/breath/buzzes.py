"""Low-pitched wheezes. An airway that flutters under 110 times a second is heard as a buzz, and
recorded as a train of like pulses. Crackles are pulses too, but neither alike nor evenly spaced.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import ndimage, signal

from leadwire.dsp.arrays import Floats, Integers
from leadwire.dsp.breath.sound import RATE_HZ
from leadwire.dsp.breath.whitening import Whitened
from leadwire.dsp.findings import Episode

BAND_HZ = (300, 900)  # where a pulse rises most above the heart and the breath
CLOSEST, FARTHEST = RATE_HZ // 110, RATE_HZ // 24  # samples from one pulse to the next
HALF_PULSE, SHIFT = 16, 3  # samples compared, and how far one pulse may slide against another
SHARP_DB = 12.0  # a pulse that stands this far above its surroundings is as sharp as can be
STEADY_SHARE, STEADY_MARGIN_DB = 0.15, 3.0  # pulses that never stop are mains buzz
NEUTRAL = 1.1  # likeness plus sharpness, each up to 1, at which a link counts for nothing
UNEVEN_COST = 6.0  # times the squared log ratio of successive intervals
SKIP_COST = 0.1  # for stepping over a stray pulse


@dataclass(frozen=True)
class Train:
    evidence: float
    pulses: tuple[int, ...]


def pulse_trains(sound: Whitened) -> list[Train]:
    """For each pair of neighbouring pulses, the best train that ends with them."""
    band = sound.band(*BAND_HZ, 180)
    pulses, sharpness = _pulses(band)
    likeness = {step: _likeness(band, pulses, step) for step in (1, 2)}
    at = pulses.tolist()
    ending: list[list[Train]] = [[] for _ in at]
    for last in range(len(at)):
        for step in range(1, min(last, 2) + 1):
            first = last - step
            interval = at[last] - at[first]
            gain = likeness[step][first] + min(sharpness[first], sharpness[last])
            gain -= NEUTRAL + SKIP_COST * (step - 1)
            if not CLOSEST <= interval <= FARTHEST:
                continue
            best = Train(gain, (at[first], at[last]))
            for train in ending[first]:
                uneven = math.log(interval / (train.pulses[-1] - train.pulses[-2])) ** 2
                evidence = train.evidence + gain - UNEVEN_COST * uneven
                if evidence > best.evidence:
                    best = Train(evidence, (*train.pulses, at[last]))
            if best.evidence > 0:
                ending[last].append(best)
    return [train for trains in ending for train in trains]


def find_buzzes(trains: list[Train], least: float) -> list[Episode]:
    """The best trains with `least` evidence or more, none overlapping another."""
    kept: list[Episode] = []
    for train in sorted(trains, key=lambda train: -train.evidence):
        start_s, end_s = train.pulses[0] / RATE_HZ, train.pulses[-1] / RATE_HZ
        if train.evidence < least:
            break
        if all(end_s < other.start_s or other.end_s < start_s for other in kept):
            pitch_hz = RATE_HZ / float(np.median(np.diff(train.pulses)))
            kept.append(Episode("wheeze", start_s, end_s, pitch_hz))
    return kept


def _pulses(band: Floats) -> tuple[Integers, list[float]]:
    level_db = 10 * np.log10(ndimage.gaussian_filter1d(np.abs(band) ** 2, SHIFT) + 1e-12)
    crests_db = ndimage.maximum_filter1d(level_db, FARTHEST)[::CLOSEST]
    heard_db = crests_db[crests_db > crests_db.max() - 80]
    lowest_db = np.quantile(heard_db, STEADY_SHARE) + STEADY_MARGIN_DB
    pulses, shape = signal.find_peaks(
        level_db, height=lowest_db, prominence=SHARP_DB / 4, distance=28, wlen=120
    )
    whole = (pulses >= HALF_PULSE + SHIFT) & (pulses < len(band) - HALF_PULSE - SHIFT)
    return pulses[whole], np.minimum(shape["prominences"][whole] / SHARP_DB, 1).tolist()


def _likeness(band: Floats, pulses: Integers, step: int) -> list[float]:
    """The correlation of each pulse's waveform with that of the pulse `step` later."""
    shifts = np.arange(-SHIFT, SHIFT + 1)[:, None, None]
    shapes = band[shifts + pulses[:, None] + np.arange(-HALF_PULSE, HALF_PULSE + 1)]
    shapes /= np.linalg.norm(shapes, axis=2, keepdims=True)
    products = (shapes[SHIFT, :-step] * shapes[:, step:].conj()).sum(axis=2)
    return list(products.real.max(axis=0))
