"""Time-stamped annotation lists, and the annotations that stand for gaps."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from leadwire.codecs.files.names import shortest
from leadwire.codecs.files.wfdb.annotations import CODES
from leadwire.codecs.recording import SYMPTOM, Annotation, Gap, GapReason, Recording
from leadwire.dsp.findings import Findings

PADDING = "Padding after the recording"
_GAP_WORDS: dict[GapReason, str] = {"lost": "Signal lost", "leads_off": "Leads off"}
_GAP = re.compile(r"(Signal lost|Leads off)(?: on channel ([0-9]{1,4}))?")
_LIST = re.compile(rb"([-+]\d{1,12}(?:\.\d*)?)(?:\x15(\d{1,12}(?:\.\d*)?))?\x14([^\0]*)\0")


@dataclass(frozen=True, slots=True)
class Event:
    onset_s: float
    duration_s: float | None
    text: str

    def encode(self) -> bytes:
        lasting = "" if self.duration_s is None else f"\x15{_seconds(abs(self.duration_s))}"
        sign = "+" if self.onset_s >= 0 else "-"
        text = re.sub(r"[\0\n\x14\x15]", " ", self.text)
        listed = f"{sign}{_seconds(abs(self.onset_s))}{lasting}\x14{text}\x14\0"
        return listed.encode(errors="replace")


def parse(data: bytes) -> Iterator[Event]:
    """The events in a data record. The first has no text, and is the time of the record."""
    for onset, duration, texts in _LIST.findall(data):
        for text in texts.removesuffix(b"\x14").split(b"\x14"):
            yield Event(
                float(onset), float(duration) if duration else None, text.decode(errors="replace")
            )


def events_of(recording: Recording, findings: Findings | None, offset_s: float) -> list[Event]:
    def at(sample: int) -> float:
        return offset_s + sample / recording.rate_hz

    events = [
        Event(at(note.sample), note.duration_s, f"{note.symbol} {note.text}".strip())
        for note in recording.annotations
    ]
    if recording.reading:
        events += [Event(offset_s, None, line) for line in recording.reading.lines()]
    for gap in recording.gaps:
        where = "" if gap.lead is None else f" on channel {gap.lead + 1}"
        duration_s = (gap.stop - gap.start) / recording.rate_hz
        events.append(Event(at(gap.start), duration_s, _GAP_WORDS[gap.reason] + where))
    for episode in findings.episodes if findings else ():
        duration_s = episode.end_s - episode.start_s
        events.append(Event(offset_s + episode.start_s, duration_s, episode.kind))
    return sorted(events, key=lambda event: event.onset_s)


def meanings(
    events: Iterable[Event], offset_s: float, rate_hz: float, *, ours: bool
) -> Iterator[Annotation | Gap]:
    """Only in leadwire's own files does a text stand for a gap or start with a WFDB symbol."""
    for event in events:
        sample = round((event.onset_s - offset_s) * rate_hz)
        symbol, _, rest = event.text.partition(" ")
        if ours and event.duration_s and (words := _GAP.fullmatch(event.text)):
            reason = next(reason for reason, text in _GAP_WORDS.items() if text == words[1])
            lead = int(words[2]) - 1 if words[2] else None
            yield Gap(sample, sample + round(event.duration_s * rate_hz), reason, lead)
        elif ours and (symbol in CODES or symbol == SYMPTOM):
            yield Annotation(sample, symbol, rest, event.duration_s)
        else:
            yield Annotation(sample, "", event.text, event.duration_s)


def _seconds(value: float) -> str:
    return shortest(round(value, 7))  # EDF+ resolves 100 ns
