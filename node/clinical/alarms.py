"""The life of an alarm: one state machine for the ward, HL7, notifications and the bedside.

An episode is something that the signal shows. An alarm is a request for a person's attention.
`see`, `end` and `follow` take the alarms of one bed and return them as they now are, in the same
order and with any new one last. No alarm is ever removed.

Events may come late, twice, or in any order. So an alarm ends only on evidence that is newer than
the last sight of it, never because time has passed or nothing was heard. And whether it sounds is
worked out from the time at which someone asks, so that no timer has to survive a restart.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta

from leadwire.dsp.ecg.limits import Limits
from leadwire.node.clinical.alarm_kinds import HIGH_PAUSE, KINDS, Priority, priority_of, rank

SAME_EPISODE = timedelta(seconds=2)  # the edge and the receiver place its ends a little apart
AROUND = timedelta(seconds=10)  # what happens this near to an episode is explained by it
HYSTERESIS_BPM = 3.0  # a rate alarm lasts until the rate is this far back within its limit
CLOCK_SLACK = timedelta(seconds=5)  # between receivers that share a database
# Alarms further than this from an event are not changed by it, unless they are still going on.
REACH = max(kind.time_out for kind in KINDS.values()) + AROUND


@dataclass(frozen=True)
class Seen:
    """One sight of an episode or of a technical fault."""

    kind: str
    began_at: datetime
    last_at: datetime
    ongoing: bool  # for all that the observer knows

    @property
    def priority(self) -> Priority:
        return priority_of(self.kind, self.last_at - self.began_at)


@dataclass(frozen=True)
class Signal:
    """The newest signal of a bed that has been analysed."""

    at: datetime
    heart_rate_bpm: float | None


@dataclass(frozen=True, kw_only=True)
class Life:
    """Where one alarm stands."""

    kind: str
    priority: Priority
    began_at: datetime
    last_at: datetime  # when its condition was last seen
    called_at: datetime  # when it began to ask for attention, or began to again
    over_at: datetime | None  # `last_at` when it was ended; None while it is going on
    episodes: int = 1
    acknowledged_at: datetime | None = None
    part_of: str = ""  # the kind of the higher alarm that has taken it in

    @property
    def ongoing(self) -> bool:
        return self.over_at is None

    @property
    def active(self) -> bool:
        """It shows in its colour, acknowledged or not."""
        return self.ongoing and not self.part_of

    @property
    def pause(self) -> timedelta:
        return HIGH_PAUSE if self.priority == "high" else KINDS[self.kind].pause

    def waiting_since(self, now: datetime) -> datetime | None:
        """Since when it has been sounding for someone to acknowledge it; None if it is not."""
        if self.part_of:
            return None
        if self.acknowledged_at is None:
            return self.called_at
        if not self.ongoing:
            return None
        if now < self.acknowledged_at - CLOCK_SLACK:  # a clock was set back
            return now
        return resumed if (resumed := self.acknowledged_at + self.pause) <= now else None


def see(alarms: Sequence[Life], seen: Seen, now: datetime) -> list[Life]:
    """Raise an alarm, or add to the one that this continues or repeats."""
    after = list(alarms)
    kin = [at for at, alarm in enumerate(alarms) if _belongs(seen, alarm)]
    if kin:
        at = min(kin, key=lambda at: (rank(alarms[at].priority), _apart(seen, alarms[at])))
        after[at] = _joined(alarms[at], seen, now)
    else:
        after.append(
            Life(
                kind=seen.kind,
                priority=seen.priority,
                began_at=seen.began_at,
                last_at=seen.last_at,
                called_at=now,
                over_at=None if seen.ongoing else seen.last_at,
            )
        )
    return _settled(alarms, after, now)


def end(alarms: Sequence[Life], kind: str, last_at: datetime, now: datetime) -> list[Life]:
    """Whoever watched a condition says that it is over, and when it was last seen."""
    after = [
        _ended(alarm) if alarm.kind == kind and alarm.last_at <= last_at + SAME_EPISODE else alarm
        for alarm in alarms
    ]
    return _settled(alarms, after, now)


def follow(alarms: Sequence[Life], signal: Signal, limits: Limits, now: datetime) -> list[Life]:
    """End the alarms that newer signal shows to be over."""
    after = [_ended(alarm) if is_over(alarm, signal, limits) else alarm for alarm in alarms]
    return _settled(alarms, after, now)


def stop(alarms: Sequence[Life]) -> list[Life]:
    """Monitoring was ended on purpose. What nobody has acknowledged still waits."""
    return [_ended(alarm) for alarm in alarms]


def acknowledge(alarm: Life, now: datetime) -> Life:
    """Pause its sound. Doing so again during the pause does not lengthen it."""
    return replace(alarm, acknowledged_at=now) if alarm.waiting_since(now) else alarm


def is_over(alarm: Life | Seen, signal: Signal, limits: Limits | None = None) -> bool:
    kind, rate_bpm = KINDS[alarm.kind], signal.heart_rate_bpm
    if signal.at - alarm.last_at < kind.lapse:
        return False
    if rate_bpm is None:  # a lead that falls off, or a restart, does not end an arrest
        return not kind.until_heartbeat or (alarm.kind, alarm.priority) == ("vt", "medium")
    if limits and alarm.kind == "tachycardia":
        return rate_bpm <= limits.tachycardia_bpm - HYSTERESIS_BPM
    if limits and alarm.kind == "bradycardia":
        return rate_bpm >= limits.bradycardia_bpm + HYSTERESIS_BPM
    return True


def order(alarm: Life, now: datetime) -> tuple[bool, int, bool, timedelta]:
    """A sort key: ongoing before finished, then by priority, unheard before heard, newest first."""
    heard = alarm.waiting_since(now) is None
    return not alarm.ongoing, rank(alarm.priority), heard, now - alarm.began_at


def _apart(seen: Seen, alarm: Life) -> timedelta:
    """The time between the two, which is negative if they overlap."""
    return max(seen.began_at - alarm.last_at, alarm.began_at - seen.last_at)


def _belongs(seen: Seen, alarm: Life) -> bool:
    if seen.kind != alarm.kind:
        return False
    if seen.priority == "high" != alarm.priority:  # it may have grown out of it, but not a series
        return _apart(seen, alarm) <= SAME_EPISODE >= seen.began_at - alarm.began_at
    if _apart(seen, alarm) <= SAME_EPISODE or (alarm.ongoing and seen.began_at > alarm.last_at):
        return True
    return (
        alarm.priority != "high"
        and not alarm.part_of
        and _apart(seen, alarm) <= KINDS[alarm.kind].time_out
        and seen.began_at - alarm.began_at < alarm.pause  # or a series would call only once
    )


def _joined(alarm: Life, seen: Seen, now: datetime) -> Life:
    anew = _apart(seen, alarm) > SAME_EPISODE
    over_at = alarm.over_at
    revived = over_at is not None and seen.ongoing and seen.last_at > over_at + SAME_EPISODE
    joined = replace(
        alarm,
        priority=min(alarm.priority, seen.priority, key=rank),
        began_at=min(alarm.began_at, seen.began_at),
        last_at=max(alarm.last_at, seen.last_at),
        over_at=None if revived else over_at,
        episodes=alarm.episodes + anew,
    )
    # The time-out never applies to a high alarm: each new start of one calls.
    calls = joined.priority == "high" and (
        alarm.priority != "high" or revived or (anew and seen.priority == "high")
    )
    return _calling(joined, now) if calls else joined


def _calling(alarm: Life, now: datetime) -> Life:
    called_at = alarm.called_at if alarm.acknowledged_at is None and not alarm.part_of else now
    return replace(alarm, called_at=called_at, acknowledged_at=None)


def _ended(alarm: Life) -> Life:
    return replace(alarm, over_at=alarm.last_at) if alarm.ongoing else alarm


def _settled(before: Sequence[Life], after: list[Life], now: datetime) -> list[Life]:
    """Apply what alarms do to one another: one follows another, or takes it in."""
    after = [
        _ended(alarm) if any(_follows(other, alarm) for other in after) else alarm
        for alarm in after
    ]
    settled = []
    for alarm in after:
        higher = next((other.kind for other in after if _explains(other, alarm)), "")
        if higher:
            settled.append(replace(alarm, part_of=higher))
        elif alarm.part_of and (alarm.ongoing or alarm not in before) and _outlasts(alarm, before):
            settled.append(replace(_calling(alarm, now), part_of=""))
        else:
            settled.append(alarm)
    return settled


def _follows(later: Life, alarm: Life) -> bool:
    """Fibrillation gives way to asystole, and a series of short runs to a sustained one."""
    if not (later.ongoing and later.priority == "high" and KINDS[later.kind].until_heartbeat):
        return False
    if alarm.priority != "high":
        return alarm.kind == later.kind
    return later.last_at - alarm.last_at >= AROUND


def _explains(higher: Life, alarm: Life) -> bool:
    if alarm.kind not in KINDS[higher.kind].explains:
        return False
    if higher.priority != KINDS[higher.kind].priority:  # a short run explains no tachycardia
        return False
    if alarm.began_at < higher.began_at - AROUND:
        return False
    if higher.ongoing:
        return True
    return alarm.last_at <= higher.last_at + AROUND and not (
        alarm.ongoing and alarm.priority == "high"
    )


def _outlasts(alarm: Life, before: Sequence[Life]) -> bool:
    """False if it has only just ended, together with the alarm that took it in."""
    return alarm.ongoing or replace(alarm, over_at=None) not in before
