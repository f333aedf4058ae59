"""Find the lines of mains hum in a spectrum, and tell them from the lines of the signal."""

import math

import numpy as np
from scipy import fft

from leadwire.dsp.arrays import Floats

GRIDS_HZ = (50.0, 60.0)
OFF_NOMINAL_HZ = 1.2  # a grid keeps within 0.5 Hz; the rest is for the board's clock
HIGHEST_ORDER = 12
SHORTEST_S, FEWEST_SAMPLES = 0.5, 32
LOWEST_LINE_HZ = 3.0  # what aliases to below this cannot be told from the signal
BESIDE_HZ = (1.5, 12.0)  # a line must be taller than everything this far from it
TALLER = 2.5
ABOVE_FLOOR = 5.0  # for a harmonic: times the power that a tenth of its surroundings exceed
SIGNAL_BAND_HZ = (1.0, 35.0)
LEAST_POWER = 2e-4  # of that band's
LEAST_REST = 1e-5  # of the hum's power; with less beside it, the tone is the signal


def find(values: Floats, rate_hz: float) -> tuple[float, tuple[int, ...]] | None:
    """The mains frequency and the harmonics to look for, the one that was seen first."""
    if too_short(values, rate_hz):
        return None
    spectrum = Spectrum(values, rate_hz)
    for order in (1, 2, 3):  # a notch further up the chain may have taken the fundamental
        peaks = [
            spectrum.peak(order * grid_hz, OFF_NOMINAL_HZ)
            for grid_hz in GRIDS_HZ
            if order == 1 or order * grid_hz < rate_hz / 2
        ]
        for _, line_hz in sorted(peaks, reverse=True):
            if spectrum.stands_alone(line_hz) and not spectrum.is_overtone(line_hz):
                if not spectrum.has_more_than(line_hz):
                    return None
                return round(line_hz / order, 2), tuple(range(order, HIGHEST_ORDER + 1, order))
    return None


def too_short(values: Floats, rate_hz: float) -> bool:
    return len(values) < max(SHORTEST_S * rate_hz, FEWEST_SAMPLES)


def aliased(frequency_hz: float, rate_hz: float) -> float:
    """Where a frequency appears once it is sampled."""
    return abs((frequency_hz + rate_hz / 2) % rate_hz - rate_hz / 2)


class Spectrum:
    """A periodogram that is asked about frequencies as they were before aliasing."""

    def __init__(self, values: Floats, rate_hz: float) -> None:
        size = int(fft.next_fast_len(2 * len(values), real=True))
        self.rate_hz, self.step_hz = rate_hz, rate_hz / size
        self.lobe_hz = 2 * rate_hz / len(values)
        self.taper = np.hanning(len(values))
        self.power = np.abs(fft.rfft((values - values.mean()) * self.taper, size)) ** 2
        first, last = (math.ceil(edge_hz / self.step_hz) for edge_hz in SIGNAL_BAND_HZ)
        # A line's height is about a third of the sum over its bins.
        self.least_height = LEAST_POWER * float(self.power[first:last].sum()) / 3

    def around(self, centre_hz: float, reach_hz: float) -> tuple[Floats, Floats]:
        """The offsets from a frequency, and the power at each."""
        steps = math.ceil(reach_hz / self.step_hz)
        offsets_hz = np.arange(-steps, steps + 1) * self.step_hz
        folded = np.abs(
            (centre_hz + offsets_hz + self.rate_hz / 2) % self.rate_hz - self.rate_hz / 2
        )
        return offsets_hz, self.power.take((folded / self.step_hz + 0.5).astype(int), mode="clip")

    def peak(self, centre_hz: float, reach_hz: float) -> tuple[float, float]:
        """The height and frequency of the tallest point nearby."""
        offsets_hz, power = self.around(centre_hz, reach_hz)
        return float(power.max()), centre_hz + float(offsets_hz[power.argmax()])

    def stands_alone(self, line_hz: float) -> bool:
        """Whether a peak that matters is here, and nothing like it nearby."""
        height = self.peak(line_hz, 0)[0]
        beside = self._beside(line_hz, max(BESIDE_HZ[1], 30 * self.lobe_hz))
        return len(beside) > 0 and height > max(TALLER * beside.max(), self.least_height)

    def stands_out(self, line_hz: float, height: float) -> bool:
        """Whether a line of this height would matter here, and be no accident."""
        if height <= self.least_height:
            return False
        beside = self._beside(line_hz, max(BESIDE_HZ[1] / 3, 10 * self.lobe_hz))
        return len(beside) > 0 and height > ABOVE_FLOOR * np.sort(beside)[len(beside) * 9 // 10]

    def is_overtone(self, line_hz: float) -> bool:
        """Whether the line belongs to a slower waveform, as 50 Hz does to a 10 Hz square wave."""
        height = self.peak(line_hz, 0)[0]
        for order in range(2, 16):
            lower_hz = line_hz * (order - 1 - (order > 3 and order % 2)) / order
            sources = (line_hz / order, lower_hz, line_hz * (order + 1 + order % 2) / order)
            heights = [self.peak(source_hz, self.step_hz)[0] for source_hz in sources]
            if min(heights[:2]) > height and heights[2] > height / 20 * (order > 3):
                floors = [np.median(self.around(hz, 3 * self.lobe_hz + 1)[1]) for hz in sources]
                if all(tall > 10 * floor for tall, floor in zip(heights, floors, strict=True)):
                    return True
        return False

    def has_more_than(self, mains_hz: float) -> bool:
        """Whether there is a signal beside the lines of this frequency and white noise."""
        rest = np.ones(len(self.power), bool)
        reach_hz = max(2 * BESIDE_HZ[0], 5 * self.lobe_hz)
        for order in range(1, max(HIGHEST_ORDER, int(self.rate_hz / 2 / mains_hz)) + 1):
            line_hz = aliased(order * mains_hz, self.rate_hz)
            if order == 1 or line_hz >= LOWEST_LINE_HZ:
                first = max(int((line_hz - reach_hz) / self.step_hz), 0)
                rest[first : int((line_hz + reach_hz) / self.step_hz) + 1] = False
        power = self.power[rest]
        if power.sum() <= LEAST_REST * self.power.sum():
            return False
        floor = np.median(power) / math.log(2)
        bands = power, power[: math.ceil(20 / self.step_hz)]
        return any(band.mean() > floor * (1 + 10 / math.sqrt(len(band))) for band in bands)

    def _beside(self, line_hz: float, reach_hz: float) -> Floats:
        folded_hz = aliased(line_hz, self.rate_hz)
        if folded_hz < LOWEST_LINE_HZ:
            return np.zeros(0)
        inner_hz = max(BESIDE_HZ[0], self.lobe_hz)
        offsets_hz, power = self.around(folded_hz, inner_hz + reach_hz)
        within = np.abs(folded_hz + offsets_hz - self.rate_hz / 4) <= self.rate_hz / 4
        above_signal = folded_hz + offsets_hz >= folded_hz / 2
        return power[(np.abs(offsets_hz) > inner_hz) & within & above_signal]
