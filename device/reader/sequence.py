"""From frames to blocks: a sequence number that was skipped becomes a gap of its length."""

from collections.abc import Iterable
from dataclasses import replace
from itertools import groupby

import numpy as np

from leadwire.codecs.recording import GapReason
from leadwire.device.frames import FRAMES_PER_S, Frame, first_sample
from leadwire.device.reader.block import Block

LONGEST_GAP_FRAMES = 10 * FRAMES_PER_S  # after a longer loss a new run begins


def frame_blocks(frames: Iterable[Frame], before: Frame | None) -> list[Block | None]:
    """The blocks of the frames that follow `before`, with None wherever the count breaks off."""
    blocks: list[Block | None] = []
    for frame in frames:
        if before is None or not follows(frame, before):
            blocks.append(None)
        elif frame.sequence > before.sequence + 1:
            rate_hz = before.rate_hz
            first = first_sample(before.sequence + 1, rate_hz)
            lost = np.zeros(first_sample(frame.sequence, rate_hz) - first, np.int16)
            blocks.append(Block(first, lost, "lost", rate_hz))
        first = first_sample(frame.sequence, frame.rate_hz)
        missing: GapReason | None = "leads_off" if frame.leads_off else None
        blocks.append(Block(first, frame.samples, missing, frame.rate_hz))
        before = frame

    joined: list[Block | None] = []
    for kind, group in groupby(blocks, lambda block: block and (block.missing, block.per_tick)):
        alike = [*filter(None, group)]
        if kind is None:
            joined.append(None)
        else:
            samples = np.concatenate([block.samples for block in alike])
            joined.append(replace(alike[0], samples=samples))
    return joined


def follows(frame: Frame, before: Frame) -> bool:
    return frame.boot == before.boot and 0 < frame.sequence - before.sequence <= LONGEST_GAP_FRAMES
