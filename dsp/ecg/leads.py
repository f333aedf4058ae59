"""Which lead to analyse."""

import re
from collections.abc import Sequence

_LEAD_II = re.compile(r"\b(ML|lead)?II\b", re.IGNORECASE)


def best_lead(names: Sequence[str]) -> int:
    """The index of lead II or its Holter cousin, which shows P waves best; failing that, 0."""
    matches = (i for i, name in enumerate(names) if _LEAD_II.search(name.replace("_", " ")))
    return next(matches, 0)
