"""What a line does to a burst, and how to undo it.

The line is its response to one symbol, the spectrum of its noise, and the errors of its clock and
carrier. Each burst starts from what the last one taught, so a short mark is enough to train on.
The baseband is taken twice a symbol, which makes the equaliser indifferent to where symbols fall.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from leadwire.codecs.modem import carrier
from leadwire.codecs.modem.schemes import Symbols
from leadwire.dsp.arrays import Floats
from leadwire.dsp.channel import cubic

BEFORE, AFTER = 32, 192  # symbols of the response around its peak: 80 ms of echo by telephone
LAGS = np.arange(-BEFORE, AFTER)
NEAR = slice(BEFORE - 12, BEFORE + 24)  # the part of it that a mark alone can measure
UNSEEN = 6  # symbols at the end of a mark that the unknown ones after it reach into
NOISE_BINS = 512
MEMORY_SYMBOLS = 4000  # a steady line is averaged over about so many
QUIETEST = 1e-4  # of the signal's power: the noise that even a perfect line is taken to have


@dataclass(frozen=True)
class Line:
    response: Symbols = field(default_factory=lambda: np.zeros((2, len(LAGS)), np.complex64))
    colour: Floats = field(default_factory=lambda: np.ones(NOISE_BINS))  # of the noise, median 1
    drift: float = 0.0  # how much longer a symbol takes than it should
    turn: float = 0.0  # cycles of the carrier a symbol
    symbols: int = 0  # that it was learnt from


class Equaliser:
    """One burst on its way from baseband to symbols. Each `fit` method improves `line`.

    Arrays of samples have a row for the symbols' times and one for halfway between. They are
    circular: the burst comes first, and what preceded it comes last.
    """

    def __init__(self, baseband: Symbols, start: float, symbols: int, line: Line) -> None:
        self.line, self.noise = line, 1.0
        self._baseband, self._start, self._symbols = baseband, start, symbols
        self._size = carrier.fast_length(symbols + 2 * AFTER)
        places = (np.arange(self._size) + AFTER) % self._size - AFTER
        self._places = places + np.array([[0], [0.5]])
        self._frequencies = np.fft.fftfreq(2 * self._size, 0.5)
        self._resample()

    def fit_mark(self, mark: Symbols) -> None:
        """Shift and scale the line that we remember to this burst, and mend it by the mark."""
        rows = len(mark) - UNSEEN
        if self.line.symbols:
            expected = self._through(mark)[:, :rows]
            size = 2 * carrier.fast_length(2 * rows)
            spectra = [np.fft.fft(part.T.ravel(), size) for part in (self._y[:, :rows], expected)]
            shifts = np.arange(-8, 8.1, 0.125)
            match = np.abs(np.fft.ifft(spectra[0] * spectra[1].conj())[np.arange(-16, 17)])
            self._start += shifts[4 * match.argmax()]
            for _ in range(3):
                self._resample()
                self._start += float(np.clip(self._errors(mark, rows, False)[0], -0.3, 0.3))
            self._resample()
            gain = np.vdot(expected, self._y[:, :rows]) / (np.vdot(expected, expected) + 1e-30)
            self.line = replace(self.line, response=self.line.response * gain)
        self._fit_response(mark, 0.0, rows, NEAR, 0.0)

    def fit_burst(self, expected: Symbols, doubt: float) -> None:
        """Learn from every symbol. `doubt` is the mean variance that is left in them."""
        known, count = self.line.symbols, len(expected)
        share = count / (count + known)
        reach = slice(0, len(LAGS)) if count > 2 * len(LAGS) else slice(0, 3 * BEFORE)
        residue = self._fit_response(expected, doubt, count, reach, share if known else 0.0)
        colour = self.line.colour + share * (_colour(residue.T.ravel()) - self.line.colour)
        self.line = replace(self.line, colour=colour, symbols=min(known + count, MEMORY_SYMBOLS))

    def fit_clock(self, expected: Symbols, trust: float = 1.0) -> None:
        """Move the clock and the carrier so that the burst fits `expected` from end to end."""
        late, drift, phase, turn = self._errors(expected, len(expected), True)
        middle = len(expected) / 2
        self._start += late - trust * drift * middle
        response = self.line.response * np.exp(2j * np.pi * (phase - trust * turn * middle))
        self.line = replace(self.line, response=response)
        self.retune(trust * drift, trust * turn)

    def retune(self, drift: float, turn: float, pivot: float = 0.0) -> None:
        """Change the clock and the carrier, and leave the symbol at `pivot` as it is."""
        line = self.line
        response = line.response * np.exp(-2j * np.pi * turn * pivot)
        self.line = replace(
            line, response=response, drift=line.drift + drift, turn=line.turn + turn
        )
        self._start -= drift * pivot
        self._resample()

    def equalise(
        self, expected: Symbols | None = None, doubt: float = 1.0
    ) -> tuple[Symbols, float]:
        """The unbiased MMSE estimate of the symbols, and the noise that it should hold.

        The echoes of what is `expected` are subtracted instead of filtered out, which spares the
        noise that a filter would raise wherever the line is weak.
        """
        matched, strength = self._matched()
        folded = matched[: self._size] + matched[self._size :]
        weight = 1 / (1 + doubt * strength)
        gain = float(np.mean(strength * weight)) + 1e-12
        if expected is not None:
            folded -= strength * np.fft.fft(expected, self._size)
        estimate = np.fft.ifft(folded * weight)[: self._symbols] / gain
        return estimate + (0 if expected is None else expected), max(1 / gain - doubt, QUIETEST)

    def waveform(self) -> Symbols:
        """The equalised signal between the symbols too, for `carrier.sample`."""
        matched, strength = self._matched()
        spectrum = np.zeros(carrier.OVERSAMPLING * self._size, np.complex64)
        spectrum[np.arange(-self._size, self._size)] = np.fft.fftshift(
            matched / np.tile(1 + strength, 2)
        )
        return np.fft.ifft(spectrum)

    def _matched(self) -> tuple[Symbols, Floats]:
        """The spectrum after the whitened matched filter, and the SNR at each frequency."""
        response = np.fft.fft(self._padded_response().T.ravel())
        bins = np.rint(self._frequencies * NOISE_BINS / 2).astype(np.intp)
        weight = response.conj() / (4 * self.noise * self.line.colour[bins])
        strength = (weight * response).real
        matched = weight * np.fft.fft(self._y.T.ravel())
        return matched, strength[: self._size] + strength[self._size :]

    def _fit_response(
        self, expected: Symbols, doubt: float, rows: int, reach: slice, least_share: float
    ) -> Symbols:
        """Least squares on what the response leaves unexplained. Returns what is then left.

        A change is believed as far as it stands out of the noise, so that the many taps which hold
        nothing add no noise of their own.
        """
        lags, before = LAGS[reach], self.line.response
        spectrum = np.fft.fft(expected, self._size)
        likeness = np.fft.ifft(np.abs(spectrum) ** 2)[lags[:, None] - lags]
        inverse = np.linalg.inv(likeness + (doubt + 1e-6) * rows * np.eye(len(lags)))
        for _ in range(2 if reach == NEAR else 1):  # a mark is cut off, which one step overlooks
            residue = (self._y - self._through(expected))[:, :rows]
            pull = np.fft.ifft(np.fft.fft(residue, self._size) * spectrum.conj())[:, lags]
            response = self.line.response.copy()
            response[:, reach] += (pull - doubt * rows * response[:, reach]) @ inverse.T
            self.line = replace(self.line, response=response)
        residue = (self._y - self._through(expected))[:, :rows]
        power = float(np.mean(np.abs(self._y[:, :rows]) ** 2)) + 1e-30
        self.noise = max(np.mean(np.abs(residue) ** 2) / (1 - len(lags) / rows), QUIETEST * power)
        change = self.line.response - before
        size = np.convolve(np.mean(np.abs(change) ** 2, axis=0), [0.25, 0.5, 0.25], "same")
        share = np.maximum(1 - 2 * self.noise / rows / (size + 1e-30), least_share)
        self.line = replace(self.line, response=before + share * change)
        return np.asarray(residue)

    def _errors(self, expected: Symbols, rows: int, sloping: bool) -> list[float]:
        """How late the middle of the burst is, its drift, its phase and its turn."""
        model = self._through(expected)
        slope = np.fft.ifft(np.fft.fft(model.T.ravel()) * (2j * np.pi * self._frequencies))
        model, slope = model.T.ravel()[: 2 * rows], slope[: 2 * rows]
        received = self._y[:, :rows].T.ravel()
        gain = np.vdot(model, received) / (np.vdot(model, model) + 1e-30)
        gain = abs(gain) if sloping else gain
        ramp = np.linspace(-0.5, 0.5, 2 * rows) * sloping
        turning = 2j * np.pi * model
        effects = gain * np.array([-slope, -slope * ramp, turning, turning * ramp])
        normal = (effects.conj() @ effects.T).real
        errors = np.linalg.lstsq(normal, (effects.conj() @ (received - gain * model)).real)[0]
        return list(errors / [1, rows, 1, rows])

    def _through(self, symbols: Symbols) -> Symbols:
        """What the line would make of `symbols`."""
        return np.fft.ifft(np.fft.fft(self._padded_response()) * np.fft.fft(symbols, self._size))

    def _padded_response(self) -> Symbols:
        padded = np.zeros((2, self._size), np.complex64)
        padded[:, LAGS] = self.line.response
        return padded

    def _resample(self) -> None:
        """Cubic interpolation: straight lines are too coarse for the densest constellation."""
        position = (self._start + self._places * (1 + self.line.drift)) * carrier.OVERSAMPLING
        unwind = np.exp(-2j * np.pi * (self.line.turn * self._places % 1).astype(np.float32))
        inside = (position > 0) & (position < len(self._baseband))
        self._y = cubic(self._baseband, position) * unwind * inside


def _colour(residue: Symbols) -> Floats:
    """The spectrum of the noise, over its median in the band. Hum and whistles stand out of it."""
    padded = np.pad(residue, (0, -len(residue) % (NOISE_BINS // 2)))
    windows = np.lib.stride_tricks.sliding_window_view(padded, NOISE_BINS)[:: NOISE_BINS // 2]
    power = np.mean(np.abs(np.fft.fft(windows * np.hanning(NOISE_BINS))) ** 2, axis=0)
    around = np.convolve(np.tile(power, 3), np.ones(33) / 33, "same")[NOISE_BINS:-NOISE_BINS]
    power = np.where(power > around * (1 + 4 / np.sqrt(len(windows))), power, around)
    median = np.median(power[np.arange(-NOISE_BINS // 4, NOISE_BINS // 4)]) + 1e-30
    return np.asarray(np.maximum(power / median, 0.3))
