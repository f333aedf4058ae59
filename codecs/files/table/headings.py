"""The heading of a column: `II (mV) [gain=200 baseline=1024]`, or as little as `II`."""

import re
from dataclasses import dataclass, field

from leadwire.codecs.files.names import volt_unit

# Where a spreadsheet would see a formula begin; in many countries a semicolon starts a cell too.
_FORMULA = re.compile(r"(^|;)(?= ?[-=+@'\"])")
_DEFUSED = re.compile(r"(^|;)'(?= ?[-=+@'\"])")
_SECONDS = {
    r"[sс]|secs?|seconds?|sekunden|сек": 1.0,
    r"ms|msecs?|millis(econds?)?|мс": 1e-3,
    r"[uμ]s|usecs?|micros(econds?)?|мкс": 1e-6,
    r"ns|nanos(econds?)?": 1e-9,
    r"min|minutes?": 60.0,
}
_SETTINGS = re.compile(r" ?\[((?:\w+=[^\s\]]+ ?)+)\]$")
_UNIT = re.compile(r"(.*?)\s*(?:\(([^()]*)\)|\[([^\[\]]*)\]|(?:[,/_ ]|\bin )\s*([^\W\d_]+))")


@dataclass(frozen=True)
class Heading:
    name: str
    unit: str = ""
    settings: dict[str, str] = field(default_factory=dict)  # only in tables that leadwire wrote

    @property
    def unit_s(self) -> float | None:
        """The length of the unit, if it is one of time."""
        return _seconds(self.unit) or _seconds(self.name.removesuffix("()"))

    def __str__(self) -> str:
        text = " ".join(self.name.split()) + f" ({self.unit})" * bool(self.unit)
        settings = " ".join(f"{key}={value}" for key, value in self.settings.items())
        return _FORMULA.sub(r"\1'", text) + f" [{settings}]" * bool(settings)


def parse_heading(text: str) -> Heading:
    text = _DEFUSED.sub(r"\1", text)
    if found := _SETTINGS.search(text):
        pairs = (pair.split("=", 1) for pair in found[1].split())
        settings = {key.lower(): value for key, value in pairs}
        name, _, unit = text[: found.start()].removesuffix(")").rpartition(" (")
        if "gain" in settings and text[: found.start()].endswith(")"):
            return Heading(name, volt_unit(unit) or unit, settings)
        return Heading(text[: found.start()], "", settings)
    if match := _UNIT.fullmatch(text):
        unit = match[2] or match[3] or match[4] or ""
        if volt_unit(unit) or _seconds(unit) or not match[4]:
            return Heading(match[1], volt_unit(unit) or unit)
    return Heading("", unit) if (unit := volt_unit(text) or "") and len(text) > 1 else Heading(text)


def _seconds(unit: str) -> float | None:
    return next((s for name, s in _SECONDS.items() if re.fullmatch(name, unit.casefold())), None)
