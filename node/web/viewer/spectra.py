"""A stretch of one lead by frequency, at a size that a screen can use."""

from dataclasses import dataclass

import numpy as np

from leadwire.dsp import views
from leadwire.dsp.arrays import Floats
from leadwire.dsp.ecg.source import bridge
from leadwire.dsp.resample import decimate
from leadwire.node.web.viewer.stretch import Stretch

FLOOR_DB = -60  # of a heatmap, below its strongest point
LONGEST_SCALOGRAM_S = 160  # beyond this a beat is narrower than a column, and the cost adds up
SCALOGRAM_RATE_HZ = 160  # enough for its top of 60 Hz
SOUND_RATE_HZ, SOUND_TOP_HZ = 4000, 1600  # a chest wall passes little above that
SOUND_WINDOW_S = 0.064
SPECTRUM_WINDOW_S = 4.0
SPECTRUM_BINS = 1000


@dataclass(frozen=True)
class Piece:
    values: Floats
    rate_hz: float
    start_s: float

    @classmethod
    def of(cls, stretch: Stretch) -> "Piece":
        rate_hz = stretch.source.about.rate_hz
        return cls(stretch.values(stretch.leads[0]), rate_hz, stretch.start / rate_hz)

    @property
    def end_s(self) -> float:
        return self.start_s + len(self.values) / self.rate_hz

    @property
    def is_blank(self) -> bool:
        known = self.values[np.isfinite(self.values)]
        return len(known) < views.FEWEST_SAMPLES or np.ptp(known) == 0

    def slowed(self, least_rate_hz: float) -> "Piece":
        factor = int(self.rate_hz // least_rate_hz)
        if factor < 2 or self.is_blank:
            return self
        values = decimate(bridge(self.values), factor)
        values[np.isnan(self.values[::factor])] = np.nan
        return Piece(values, self.rate_hz / factor, self.start_s)


@dataclass(frozen=True)
class Spectrum:
    """Power density in dB of the lead's unit²/Hz. Empty if there is too little signal."""

    frequencies_hz: list[float]
    power_db: list[float]


@dataclass(frozen=True)
class Heatmap:
    """A row for each frequency, in dB below the strongest point.

    Empty if there is too little signal, or too much for a scalogram.
    """

    start_s: float
    end_s: float
    frequencies_hz: list[float]
    levels_db: list[list[int]]


def spectrum(stretch: Stretch) -> Spectrum:
    piece = Piece.of(stretch).slowed(SOUND_RATE_HZ)
    if piece.is_blank:
        return Spectrum([], [])
    window_s = min(SPECTRUM_WINDOW_S, 2 * SPECTRUM_BINS / piece.rate_hz)
    hz, density = views.spectrum(piece.values, piece.rate_hz, window_s)
    return Spectrum(hz.round(3).tolist(), _decibels(density).round(1).tolist())


def scalogram(stretch: Stretch, columns: int) -> Heatmap:
    start_s, end_s = (at / stretch.source.about.rate_hz for at in (stretch.start, stretch.stop))
    too_long = end_s - start_s > LONGEST_SCALOGRAM_S
    if too_long or (slow := Piece.of(stretch).slowed(SCALOGRAM_RATE_HZ)).is_blank:
        return Heatmap(start_s, end_s, [], [])
    hz, amplitude = views.scalogram(slow.values, slow.rate_hz)
    return _heatmap(start_s, end_s, hz, amplitude.astype(float) ** 2, columns)


def spectrogram(stretch: Stretch, columns: int) -> Heatmap:
    piece = Piece.of(stretch).slowed(SOUND_RATE_HZ)
    if piece.is_blank:
        return Heatmap(piece.start_s, piece.end_s, [], [])
    times_s, hz, density = views.spectrogram(piece.values, piece.rate_hz, SOUND_WINDOW_S)
    heard = hz <= SOUND_TOP_HZ
    start_s, end_s = piece.start_s + times_s[[0, -1]]
    return _heatmap(float(start_s), float(end_s), hz[heard], density[heard], columns)


def _heatmap(start_s: float, end_s: float, hz: Floats, power: Floats, columns: int) -> Heatmap:
    """Each column takes the strongest of its samples, so that no beat falls between two."""
    count = power.shape[1]
    edges = np.linspace(0, count, min(columns, count), endpoint=False).astype(int)
    strongest = np.maximum.reduceat(np.nan_to_num(power), edges, axis=1)
    levels_db = np.maximum(_decibels(strongest / (strongest.max() or 1)), FLOOR_DB)
    return Heatmap(start_s, end_s, hz.round(2).tolist(), levels_db.round().astype(int).tolist())


def _decibels(power: Floats) -> Floats:
    return 10 * np.log10(np.maximum(power, np.finfo(float).tiny))
