"""The six limb leads from any two of them, by the equations of Einthoven and Goldberger."""

import math
from dataclasses import replace
from fractions import Fraction

import numpy as np

from leadwire.codecs.files.blocks import allocate, blanked, gaps_of, ranges, unwatched
from leadwire.codecs.files.names import NO_UNIT
from leadwire.codecs.recording import MILLIVOLTS_PER_UNIT, Lead, Recording, merge_gaps
from leadwire.dsp.arrays import Floats
from leadwire.dsp.errors import SignalError
from leadwire.dsp.leads import standard_lead

# Twice each lead, in parts of I and II.
AXES = {"I": (2, 0), "II": (0, 2), "III": (-2, 2), "aVR": (-1, -1), "aVL": (2, -1), "aVF": (-1, 2)}


def with_limb_leads(recording: Recording) -> Recording:
    """I, II, III, aVR, aVL and aVF, and then the other leads. Measured leads stay as they are.

    A derived lead is exact if its two sources share a gain, and otherwise within half a count.
    """
    names = [standard_lead(lead.name) for lead in recording.leads]
    measured = {name: names.index(name) for name in AXES if name in names}
    if len(measured) < 2:
        raise SignalError(
            f"limb leads need two of {', '.join(AXES)}, but the leads are"
            f" {', '.join(lead.name for lead in recording.leads)}; name them with --lead-name"
        )
    first, second = list(measured)[:2]
    sources = [measured[first], measured[second]]
    others = [at for at in range(len(names)) if at not in measured.values()]
    origins = [*(measured.get(name, -1) for name in AXES), *others]
    derived = {
        name: _derivation(
            name, _weights(name, first, second), [recording.leads[a] for a in sources]
        )
        for name in AXES
        if name not in measured
    }
    samples = allocate(len(origins), recording.length, _bits(recording, sources, derived))
    leads, gaps = [], gaps_of(recording.gaps, origins)
    for row, origin in enumerate(origins):
        if origin >= 0:
            samples[row] = recording.samples[origin]
            leads.append(recording.leads[origin])
            continue
        lead, factors = derived[list(AXES)[row]]
        shift = lead.baseline - factors @ [recording.leads[at].baseline for at in sources]
        for start, stop in ranges(recording.length, len(sources), unwatched):
            block = recording.samples[sources, start:stop]
            samples[row, start:stop] = np.rint(factors @ block + shift)
        leads.append(lead)
        gaps += [replace(gap, lead=row) for gap in recording.gaps if gap.lead in sources]
    return blanked(replace(recording, samples=samples, leads=tuple(leads), gaps=merge_gaps(gaps)))


def _weights(name: str, first: str, second: str) -> tuple[Fraction, Fraction]:
    """How much of `first` and of `second` makes up a lead, by Cramer's rule."""
    (x, y), (a, b), (c, d) = AXES[name], AXES[first], AXES[second]
    return Fraction(x * d - y * c, a * d - b * c), Fraction(a * y - b * x, a * d - b * c)


def _derivation(
    name: str, weights: tuple[Fraction, Fraction], sources: list[Lead]
) -> tuple[Lead, Floats]:
    """The new lead, and what to multiply the counts of each source by."""
    if len({lead.has_millivolts or lead.unit for lead in sources}) > 1:
        raise SignalError("the two limb leads are not in comparable units; give --gain")
    unit = sources[0].unit if sources[0].gain else NO_UNIT
    per_unit = MILLIVOLTS_PER_UNIT.get(unit, 1)
    gains = [
        (lead.gain or 1) * (per_unit / MILLIVOLTS_PER_UNIT[lead.unit] if lead.has_millivolts else 1)
        for lead in sources
    ]
    gain = max(map(abs, gains)) * math.lcm(*(weight.denominator for weight in weights))
    factors = np.array([float(w * Fraction(gain / g)) for w, g in zip(weights, gains, strict=True)])
    baseline = float(factors @ [lead.baseline for lead in sources])
    if (factors % 1).any():  # samples are rounded anyway, and WFDB has no fractional baseline
        baseline = float(round(baseline))
    return Lead(name, gain, baseline, unit), factors


def _bits(recording: Recording, sources: list[int], derived: dict[str, tuple[Lead, Floats]]) -> int:
    peak = max(int(recording.samples.max()), -int(recording.samples.min()) - 1)
    for start, stop in ranges(recording.length, len(sources), unwatched):
        block = recording.samples[sources, start:stop]
        peak = max([peak, *(int(np.abs(by @ block).max()) + 1 for _, by in derived.values())])
    if peak >= 2**31:
        raise SignalError("the derived leads would need more than 32 bits")
    return peak.bit_length() + 1
