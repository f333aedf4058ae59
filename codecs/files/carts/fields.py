"""Text, numbers and samples out of XML elements."""

import base64
import math
import re
from collections.abc import Mapping
from xml.etree.ElementTree import Element

import numpy as np

from leadwire.dsp.arrays import Integers


def words(parent: Element | None, *paths: str) -> str:
    """The text at the first of `paths` that has any, on one line. `path@name` is an attribute."""
    for path in paths:
        where, _, attribute = path.partition("@")
        for found in () if parent is None else parent.iterfind(where or "."):
            text = found.get(attribute, "") if attribute else found.text or ""
            if text.strip():
                return " ".join(text.split())
    return ""


def figure(parent: Element | None, *paths: str) -> float:
    """NaN where a cart leaves a figure out, or writes a word such as "Failed" in its place."""
    try:
        return float(words(parent, *paths).replace(",", "."))
    except ValueError:
        return math.nan


def needed(parent: Element | None, *paths: str) -> float:
    if not math.isfinite(value := figure(parent, *paths)):
        raise ValueError(paths[0])
    return value


def figures(parent: Element | None, paths: Mapping[str, str]) -> dict[str, float]:
    """Each key's figure. Spaces part the paths at which it may be."""
    return {key: figure(parent, *where.split()) for key, where in paths.items()}


def listed_samples(text: str | None) -> Integers:
    cells = re.sub(r"\.0*(?!\d)|,", " ", text or "").split()  # some write 12 as 12.0
    return np.array(cells, np.int64)


def unbased(text: str | None) -> bytes:
    return base64.b64decode("".join((text or "").split()), validate=True)
