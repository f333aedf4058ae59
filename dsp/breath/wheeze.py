"""The default wheeze detector: tones and buzzes in the whitened sound."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from leadwire.dsp.arrays import Floats
from leadwire.dsp.breath.buzzes import find_buzzes, pulse_trains
from leadwire.dsp.breath.sound import RATE_HZ
from leadwire.dsp.breath.tones import find_tones, tone_evidence
from leadwire.dsp.breath.whitening import whiten
from leadwire.dsp.findings import Episode

BLOCK_S = 15.0  # the stethoscope moves, so the noise is measured afresh this often
OVERLAP_S = 0.5
# The evidence that a tone and a buzz need. Who wheezes in one breath does so in others, so after
# one sure wheeze in a block less will do.
SURE, LIKELY = (5.5, 3.8), (3.0, 2.8)
JOIN_S = 0.05
LONGEST_S = 6.0  # nobody breathes out for longer: that is a machine


def find_wheezes(sound: Floats, strictness: float = 1.0) -> list[Episode]:
    """`strictness` scales the evidence that a wheeze needs."""
    blocks = max(round(len(sound) / RATE_HZ / BLOCK_S), 1)
    edges = np.linspace(0, len(sound), blocks + 1).astype(int).tolist()
    found = []
    for start, stop in pairwise(edges):
        block, at_s = sound[start : stop + round(OVERLAP_S * RATE_HZ)], start / RATE_HZ
        found += [
            replace(episode, start_s=at_s + episode.start_s, end_s=at_s + episode.end_s)
            for episode in _in_block(block, strictness)
        ]
    return [
        Episode(
            "wheeze",
            round(max(episode.start_s, 0.0), 3),
            round(min(episode.end_s, len(sound) / RATE_HZ), 3),
            round(episode.pitch_hz or 0.0, 0),
        )
        for episode in _joined(found)
        if _length_s(episode) <= LONGEST_S
    ]


def _in_block(block: Floats, strictness: float) -> list[Episode]:
    if not block.any():
        return []
    whitened = whiten(block)
    evidence, trains = tone_evidence(whitened), pulse_trains(whitened)

    def find(tone: float, buzz: float) -> list[Episode]:
        return find_tones(evidence, strictness * tone) + find_buzzes(trains, strictness * buzz)

    return find(*LIKELY) if find(*SURE) else []


def _joined(episodes: list[Episode]) -> list[Episode]:
    """In order of time, with those that touch made one, at the pitch of the longer."""
    joined: list[Episode] = []
    for episode in sorted(episodes, key=lambda episode: episode.start_s):
        if joined and episode.start_s <= joined[-1].end_s + JOIN_S:
            earlier = joined.pop()
            longer, end_s = max(earlier, episode, key=_length_s), max(earlier.end_s, episode.end_s)
            joined.append(replace(longer, start_s=earlier.start_s, end_s=end_s))
        else:
            joined.append(episode)
    return joined


def _length_s(episode: Episode) -> float:
    return episode.end_s - episode.start_s
