"""The rate controller: the lowest sampling rate at which the filtered ECG is good enough.

Each second it splits the spectrum into the ECG and a noise floor, and works out the SNR that
the best linear filter would leave. Noise that is independent from one conversion to the next
thins out as the rate rises, so that SNR can be foretold for every rate. Whether the board's
noise is of that kind shows only by trying: a rise that does not lower the floor is taken back.
"""

import math
from collections import deque
from dataclasses import dataclass

import numpy as np

from leadwire.dsp.arrays import Floats, Integers

RATES_HZ = (250, 500, 1000, 2000, 4000, 10_000, 20_000)  # from 1000 up, all decimate to 1000
TARGET_DB = 12.0
RAISE_TO_DB, LOWER_TO_DB = TARGET_DB + 2.5, TARGET_DB + 3.5
MARGINAL_DB = TARGET_DB + 1.5  # new noise that leaves less is met at once, not at the next dip
WORTH_DB = 1.0  # a rise must promise this much
FREE_DB = 0.3  # a fall that costs less is always made
FIRST_RISE, LARGEST_RISE = 4, 8  # a first trial must show plainly; a failed one must cost little
CALM_S, LONG_CALM_S = 5, 120  # for which a lower rate must have looked good enough
RETRY_S = 600  # after a rise that bought nothing; doubled each time
LOUDER = 1.8  # a floor this far above that of a failed trial is another noise, worth a new one

WINDOW_S = 2  # a new one each second
FLOOR_WINDOWS = 2  # the noise may change at once...
ECG_WINDOWS = 20  # ...while the ECG's power must outlast a pause or an odd beat
ECG_BAND = slice(1 * WINDOW_S, 41 * WINDOW_S)  # in bins: above wander, below mains
FLOOR_BAND = slice(50 * WINDOW_S, 120 * WINDOW_S)  # above the ECG, and there at every rate
SMOOTH_BINS = 4  # wider than the spacing of the heartbeat's harmonics
ROUNDING_NOISE = 1 / 12  # counts², which no converter is free of


@dataclass(frozen=True)
class _Trial:
    rate_hz: int  # the rate and floor that it set out from
    floor: float
    needed: bool  # or made only to learn what kind of board this is


class RateController:
    """Feed it what the board sends; `rate_hz` is the rate that it wants, once it has a view."""

    def __init__(self) -> None:
        self.rate_hz: int | None = None
        self.snr_db: float | None = None  # the estimate at the present rate, after filtering
        self.rises_from_hz = 0.0  # from a lower rate than this, it does not rise
        self._seen_hz = 0
        self._waiting: list[Integers] = []
        self._ecg: deque[Floats] = deque(maxlen=ECG_WINDOWS)
        self._floors: deque[tuple[float, float]] = deque(maxlen=FLOOR_WINDOWS)
        self._enough_hz: deque[int] = deque(maxlen=LONG_CALM_S)
        self._trial: _Trial | None = None
        self._rising_helps: bool | None = None
        self._chosen_for = math.inf  # the power of the converter's noise that the rate suits
        self._futile_floor, self._futile_s, self._retry_s = 0.0, 0, RETRY_S

    def feed(self, samples: Integers | None, rate_hz: int, top_rate_hz: int) -> None:
        """Take the next samples, or None for a gap."""
        if rate_hz != self._seen_hz:
            self._seen_hz = rate_hz
            self._waiting.clear()
            self._floors.clear()
            self._enough_hz.clear()
        rates_hz = [rate for rate in RATES_HZ if rate <= top_rate_hz] or [top_rate_hz]
        if self.rate_hz not in rates_hz:
            self.rate_hz = min(rates_hz, key=lambda rate: abs(rate - rate_hz))
            self._trial = None
        if samples is None or rate_hz != self.rate_hz or rate_hz < RATES_HZ[0]:
            return  # a window that spans a gap is still good for a noise floor
        self._waiting.append(samples)
        while sum(map(len, self._waiting)) >= WINDOW_S * rate_hz and rate_hz == self.rate_hz:
            waiting = np.concatenate(self._waiting)
            self._waiting = [waiting[rate_hz:]]
            self._measure(waiting[: WINDOW_S * rate_hz])
            if len(self._floors) == FLOOR_WINDOWS:
                self.rate_hz = self._decide(rates_hz)

    def _measure(self, window: Integers) -> None:
        taper = np.hanning(len(window))
        power = np.abs(np.fft.rfft((window - window.mean()) * taper)) ** 2
        power /= self._seen_hz * np.sum(taper**2)
        least = ROUNDING_NOISE / self._seen_hz
        floor = max(_level(power[FLOOR_BAND]), least)
        # Only what is still there at the top of the spectrum can be the converter's own.
        white = min(max(_level(power[len(power) // 2 :]), least), floor)
        self._floors.append((floor, white))
        self._ecg.append(power[ECG_BAND].reshape(-1, SMOOTH_BINS).mean(axis=1) - floor)
        self._futile_s -= 1

    def _decide(self, rates_hz: list[int]) -> int:
        now_hz = self._seen_hz
        floor, white = np.mean(self._floors, axis=0).tolist()
        ecg = np.mean(self._ecg, axis=0).clip(0)
        snr_db = {
            rate: _filtered_snr_db(ecg, floor + white * (now_hz / rate - 1)) for rate in rates_hz
        }
        self.snr_db = snr_db[now_hz]
        if trial := self._trial:
            self._trial = None
            return self._judge(trial, floor, white)

        enough_db = min(LOWER_TO_DB, self.snr_db - FREE_DB)
        self._enough_hz.append(min(rate for rate in rates_hz if snr_db[rate] >= enough_db))
        futile = self._futile_s > 0 and floor < LOUDER * self._futile_floor
        floors = [floor for floor, _ in self._floors]
        noise_power = white * now_hz
        if not futile and now_hz >= self.rises_from_hz and max(floors) < LOUDER * min(floors):
            new_noise = noise_power > LOUDER * self._chosen_for
            if new_noise:
                self._chosen_for = noise_power
            if rise := self._rise(snr_db, MARGINAL_DB if new_noise else TARGET_DB):
                self._trial = _Trial(now_hz, floor, needed=self.snr_db < MARGINAL_DB)
                return rise
        return self._fall(noise_power)

    def _rise(self, snr_db: dict[int, float], least_db: float) -> int | None:
        """The higher rate that is worth a trial, if there is one."""
        now_hz = self._seen_hz
        reach_hz = [rate for rate in snr_db if now_hz < rate <= LARGEST_RISE * now_hz]
        if not reach_hz or snr_db[reach_hz[-1]] < snr_db[now_hz] + WORTH_DB:
            return None
        # A rate above the lowest, on a board never tried, may be buying nothing: find out.
        in_doubt = self._rising_helps is None and self._enough_hz[-1] > RATES_HZ[0]
        if snr_db[now_hz] >= least_db and not in_doubt:
            return None
        aim_db = min(RAISE_TO_DB, snr_db[reach_hz[-1]] - FREE_DB)
        least_hz = now_hz * (2 if self._rising_helps else FIRST_RISE)
        good_hz = (rate for rate in reach_hz if rate >= least_hz and snr_db[rate] >= aim_db)
        return next(good_hz, reach_hz[-1])

    def _judge(self, trial: _Trial, floor: float, white: float) -> int:
        """Keep a rise that lowered the floor by half of what it should, in dB."""
        now_hz, first_trial = self._seen_hz, self._rising_helps is None
        share = math.log(trial.floor / floor) / math.log(now_hz / trial.rate_hz)
        self._rising_helps = share > 1 / 2
        if self._rising_helps and trial.needed:
            self._chosen_for = white * now_hz
            return now_hz
        if not self._rising_helps:
            self._futile_floor, self._futile_s = floor, self._retry_s
            self._retry_s *= 2
            if first_trial and share < 1 / 4:
                return RATES_HZ[0]
        return trial.rate_hz

    def _fall(self, noise_power: float) -> int:
        """Come down soon when the noise has gone, but not for a few strong beats."""
        calm_s = CALM_S if LOUDER * noise_power < self._chosen_for else LONG_CALM_S
        enough_hz = [*self._enough_hz][-calm_s:]
        # While the need is still falling, wait: one step down is better than two.
        if len(enough_hz) == calm_s and max(enough_hz) == enough_hz[-1] < self._seen_hz:
            self._chosen_for = noise_power
            return enough_hz[-1]
        return self._seen_hz


def _level(power: Floats) -> float:
    """The mean of a flat stretch of spectrum, leaving out the lines of mains hum."""
    return float(power[power <= 8 * np.median(power)].mean())


def _filtered_snr_db(ecg: Floats, floor: float) -> float:
    """The SNR after a Wiener filter, for an ECG's spectrum in a flat noise."""
    error = np.sum(ecg * floor / (ecg + floor))
    return 10 * math.log10(ecg.sum() / error) if error else 0.0
