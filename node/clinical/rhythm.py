"""The newest seconds of a bed's findings, in the words of a monitor."""

from dataclasses import dataclass
from datetime import timedelta

from leadwire.dsp.ecg.limits import Limits
from leadwire.dsp.ecg.measurements import UNREADABLE, measure
from leadwire.dsp.findings import Findings
from leadwire.node.clinical.alarm_kinds import KINDS, WORDS, Priority, priority_of, rank, text_of

ONGOING_S = 2  # an episode that ends this close to the newest finding has not ended
RATE_S = 10  # the present heart rate is that of so many seconds
NO_HEARTBEAT_S = 20  # of a line that was flat from the start, before that is an alarm
UNREADABLE_S = 120  # without a heart rate, before that is an alarm


@dataclass(frozen=True)
class Rhythm:
    text: str = ""
    priority: Priority | None = None


def shows_nothing(found: Findings) -> bool:
    """Neither a beat, nor any reason why there is none."""
    return not (found.beats or found.episodes) and found.measurements.heart_rate_bpm is None


def present_rate(found: Findings, rate_hz: float, length: int) -> float | None:
    """The heart rate at the end of `length` samples. None if the heart or the lead has stopped."""
    now_s = length / rate_hz
    if any(each.kind in UNREADABLE and each.end_s > now_s - ONGOING_S for each in found.episodes):
        return None
    beats = [beat for beat in found.beats if beat.sample >= length - RATE_S * rate_hz]
    return measure(beats, rate_hz, found.episodes).heart_rate_bpm


def rhythm_of(found: Findings, rate_hz: float, watched_s: float) -> Rhythm:
    """`watched_s` is how much ECG there has been in all."""
    if shows_nothing(found) and watched_s > NO_HEARTBEAT_S:
        return _named("no_heartbeat", timedelta())
    ends_s = [each.end_s for each in found.episodes] + [b.sample / rate_hz for b in found.beats]
    ongoing = [
        _named(each.kind, timedelta(seconds=each.end_s - each.start_s))
        for each in found.episodes
        if each.end_s > max(ends_s) - ONGOING_S
    ]
    if ongoing:
        return min(ongoing, key=lambda each: rank(each.priority))
    labels = {beat.label for beat in found.beats}
    if labels & {"V", "F"}:
        return Rhythm("Ventricular ectopic beats")
    if "S" in labels:
        return Rhythm("Supraventricular ectopic beats")
    if any(beat.paced for beat in found.beats):
        return Rhythm("Paced rhythm")
    if "Q" in labels:
        return Rhythm("Unclassified beats")
    if found.measurements.pr_ms is not None:
        return Rhythm("Sinus rhythm")
    return Rhythm("No arrhythmia found" if labels and found.measurements.heart_rate_bpm else "")


def rate_priority(heart_rate_bpm: float | None, limits: Limits) -> Priority | None:
    """The colour of a rate that is past a limit, whether or not it has lasted into an alarm."""
    if heart_rate_bpm is None:
        return None
    if heart_rate_bpm < limits.bradycardia_bpm:
        return KINDS["bradycardia"].priority
    return KINDS["tachycardia"].priority if heart_rate_bpm > limits.tachycardia_bpm else None


def _named(kind: str, lasted: timedelta) -> Rhythm:
    if kind not in KINDS:
        return Rhythm(WORDS[kind])
    priority = priority_of(kind, lasted)
    return Rhythm(text_of(kind, priority), priority)
