"""A clinician's review: what is read first, and what a correction does to the findings."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Literal

from leadwire.dsp.findings import Beat, BeatLabel, Episode, EpisodeKind
from leadwire.dsp.leads import standard_lead

INDEPENDENT_LEADS = {"I", "II", "V1", "V2", "V3", "V4", "V5", "V6"}
LONGEST_RESTING_S = 120
CART_ROWS = ("I", "aVR", "V1", "V4"), ("II", "aVL", "V2", "V5"), ("III", "aVF", "V3", "V6")
# Statements that put an ECG at the top of the list.
URGENT_KINDS = {"st_elevation", "av_block_3", "wide_tachycardia", "asystole", "vf", "vt", "pause"}
SAME_BEAT_S = 0.1  # a new analysis may place a beat elsewhere in its QRS
SAME_EDGE_S = 2.0  # and may move the ends of an episode


@dataclass(frozen=True)
class Correction:
    """A beat at `first_sample` with its true label, or an episode that was not there."""

    kind: Literal["beat"] | EpisodeKind
    first_sample: int
    stop_sample: int
    label: BeatLabel | Literal[""] = ""  # empty: it is no beat


def is_resting(lead_names: Iterable[str], duration_s: float) -> bool:
    """Whether a whole recording is a resting twelve-lead ECG, which is read as one picture."""
    leads = set(map(standard_lead, lead_names))
    return duration_s <= LONGEST_RESTING_S and leads >= INDEPENDENT_LEADS


def corrected_beats(
    beats: Sequence[Beat], corrections: Iterable[Correction], rate_hz: float, start: int, stop: int
) -> tuple[Beat, ...]:
    """`beats` are those of samples `[start, stop)`, counted from `start`. The last word stands."""
    kept = list(beats)
    for correction in corrections:
        if correction.kind != "beat":
            continue
        at, reach = correction.first_sample - start, SAME_BEAT_S * rate_hz
        same = [beat for beat in kept if abs(beat.sample - at) <= reach]
        kept = [beat for beat in kept if abs(beat.sample - at) > reach]
        if correction.label and (same or 0 <= at < stop - start):
            kept.append(replace(same[0] if same else Beat(at), label=correction.label, paced=False))
    return tuple(sorted(kept, key=lambda beat: beat.sample))


def corrected_episodes(
    episodes: Sequence[Episode], corrections: Iterable[Correction], rate_hz: float, start: int
) -> tuple[Episode, ...]:
    """What a rejected episode has since grown by has not been looked at, and so it stays."""
    for correction in corrections:
        from_s = (correction.first_sample - start) / rate_hz
        to_s = (correction.stop_sample - start) / rate_hz
        left = []
        for each in episodes:
            if each.kind != correction.kind or each.end_s <= from_s or each.start_s >= to_s:
                left.append(each)
                continue
            if from_s - each.start_s > SAME_EDGE_S:
                left.append(replace(each, end_s=from_s))
            if each.end_s - to_s > SAME_EDGE_S:
                left.append(replace(each, start_s=to_s))
        episodes = left
    return tuple(episodes)
