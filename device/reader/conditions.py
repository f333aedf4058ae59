"""Saying in words, once, what is wrong with the signal."""

import logging
from dataclasses import dataclass

import numpy as np

from leadwire.device.frames import Frame
from leadwire.device.reader.block import Block

log = logging.getLogger(__name__)

FULL_SCALES = (1023, 4095, 32767, 65535)  # of 10, 12 and 16-bit converters


@dataclass
class Condition:
    """A fault that is logged when it begins, and again once it has stayed away for `quiet_s`."""

    began: str
    ended: str
    quiet_s: float
    seen_s: float | None = None

    def update(self, present: bool, now_s: float) -> None:
        if present:
            if self.seen_s is None:
                log.warning(self.began)
            self.seen_s = now_s
        elif self.seen_s is not None and now_s - self.seen_s >= self.quiet_s:
            log.info(self.ended)
            self.seen_s = None


class Conditions:
    def __init__(self) -> None:
        self._leads_off = Condition(
            "Leads off: an electrode has lost contact.", "The leads are on again.", 1.0
        )
        self._clipping = Condition(
            "The signal is clipping at the end of the converter's range: check the electrodes, "
            "or lower the gain.",
            "The signal no longer clips.",
            30.0,
        )
        self._loss = Condition(
            "Samples were lost or damaged on the serial link, and are marked as gaps.",
            "The serial link is sound again.",
            30.0,
        )
        self._overflow = Condition(
            "The board could not keep up with its converter; what it lost is marked as gaps.",
            "The board keeps up again.",
            30.0,
        )
        self._lowest = self._highest = self._overflows = 0

    def update(self, blocks: list[Block], frames: list[Frame], now_s: float) -> None:
        """Take the latest blocks, and the frames that they came from, if any."""
        if frames:
            clipped = any(frame.clipped and not frame.leads_off for frame in frames)
            overflow = frames[-1].overflows > self._overflows
            self._overflows = frames[-1].overflows
        else:
            clipped, overflow = sum(map(self._at_a_rail, blocks)) > 0, False
        reasons = {block.missing for block in blocks}
        self._leads_off.update("leads_off" in reasons, now_s)
        self._clipping.update(clipped, now_s)
        self._overflow.update(overflow, now_s)
        self._loss.update("lost" in reasons and not overflow, now_s)

    def _at_a_rail(self, block: Block) -> bool:
        """Whether text, which has no flag for it, rests on 0 or a full scale, never passed."""
        if block.missing or block.decimals:
            return False
        low, high = int(block.samples.min()), int(block.samples.max())
        self._lowest, self._highest = min(self._lowest, low), max(self._highest, high)
        rails = [0] if low == self._lowest == 0 else []
        rails += [high] if high == self._highest and high in FULL_SCALES else []
        return any(np.count_nonzero(block.samples == rail) > 1 for rail in rails)
