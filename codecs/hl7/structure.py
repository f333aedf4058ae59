"""What the standard calls a message's fields, and where the message departs from its structure.

The definitions are hl7apy's. Real senders depart from them all the time, so the listener never
consults them: they only help a person to read a message.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import hl7apy

from leadwire.codecs.hl7.er7 import Message, Segment
from leadwire.codecs.hl7.segments import VERSION

# HL7 table 0354, for the events that leadwire acts on and whose structure bears another's name.
_SHARED_STRUCTURES = {
    "A01": ("A04", "A05", "A08", "A13", "A14", "A28", "A31"),
    "A05": ("A14", "A28", "A31"),
    "A06": ("A07",),
    "A09": ("A10", "A11"),
    "A30": ("A34", "A35", "A36", "A46", "A47", "A48", "A49"),
    "A39": ("A40", "A41", "A42"),
    "R01": ("R40",),
}
_ABBREVIATIONS = r"\b(id|msh|pid|pv1|obr|obx|nte|ssn)\b"

Definition = Any  # hl7apy's: its kind, its children, and for a field its data type and name


@dataclass(frozen=True)
class NamedField:
    place: str
    name: str
    type: str
    value: str


class Standard:
    """The version of HL7 that a message declares, or ours if there is no such version."""

    def __init__(self, message: Message) -> None:
        declared = message.header.get(12)
        self.version = declared if declared in hl7apy.SUPPORTED_LIBRARIES else VERSION
        self._library, self._message = hl7apy.load_library(self.version), message
        shared = [name for name, events in _SHARED_STRUCTURES.items() if message.event in events]
        names = [f"{message.type}_{event}" for event in (message.event, *reversed(shared))]
        candidates = (message.header.get(9, 3), *names, message.type)
        self.structure = next((each for each in candidates if each in self._library.MESSAGES), "")

    def field_name(self, segment: str, field: int) -> str:
        """Empty for a field that the standard does not have."""
        known = self._library.FIELDS.get(f"{segment}_{field}")
        words = (known[3] or "" if known else "").lower().replace("_s_", "'s_").replace("_", " ")
        return re.sub(_ABBREVIATIONS, lambda word: word[0].upper(), words)

    def fields(self) -> Iterator[NamedField]:
        for segment in self._message.segments:
            for at in filter(segment.has, range(1, len(segment.fields))):
                known = self._library.FIELDS.get(f"{segment.name}_{at}")
                name, kind = self.field_name(segment.name, at), known and known[2]
                yield NamedField(f"{segment.name}-{at}", name, kind or "", segment.raw(at))

    def departures(self) -> list[str]:
        """None quotes a value."""
        found = list(self._of_structure()) if self.structure else []
        found += [each for segment in self._message.segments for each in self._of_fields(segment)]
        return list(dict.fromkeys(found))

    def _of_structure(self) -> Iterator[str]:
        definition = self._library.MESSAGES[self.structure]
        allowed = set(_segments(definition))
        names = [each.name for each in self._message.segments if _is_standard(each.name)]
        missing = [name for name in _segments(definition, required=True) if name not in names]
        yield from (f"{self.structure} requires a segment {name}" for name in missing)
        yield from (f"{self.structure} has no segment {n}" for n in names if n not in allowed)
        placed = [name for name in names if name in allowed]
        if not missing and len(placed) not in _ends(definition, placed, {0}):
            yield f"the segments do not follow the order and grouping of {self.structure}"

    def _of_fields(self, segment: Segment) -> Iterator[str]:
        definition = self._library.SEGMENTS.get(segment.name)
        if not definition or not definition[1]:
            return
        counts = {int(name.rpartition("_")[2]): count for name, _, count, _ in definition[1]}
        for at, (least, most) in counts.items():
            place = f"{segment.name}-{at} ({self.field_name(segment.name, at)})"
            if least and not segment.has(at):
                yield f"{place} is required"
            elif most == 1 and len(segment.repetitions(at)) > 1 and place[:6] != "MSH-2 ":
                yield f"{place} does not repeat"
        if any(map(segment.has, range(max(counts) + 1, len(segment.fields)))):
            yield f"{segment.name} has only {max(counts)} fields in version {self.version}"


def _is_standard(name: str) -> bool:
    return bool(re.fullmatch(r"[A-Y][A-Z0-9]{2}", name))  # Z is for a site's own


def _segments(definition: Definition, *, required: bool = False) -> Iterator[str]:
    for name, child, (least, _), kind in definition[1]:
        if not required or (least and definition[0] != "choice"):
            yield from _segments(child, required=required) if kind == "GRP" else [name]


def _ends(definition: Definition, names: list[str], starts: set[int]) -> set[int]:
    """The positions in `names` at which a group can end, if it begins at one of `starts`."""
    if definition[0] == "choice":
        return set().union(*(_repeated(child, names, starts) for child in definition[1]))
    for child in definition[1]:
        starts = _repeated(child, names, starts)
    return starts


def _repeated(child: Definition, names: list[str], starts: set[int]) -> set[int]:
    name, definition, (least, most), kind = child
    ends = set() if least else set(starts)
    while starts:
        if kind == "GRP":
            starts = _ends(definition, names, starts) - ends
        else:
            starts = {at + 1 for at in starts if names[at : at + 1] == [name]} - ends
        ends |= starts
        if most == 1:
            break
    return ends
