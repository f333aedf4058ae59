"""Finding the channels of a waveform among a message's observations, in either convention.

IHE's Waveform Content Module gives each lead an NA array, followed by its attributes. Chapter 7 of
HL7 defines channels in a CD observation, which MA or NA observations then fill.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

from leadwire.codecs.hl7.er7 import Message, Segment
from leadwire.codecs.nomenclature import LOCAL
from leadwire.codecs.recording import MAX_LEADS
from leadwire.dsp.errors import FormatError

RATE, PERIOD, RESOLUTION, RANGE = "rate", "period", "resolution", "range"
# Senders disagree on the numbers of MDC attributes more than on their names, so names come first.
_ATTRIBUTES = {
    **dict.fromkeys(("MDC_ATTR_SAMP_RATE", "MDC_ATTR_SAMPLE_RATE", "68320"), RATE),
    **dict.fromkeys(("MDC_ATTR_TIME_PD_SAMP", "67981"), PERIOD),
    **dict.fromkeys(("MDC_ATTR_SA_MSMT_RES", "MDC_ATTR_NU_MSMT_RES", "67945"), RESOLUTION),
    **dict.fromkeys(("MDC_ATTR_DATA_RANGE", "68323"), RANGE),
}
_NO_VALUE = {
    "MDC_EVT_INOP", "262196", "MDC_EVT_DATA_INVALID", "197376", "MDC_EVT_DATA_MISSING", "197378",
}  # fmt: skip
_NOTHING = Segment(("",))


@dataclass
class Channel:
    array: Segment  # the OBX that holds its samples
    request: Segment  # the OBR that this belongs to
    values: str  # separated like components
    attributes: dict[str, Segment] = field(default_factory=dict)  # our own are under their codes
    conditions: list[Segment] = field(default_factory=list)  # each names a value that is no sample
    definition: tuple[tuple[str, ...], ...] = ()  # a CD's components, in subcomponents
    time: str = ""

    def defined(self, component: int, part: int = 1) -> str:
        parts = self.definition[component - 1] if component <= len(self.definition) else ()
        return parts[part - 1] if part <= len(parts) else ""


def find_channels(message: Message) -> list[Channel]:
    channels: list[Channel] = []
    for request, results in _by_request(message):
        defined = any(result.get(2) == "CD" for result in results)
        for channel in _defined(request, results) if defined else _described(request, results):
            channels.append(channel)
            if len(channels) > MAX_LEADS:
                raise FormatError(f"the message has more than {MAX_LEADS} waveforms")
    return channels


def _by_request(message: Message) -> list[tuple[Segment, list[Segment]]]:
    groups: list[tuple[Segment, list[Segment]]] = [(_NOTHING, [])]
    for segment in message.segments:
        if segment.name == "OBR":
            groups.append((segment, []))
        elif segment.name == "OBX":
            groups[-1][1].append(segment)
    return groups


def _described(request: Segment, results: list[Segment]) -> Iterator[Channel]:
    """Each array with the attributes that follow it, and those that come before the first."""
    shared = latest = Channel(_NOTHING, request, "")
    for result in results:
        code, name = result.get(3), result.get(3, 2)
        if result.get(2) == "MA":
            raise FormatError(f"OBX {result.get(1)[:9]} is an MA array with no CD to define it")
        if result.get(2) == "NA":
            latest = Channel(result, request, result.raw(5), dict(shared.attributes))
            latest.conditions = list(shared.conditions)
            yield latest
        elif result.get(3, 3) == LOCAL:
            latest.attributes[code] = result
        elif attribute := _ATTRIBUTES.get(name if name.startswith("MDC_") else code):
            latest.attributes[attribute] = result
        elif result.get(2) == "NM" and _is_condition(result, latest.array):
            latest.conditions.append(result)


def _is_condition(result: Segment, array: Segment) -> bool:
    """Any event may have a value of its own, but only beneath the array that it speaks of."""
    beneath = bool(array.get(4)) and result.get(4).startswith(array.get(4) + ".")
    named = bool({result.get(3), result.get(3, 2)} & _NO_VALUE)
    return named or (beneath and result.get(3, 2).startswith("MDC_EVT_"))


def _defined(request: Segment, results: list[Segment]) -> Iterator[Channel]:
    """A definition, and a time, hold for the arrays that follow with the same sub-ID."""
    definitions: dict[str, Segment] = {}
    times: dict[str, str] = {}
    for result in results:
        kind, sub_id = result.get(2), result.get(4)
        if kind == "CD":
            definitions[sub_id] = definitions[""] = result
        elif kind in ("TS", "DTM"):
            times[sub_id] = times[""] = result.get(5)
        elif kind in ("MA", "NA") and definitions:
            definition = definitions.get(sub_id, definitions[""])
            blank = Channel(result, request, "", time=times.get(sub_id, times.get("", "")))
            for at, values in enumerate(_rows(result, len(definition.repetitions(5)))):
                parts = tuple(definition.parts(5, component, at) for component in range(1, 7))
                yield replace(blank, values=values, definition=parts)


def _rows(array: Segment, count: int) -> list[str]:
    """An NA repeats for each channel. An MA repeats for each instant, or else runs straight on."""
    component, repetition = array.syntax.component, array.syntax.repetition
    rows = array.raw(5).split(repetition)
    if array.get(2) == "MA" and len(rows) == 1:
        values = rows[0].split(component)
        rows = [component.join(values[at::count]) for at in range(count)]
    elif array.get(2) == "MA" and all(row.count(component) < count for row in rows):
        instants = [(row + component * count).split(component)[:count] for row in rows]
        rows = [component.join(values) for values in zip(*instants, strict=True)]
    elif array.get(2) == "MA":
        rows = []
    if len(rows) != count:
        raise FormatError(f"OBX {array.get(1)[:9]} does not hold the {count} channels of its CD")
    return rows
