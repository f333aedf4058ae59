"""Which multiplex groups hold the rhythm, and how several of them make one recording."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import timedelta

import numpy as np
from pydicom.dataset import Dataset

from leadwire.codecs.dicom.channels import coded_name
from leadwire.codecs.dicom.datasets import number, text
from leadwire.codecs.recording import Annotation, Gap, Recording, merge_gaps

MIN_STRIP_S = 2.0  # a printed strip is 2.5 s; an unlabelled median beat is about 1.2 s
MAX_GROWTH = 16  # of the samples, by the gaps between groups; twelve leads in turn make it 12


def rhythm_groups(groups: Sequence[Dataset]) -> list[int]:
    """The best group, then those that add leads to it, such as the strips of a 3 by 4 ECG."""
    if len(groups) == 1:
        return [0]
    best, *others = sorted(range(len(groups)), key=lambda at: _rank(groups[at]), reverse=True)
    chosen, seen = [best], _coded_leads(groups[best])
    for index in others:
        if _belongs_with(groups[index], groups[best]) and _coded_leads(groups[index]) - seen:
            chosen.append(index)
            seen |= _coded_leads(groups[index])
    return chosen


def offset(group: Dataset) -> timedelta:
    """How long after the start of the acquisition a group begins."""
    return timedelta(milliseconds=number(group, "MultiplexGroupTimeOffset") or 0)


def combined(parts: dict[int, tuple[timedelta, Recording]]) -> Recording:
    """Groups by position, best first, on one time axis. A lead is a gap outside its own group."""
    (_, best), *_ = parts.values()
    if len(parts) == 1:
        return best
    earliest, first = min(parts.values(), key=lambda part: part[0])
    starts = {
        index: round((at - earliest).total_seconds() * best.rate_hz)
        for index, (at, _) in parts.items()
    }
    length = max(starts[index] + part.length for index, (_, part) in parts.items())
    sources: dict[str, tuple[int, int]] = {}  # lead name -> its group and its row there
    for index, (_, part) in parts.items():
        for row, lead in enumerate(part.leads):
            sources.setdefault(lead.name, (index, row))
    if len(sources) * length > MAX_GROWTH * sum(part.samples.size for _, part in parts.values()):
        return best
    names = dict.fromkeys(lead.name for index in sorted(parts) for lead in parts[index][1].leads)
    held_as = np.result_type(*(part.samples for _, part in parts.values()))
    samples, leads, gaps = np.zeros((len(names), length), held_as), [], []
    for position, (index, row) in enumerate(map(sources.__getitem__, names)):
        start, part = starts[index], parts[index][1]
        samples[position, start : start + part.length] = part.samples[row]
        leads.append(part.leads[row])
        inside = [(start + g.start, start + g.stop) for g in part.gaps if g.lead in (None, row)]
        spans = [(0, start), *inside, (start + part.length, length)]
        gaps += [Gap(low, high, lead=position) for low, high in spans if low < high]
    notes: list[Annotation] = [
        replace(note, sample=starts[index] + note.sample)
        for index, (_, part) in parts.items()
        for note in part.annotations
    ]
    return replace(
        first,
        samples=samples,
        leads=tuple(leads),
        gaps=merge_gaps(gaps),
        annotations=tuple(sorted(dict.fromkeys(notes), key=lambda note: note.sample)),
    )


def _rank(group: Dataset) -> tuple[bool, bool, bool, float, int]:
    """Orders multiplex groups so that the rhythm beats a median beat or a pressure curve."""
    return (
        not _is_median(group),
        bool(_coded_leads(group)),
        "RHYTHM" in text(group, "MultiplexGroupLabel").upper(),
        _duration_s(group),
        len(group.get("ChannelDefinitionSequence") or ()),
    )


def _belongs_with(group: Dataset, best: Dataset) -> bool:
    return (
        number(group, "SamplingFrequency") == number(best, "SamplingFrequency")
        and text(group, "WaveformOriginality") in ("ORIGINAL", text(best, "WaveformOriginality"))
        and not _is_median(group)
        and _duration_s(group) >= min(MIN_STRIP_S, _duration_s(best))
    )


def _is_median(group: Dataset) -> bool:
    label = text(group, "MultiplexGroupLabel").upper()
    return any(word in label for word in ("MEDIAN", "AVERAGE", "REPRESENT"))


def _coded_leads(group: Dataset) -> set[str]:
    return set(filter(None, map(coded_name, group.get("ChannelDefinitionSequence") or ())))


def _duration_s(group: Dataset) -> float:
    length = int(group.get("NumberOfWaveformSamples") or 0)
    return length / (number(group, "SamplingFrequency") or np.inf)
