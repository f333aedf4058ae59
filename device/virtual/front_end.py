"""The analogue half of a board: an AD8232 that is wired to a recording."""

import numpy as np
from scipy import ndimage, signal

from leadwire.codecs.recording import Lead, Recording
from leadwire.dsp.arrays import Floats, Mask
from leadwire.dsp.errors import SignalError

BAND_HZ = (0.5, 40.0)  # two poles each, in the data sheet's heart monitor circuit
COUNTS_PER_MV = 1365  # a gain of 1100 into 12 bits over 3.3 V
TALLEST_COUNTS = 1000  # the gain is turned down to leave half the range for noise
SETTLE_S = 10.0
NOISE_S, NOISE_RATE_HZ = 97, 1000  # a prime, to stay out of step with the recording's loop


class FrontEnd:
    """One lead, band-limited and amplified, as a function of time that repeats for ever."""

    def __init__(self, recording: Recording, lead: int = 0) -> None:
        if not 0 <= lead < len(recording.leads):
            raise SignalError(f"there is no lead {lead}: the last is {len(recording.leads) - 1}")
        values = recording.signal(lead)
        self._off = np.isnan(values)
        known = np.flatnonzero(~self._off)
        if len(known) < 2 or recording.rate_hz <= 2 * BAND_HZ[1]:
            raise SignalError("a virtual board needs a recording with signal, at over 80 Hz")
        self._rate_hz = recording.rate_hz
        values = np.interp(np.arange(len(values)), known, values[known])
        values = self._band_limit(values - values.mean())
        gain = TALLEST_COUNTS / (np.abs(values).max() or 1.0)
        self.counts_per_mv = 0
        if recording.leads[lead].has_millivolts and gain >= 1:
            gain = self.counts_per_mv = min(int(gain), COUNTS_PER_MV)
        self.rms_counts = float(gain * values[known].std())
        self._spline = ndimage.spline_filter1d(gain * values, mode="grid-wrap")

    def counts(self, times_s: Floats) -> Floats:
        """The output about mid-supply, in steps of the converter."""
        at = [times_s * self._rate_hz % len(self._spline)]
        values: Floats = ndimage.map_coordinates(
            self._spline, at, mode="grid-wrap", prefilter=False
        )
        return values

    def leads_off(self, times_s: Floats) -> Mask:
        """The recording's gaps are played as a loose electrode."""
        off: Mask = self._off[(times_s * self._rate_hz).astype(int) % len(self._off)]
        return off

    def _band_limit(self, values: Floats) -> Floats:
        sections = signal.butter(2, BAND_HZ, "bandpass", fs=self._rate_hz, output="sos")
        settle = round(SETTLE_S * self._rate_hz)  # on the end of the loop, so that it has no seam
        looped = np.pad(values, (settle, 0), "wrap")
        filtered: Floats = signal.sosfilt(sections, looped)[settle:]
        return filtered


def band_noise(random: np.random.Generator) -> FrontEnd:
    """White noise at the electrodes, which leaves the front end in the ECG's own band."""
    samples = random.normal(0, TALLEST_COUNTS, (1, NOISE_S * NOISE_RATE_HZ)).astype(np.int32)
    return FrontEnd(Recording(samples, NOISE_RATE_HZ, (Lead("noise"),)))
