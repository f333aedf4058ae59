"""A report on a recording: the machine's preliminary reading, or one that a clinician signed."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from datetime import datetime
from typing import Literal

from leadwire.codecs.nomenclature import MEASURES, Code, Measure

Status = Literal["preliminary", "final", "amended"]

STATEMENT = Code("8601-7", "LN", "EKG impression")
CONCLUSION = Code("18844-1", "LN", "EKG impression narrative")
AXES = {
    "p_axis_deg": Measure(Code("8626-4", "LN", "P wave axis"), "deg", 0),
    "qrs_axis_deg": Measure(Code("8632-2", "LN", "QRS axis"), "deg", 0),
    "t_axis_deg": Measure(Code("8638-9", "LN", "T wave axis"), "deg", 0),
}


@dataclass(frozen=True)
class Report:
    """Version 0 is the machine's. A clinician signs version 1, and each amendment after it."""

    id: str  # the same in every version, so that a later one takes the place of an earlier one
    version: int
    issued_at: datetime
    statements: tuple[str, ...] = ()
    measurements: Mapping[str, float | None] = field(default_factory=dict)
    not_assessed: tuple[str, ...] = ()
    conclusion: str = ""  # it may have several lines
    signed_by: str = ""
    pdf: bytes | None = field(default=None, repr=False)  # as it was signed, where that is at hand

    @property
    def status(self) -> Status:
        return "amended" if self.version > 1 else "final" if self.version else "preliminary"


def reported_figures(measurements: Mapping[str, float | None]) -> Iterator[tuple[Measure, float]]:
    """Each measurement that has a code and a value, rounded as it is reported."""
    for name, measure in (MEASURES | AXES).items():
        if (value := measurements.get(name)) is not None and math.isfinite(value):
            yield measure, round(value, measure.decimals)
