"""Which lead to analyse, and the limb leads that follow from two."""

import re
from collections.abc import Sequence

from leadwire.dsp.arrays import Floats

_LEAD_II = re.compile(r"\b(ML|lead)?II\b", re.IGNORECASE)


def best_lead(names: Sequence[str]) -> int:
    """The index of lead II or its Holter cousin, which shows P waves best; failing that, 0."""
    matches = (i for i, name in enumerate(names) if _LEAD_II.search(name.replace("_", " ")))
    return next(matches, 0)


def limb_leads(one: Floats, two: Floats) -> dict[str, Floats]:
    """All six limb leads from I and II, by Einthoven's and Goldberger's equations."""
    return {
        "I": one,
        "II": two,
        "III": two - one,
        "aVR": -(one + two) / 2,
        "aVL": one - two / 2,
        "aVF": two - one / 2,
    }
