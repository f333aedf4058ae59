"""Whether the link keeps up with the signal, and how long the outbox will last if it does not."""

import logging
from collections import deque
from typing import NamedTuple

from leadwire.node.clinical import words
from leadwire.node.edge.bedside import Bedside, LinkView
from leadwire.node.edge.uplink import SILENCE_S, Uplink

log = logging.getLogger(__name__)

WINDOW_S = 30.0  # over which what is recorded is set against what is carried
SHORT_OF = 0.9  # a link that carries less of the signal than this is too slow for good
LASTING_S = 20.0  # if it does so for this long; one late segment makes any link look so
NEARLY_FULL = 0.8  # of the outbox's cap


class _Reading(NamedTuple):
    at_s: float
    recorded_bytes: int
    carried_bytes: int
    answering: bool


class Gauge:
    def __init__(self, bedside: Bedside, uplink: Uplink) -> None:
        self.live_bytes = 0  # recorded in real time; the recorder's thread adds to it
        self._bedside, self._uplink = bedside, uplink
        self._readings: deque[_Reading] = deque()
        self._kept_up_s = 0.0  # when the link last did, or nothing could be said of it

    def read(self, connected: bool, in_memory: bool) -> None:
        """Bring the bedside's view of the link, and its technical conditions, up to date."""
        bedside, scheduler, readings = self._bedside, self._uplink.scheduler, self._readings
        now_s, outbox = bedside.clock.seconds(), bedside.outbox
        answering = connected and now_s - self._uplink.answered_s < SILENCE_S
        new = _Reading(now_s, self.live_bytes, scheduler.carried_bytes, answering)
        if self.live_bytes and (not readings or now_s - readings[-1].at_s >= 1):
            readings.append(new)
        while len(readings) > 1 and now_s - readings[1].at_s >= WINDOW_S:
            readings.popleft()
        behind, choked, lasts_s = scheduler.is_behind(now_s), bedside.view.choked, None
        short = False
        if readings and (span_s := now_s - readings[0].at_s) >= WINDOW_S:
            recorded = new.recorded_bytes - readings[0].recorded_bytes
            carried = new.carried_bytes - readings[0].carried_bytes
            if carried < recorded:
                lasts_s = (
                    (outbox.cap_bytes - outbox.unsettled_bytes) * span_s / (recorded - carried)
                )
            steady = all(each.answering for each in readings) and not scheduler.pace.silent
            short = behind and steady and carried < SHORT_OF * recorded
            if not behind or carried >= recorded:
                choked = False
            elif short and not choked and lasts_s and now_s - self._kept_up_s >= LASTING_S:
                choked = True
                log.warning(
                    "the link has room for %.1f of the %.1f kbit/s of exact signal. Alarms and a "
                    "preview go at once; the rest waits in the outbox, which will last %s",
                    8e-3 * carried / span_s,
                    8e-3 * recorded / span_s,
                    words.duration(lasts_s),
                )
        if not short:
            self._kept_up_s = now_s
        scheduler.lasts_s = lasts_s if choked else None
        bedside.view = LinkView(
            connected,
            answering,
            8 * scheduler.pace.rate if scheduler.pace.measured else None,
            len(scheduler.delivery),
            scheduler.exact_until_s and max(0.0, now_s - scheduler.exact_until_s),
            behind,
            choked,
            lasts_s if behind else None,
            frozenset(scheduler.received),
        )
        full = in_memory or outbox.unsettled_bytes > NEARLY_FULL * outbox.cap_bytes
        bedside.condition("outbox_full", full and bool(self.live_bytes))
        bedside.condition("slow_link", choked)
        bedside.refresh_conditions()
