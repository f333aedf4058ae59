"""Choose a filter from the noisy signal alone, run it, and run it again from the choice."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from leadwire.dsp.arrays import Floats, Mask
from leadwire.dsp.filters import chain
from leadwire.dsp.filters.choice import FilterChoice
from leadwire.dsp.filters.samples import bridged, checked
from leadwire.dsp.filters.stretches import Stretch, stretches

SNR_RANGE_DB = (-30.0, 60.0)  # beyond these an estimate means nothing


@dataclass(frozen=True, eq=False)
class Denoised:
    """A cleaned signal. Where `missing` is set nothing was measured: `samples` is a mere line."""

    samples: Floats
    choice: FilterChoice
    missing: Mask

    @property
    def snr_in_db(self) -> float | None:
        """The estimated SNR before filtering; None for a constant or very short signal."""
        return self.choice.snr_in_db

    @property
    def snr_out_db(self) -> float | None:
        """The estimated SNR of `samples`."""
        return self.choice.snr_out_db


def denoise(samples: ArrayLike, rate_hz: float, *, pool: bool = True) -> Denoised:
    """Clean one lead of whatever noise it has, knowing nothing about it.

    That may be white noise, impulses, mains hum and wander, and in an ECG muscle noise and
    electrode motion. The stages are chosen afresh each minute.

    Args:
        samples: One lead, with NaN where nothing was measured.
        rate_hz: Samples a second.
        pool: Whether similar beats or cycles may lend each other samples, which `choice.pooled`
            then says. Turn it off for a signal that will be analysed or read by a clinician.
            Muscle noise and motion then go only where they are strong.

    Returns:
        `samples` of the same length and unit, with no delay, and a `choice` that names every stage
        that was used.

    Raises:
        SignalError: There is no measured sample at all.

    Example:
        >>> recording = leadwire.read("ecg.dcm")
        >>> cleaned = leadwire.denoise(recording.signal(0), recording.rate_hz)
        >>> len(cleaned.samples) == recording.length
        True
    """
    values, missing = bridged(checked(samples, rate_hz))
    output = np.zeros(len(values))
    parts = stretches([0], len(values), rate_hz)
    choices, powers = [], np.zeros(3)
    scale = float(np.ptp(values)) or 1.0
    for part in parts:
        noisy, gaps = values[part.wide], missing[part.wide]
        centre = noisy.mean()
        cleaned = chain.adapt((noisy - centre) / scale, gaps, rate_hz, pool)
        part.blend(output, cleaned.samples * scale + centre * (cleaned.choice.low_hz is None))
        choices.append(cleaned.choice)
        measured = ~gaps[part.inner]
        if measured.sum() >= chain.FEWEST_SAMPLES:
            after = cleaned.samples[part.inner][measured]
            removed = (noisy[part.inner][measured] - centre) / scale - after
            powers += len(after) * np.array([after.var(), removed.var(), cleaned.error])
    _lift(output, values, parts, choices)
    output[missing] = np.nan
    return Denoised(bridged(output)[0], _summary(choices, *powers), missing)


def choose_filter(samples: ArrayLike, rate_hz: float) -> FilterChoice:
    """What `denoise` would choose without pooling; no filter if nothing was measured."""
    values = checked(samples, rate_hz)
    if not np.isfinite(values).any():
        return FilterChoice()
    return denoise(values, rate_hz, pool=False).choice


def filtered_view(
    samples: ArrayLike, rate_hz: float, choices: Sequence[tuple[int, FilterChoice]]
) -> Floats:
    """The samples under filters that each hold from a sample index on, and fade into each other.

    Gaps stay NaN, and beats are never pooled.
    """
    values = checked(samples, rate_hz)
    if not np.isfinite(values).any():
        return np.full(len(values), np.nan)
    values, missing = bridged(values)
    changes = dict(_changes(choices, len(values)))
    parts = stretches(list(changes), len(values), rate_hz)
    output = np.zeros(len(values))
    scale = float(np.ptp(values)) or 1.0
    used: list[FilterChoice] = []
    for part in parts:
        used.append(changes.get(part.start) or used[-1])
        noisy = values[part.wide]
        centre = noisy.mean()
        cleaned = chain.replay((noisy - centre) / scale, missing[part.wide], rate_hz, used[-1])
        part.blend(output, cleaned * scale + centre * (used[-1].low_hz is None))
    _lift(output, values, parts, used)
    output[missing] = np.nan
    return output


def _changes(
    choices: Sequence[tuple[int, FilterChoice]], length: int
) -> Iterator[tuple[int, FilterChoice]]:
    """The points at which the stages change, beginning at 0."""
    starts = {0: FilterChoice()}
    for start, choice in sorted(choices, key=lambda pair: pair[0]):
        if start < length:
            starts[max(start, 0)] = choice
    before = None
    for start, choice in starts.items():
        # The hum is tuned in afresh anyway, so a few hundredths of a hertz are no change.
        notch = choice.notch_hz and round(4 * choice.notch_hz)
        stages = replace(choice, notch_hz=notch, snr_in_db=None, snr_out_db=None)
        if stages != before:
            yield start, choice
        before = stages


def _lift(
    output: Floats, values: Floats, parts: Sequence[Stretch], choices: Sequence[FilterChoice]
) -> None:
    """Lift the stretches that lost their offset with their wander to the level of the others."""
    kept = [part for part, choice in zip(parts, choices, strict=True) if choice.low_hz is None]
    if 0 < len(kept) < len(parts):
        starts, levels = (
            [part.start for part in kept],
            [values[part.start : part.stop].mean() for part in kept],
        )
        lifts = np.interp([part.start for part in parts], starts, levels)
        for part, choice, lift in zip(parts, choices, lifts, strict=True):
            if choice.low_hz is not None:
                part.blend(output, np.full(part.wide.stop - part.wide.start, lift))


def _summary(
    choices: Sequence[FilterChoice], signal: float, removed: float, error: float
) -> FilterChoice:
    """Every stage that was used anywhere, and the SNRs over the whole."""
    smoothers = Counter(choice.smoother for choice in choices if choice.smoother != "none")
    notches = sorted(choice.notch_hz for choice in choices if choice.notch_hz)
    known = signal + removed > 0
    return FilterChoice(
        smoother=smoothers.most_common(1)[0][0] if smoothers else "none",
        impulses=any(choice.impulses for choice in choices),
        notch_hz=notches[len(notches) // 2] if notches else None,
        harmonics=tuple(sorted({order for choice in choices for order in choice.harmonics})),
        low_hz=max((choice.low_hz for choice in choices if choice.low_hz), default=None),
        pooled=any(choice.pooled for choice in choices),
        snr_in_db=_decibels(signal, removed + error) if known else None,
        snr_out_db=_decibels(signal, error) if known else None,
    )


def _decibels(signal: float, noise: float) -> float:
    lowest, highest = SNR_RANGE_DB
    ratio_db = 10 * math.log10(max(signal, 1e-100) / max(noise, 1e-100))
    return round(min(max(ratio_db, lowest), highest), 1)
