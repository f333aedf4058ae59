"""From the baseband of one burst to its payload, and to how well it was heard."""

import math
from copy import copy
from dataclasses import dataclass, replace

import numpy as np

from leadwire.codecs.modem import carrier
from leadwire.codecs.modem.burst import PILOT_PERIOD
from leadwire.codecs.modem.receiver.clock import TOLERANCE
from leadwire.codecs.modem.receiver.tracking import follow_gain, follow_noise
from leadwire.codecs.modem.schemes import Symbols
from leadwire.codecs.modem.stream import bursts
from leadwire.codecs.modem.stream.bursts import MARK_SYMBOLS, SYNC_SYMBOLS, Header
from leadwire.codecs.modem.stream.equaliser import QUIETEST, Equaliser, Line
from leadwire.codecs.modem.stream.modes import MODES
from leadwire.dsp.arrays import Floats

ATTEMPTS = 3  # each starts from what the code made of the one before
PATIENCE = 8  # of the decoder; a better reading helps more than further iterations
HOPELESS_DB = 4.0  # below what the mode needs; such a burst is not worth a second attempt
GLITCH_DB = 6.0  # by which a lost burst is worse than its start, if the line is not to blame
DRIFT_STEP = 0.2  # symbols over the burst, between the clocks that are tried
WIDEST_TURN = 1 / 400  # cycles a symbol that the sync word may have left over


@dataclass(frozen=True)
class Reading:
    payload: bytes | None
    snr_db: float  # of the equalised symbols, so distortion counts as noise
    line: Line


def read(baseband: Symbols, start: float, header: Header, line: Line) -> Reading:
    mode, data = MODES[header.mode], header.data
    equaliser = Equaliser(baseband, start, header.symbols, line)
    equaliser.fit_mark(header.mark)
    opening = copy(equaliser)
    _find_clock(equaliser, header)
    equaliser.fit_mark(header.mark)
    # A short burst says little about a clock that longer ones have measured.
    trust = 1 / (1 + (line.symbols / 4 / header.symbols) ** 3)
    received, noise = _follow(*equaliser.equalise(), header)
    for _ in range(1 if line.symbols else 3):
        equaliser.fit_clock(_expect(received, noise, header)[0], trust)
        received, noise = _follow(*equaliser.equalise(), header)
    plain = received
    for _ in range(ATTEMPTS):
        soft = mode.soft_bits(received[data], noise[data])
        payload, hints = bursts.repair(header, soft, PATIENCE)
        if payload is not None:
            sent = bursts.to_symbols(header, payload)
            equaliser.fit_clock(sent, trust)
            equaliser.fit_burst(sent, 0.0)
            if not line.symbols:  # the next burst will have all this to start from
                plain = _follow(*equaliser.equalise(), header)[0]
            return Reading(payload, _snr_db(plain, sent), equaliser.line)
        known = np.flatnonzero(header.frame)
        pilots = known[min(MARK_SYMBOLS, len(known) - PILOT_PERIOD) :]
        snr_db = _snr_db(plain[pilots], header.frame[pilots])
        if snr_db < mode.needs_db - HOPELESS_DB and line.symbols:
            break
        expected, variance = _expect(received, noise, header, hints)
        equaliser.fit_clock(expected, trust)
        equaliser.fit_burst(expected, float(variance.mean()))
        received, noise = _follow(*equaliser.equalise(expected, float(variance.mean())), header)
    # A sound card that drops samples ruins one burst, but slowing down would not have saved it.
    sync_db = _snr_db(opening.equalise()[0][:SYNC_SYMBOLS], header.mark[:SYNC_SYMBOLS])
    snr_db = sync_db if sync_db > snr_db + GLITCH_DB else snr_db
    return Reading(None, snr_db, replace(line, symbols=line.symbols // 4))


def _find_clock(equaliser: Equaliser, header: Header) -> None:
    """Of all clocks and carriers, take the pair at which the known symbols add up best.

    Those of a line that we know are kept, unless another pair is clearly better.
    """
    known, familiar = np.flatnonzero(header.frame), equaliser.line.symbols > 0
    steps = int(TOLERANCE * header.symbols / DRIFT_STEP)
    drifts = np.arange(-steps, steps + 1) * DRIFT_STEP / header.symbols
    pivot = MARK_SYMBOLS / 2
    times = np.asarray(known + np.outer(drifts, known - pivot), float)
    matched = carrier.sample(equaliser.waveform(), times) * header.frame[known].conj()
    turns = np.linspace(-1, 1, 2 * int(16 * WIDEST_TURN * header.symbols) + 1) * WIDEST_TURN
    periods = np.add.reduceat(
        matched, np.flatnonzero(np.diff(known // PILOT_PERIOD, prepend=-1)), 1
    )
    middles = np.unique(known // PILOT_PERIOD * PILOT_PERIOD) + PILOT_PERIOD - 1.0
    middles[: MARK_SYMBOLS // PILOT_PERIOD] -= (PILOT_PERIOD - 1) / 2
    fits = np.abs(periods @ np.exp(-2j * np.pi * np.outer(middles, turns)))
    drift, turn = np.unravel_index(fits.argmax(), fits.shape)
    scatter = np.std(matched[steps, :MARK_SYMBOLS]) + 0.05 * abs(
        matched[steps, :MARK_SYMBOLS].mean()
    )
    margin = 2 * scatter * math.sqrt(len(known) - MARK_SYMBOLS + 16)
    if not familiar or fits.max() > fits[steps, len(turns) // 2] + margin:
        equaliser.retune(float(drifts[drift]), float(turns[turn]), pivot)


def _follow(received: Symbols, noise: float, header: Header) -> tuple[Symbols, Floats]:
    """The symbols with any wander of level and phase taken out, and the noise at each."""
    known = header.frame != 0
    noise = max(noise, float(np.mean(np.abs(received - header.frame)[known] ** 2)))
    noises, level = np.full(len(received), noise), received
    for _ in range(2):
        expected, variance = _expect(level, noises, header)
        gain = follow_gain(received, expected, np.abs(expected) ** 2 + variance)
        level = received / np.where(np.abs(gain) > 0.01, gain, 0.01)
        noises = follow_noise(np.abs(level - expected) ** 2 + variance, 3) + QUIETEST
    return level, noises


def _expect(
    received: Symbols, noise: Floats, header: Header, hints: Floats | None = None
) -> tuple[Symbols, Floats]:
    expected, variance, data = header.frame.copy(), np.zeros(len(received)), header.data
    expected[data], variance[data] = MODES[header.mode].expect(received[data], noise[data], hints)
    return expected, variance


def _snr_db(received: Symbols, sent: Symbols) -> float:
    return -10 * math.log10(float(np.mean(np.abs(received - sent) ** 2)) + QUIETEST)
