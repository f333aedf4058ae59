"""What the edge makes of the last few seconds: alarms, measurements and the filter to use."""

import logging
from dataclasses import dataclass, field, replace

from leadwire.codecs.recording import SYMPTOM, Recording, join
from leadwire.dsp import ecg
from leadwire.dsp.filters import FilterChoice, choose_filter
from leadwire.dsp.findings import Episode, Findings, Measurements
from leadwire.node.clinical.alarm_kinds import PRIORITIES
from leadwire.node.clinical.analysis import Follower, analyze_recording
from leadwire.node.clinical.limits import as_notes
from leadwire.node.clinical.rhythm import NO_HEARTBEAT_S, RATE_S, UNREADABLE_S, present_rate
from leadwire.node.edge.alarms import SAME_EPISODE_S, BedsideAlarms

log = logging.getLogger(__name__)

FILTER_S = 10.0  # enough beats to tell signal from noise, and short enough to follow a change
FILTER_EVERY_S = 60.0  # choosing is costly, and noise changes slowly
RECENT_S = 7.0  # an episode that ended before this was judged when it had more context
NEVER = float("-inf")


@dataclass(frozen=True)
class Report:
    """Episodes count their seconds from the segment's start, so one that began earlier is < 0."""

    findings: Findings = field(default_factory=Findings)
    filter_choice: FilterChoice | None = None
    alarm: bool = False  # an episode in it is new


class Watch:
    """Follows one run. A fault in analysis is logged and costs no signal."""

    def __init__(self, alarms: BedsideAlarms, first_sample: int = 0) -> None:
        self._alarms, self._stop = alarms, first_sample
        self._follower: Follower | None = None
        self._origin_s = 0.0  # when the run began, by the edge's clock
        self._end_s = 0.0  # this and all other seconds count from there
        self._rate_known_s = 0.0  # when there last was a heart rate
        self._quiet_since_s = 0.0  # since when there has been no beat, episode or gap
        self._pieces: list[Recording] = []  # the newest, for the filter or a breath sound
        self._unseen: list[Recording] = []
        self._filter: FilterChoice | None = None
        self._filter_chosen_s = NEVER
        self._episodes: list[Episode] = []  # to report
        self._reported_until_s: dict[str, float] = {}
        self._alarm = self._complained = False

    def feed(self, piece: Recording, acquired_s: float, live: bool) -> None:
        """`acquired_s` is when its last sample was."""
        self._alarms.watch(piece.patient.id, live)
        start_s, self._stop = self._stop / piece.rate_hz, self._stop + piece.length
        self._end_s = self._stop / piece.rate_hz
        if not self._pieces:
            self._rate_known_s = self._quiet_since_s = start_s
        if live or not self._pieces:  # a file played at once keeps its own pace
            self._origin_s = acquired_s - self._end_s
        if piece.gaps:
            self._quiet_since_s = self._end_s
        self._pieces.append(piece)
        self._unseen.append(piece)
        for note in piece.annotations:
            if note.symbol == SYMPTOM:
                at_s = self._origin_s + start_s + note.sample / piece.rate_hz
                self._alarms.see(SYMPTOM, at_s, at_s, ongoing=False)

    def sees_new_alarm(self) -> bool:
        self._look()
        return self._alarm

    def report(self, duration_s: float) -> Report:
        """The report for a segment that holds the last `duration_s`."""
        whole = join(self._pieces)
        self._pieces, found = [_last(whole, FILTER_S)], self._look()
        measurements, start_s = Measurements(), self._end_s - duration_s
        if whole.kind == "breath":
            measurements = self._listen(_last(whole, duration_s), start_s)
        else:
            self._choose_filter(self._pieces[0])
        if found:
            measurements = found.measure(
                self._stop - round(ecg.WATCH_S * whole.rate_hz), self._stop
            )
        episodes = tuple(_moved(episode, -start_s) for episode in self._episodes)
        notes = as_notes(self._alarms.own_limits)
        findings = Findings(episodes=episodes, measurements=measurements, notes=notes)
        report = Report(findings, self._filter, self._alarm)
        self._episodes, self._alarm = [], False
        return report

    def _look(self) -> ecg.Rhythm | None:
        """Go on with the analysis of an ECG, and raise what it finds."""
        like, unseen, self._unseen = self._pieces[-1], self._unseen, []
        if like.kind != "ecg":
            return None
        found, shown = None, Findings()
        try:
            if found := self._follow(like, unseen):
                since = self._stop - round(RATE_S * like.rate_hz)
                shown = Findings(found.beats(since, marks=False), found.episodes())
        except Exception:
            self._follower = None
            self._complain()
        recent = [each for each in shown.episodes if each.end_s > self._end_s - RECENT_S]
        news = [each for each in recent if self._note(each)]
        ends_s = [each.end_s for each in recent] + [
            b.sample / like.rate_hz for b in shown.beats[-1:]
        ]
        self._quiet_since_s = max(self._quiet_since_s, *ends_s, NEVER if found else self._end_s)
        self._raise_alarms(news, present_rate(shown, like.rate_hz, self._stop))
        return found

    def _follow(self, like: Recording, unseen: list[Recording]) -> ecg.Rhythm | None:
        if self._follower is None:
            if not Follower.can_follow(like):
                return None
            start = self._stop - sum(piece.length for piece in unseen)
            self._follower = Follower(like, start)
        for piece in unseen:
            self._follower.feed(piece)
        ecg.advance([self._follower.stream])
        return self._follower.stream.read(self._alarms.limits)

    def _listen(self, sound: Recording, start_s: float) -> Measurements:
        try:
            found = analyze_recording(sound)
        except Exception:
            self._complain()
            return Measurements()
        for episode in found.episodes:
            self._note(_moved(episode, start_s))
        return found.measurements

    def _raise_alarms(self, news: list[Episode], rate_bpm: float | None) -> None:
        now_s, quiet_s = self._origin_s + self._end_s, self._end_s - self._quiet_since_s
        self._alarms.look([_moved(episode, self._origin_s) for episode in news], now_s, rate_bpm)
        if rate_bpm is not None:
            self._rate_known_s = self._end_s
        elif quiet_s >= NO_HEARTBEAT_S:
            self._alarms.see("no_heartbeat", now_s - quiet_s, now_s)
        elif self._end_s - self._rate_known_s >= UNREADABLE_S:
            self._alarms.see("unreadable", now_s - UNREADABLE_S, now_s)

    def _note(self, episode: Episode) -> bool:
        """False if the episode adds nothing to what has been reported."""
        until_s = self._reported_until_s.get(episode.kind, NEVER)
        if episode.end_s <= until_s:
            return False
        self._reported_until_s[episode.kind] = episode.end_s
        if episode.start_s > until_s + SAME_EPISODE_S:
            if episode.kind in PRIORITIES:
                self._alarm = True
        elif known := [each for each in self._episodes if each.kind == episode.kind]:
            self._episodes.remove(known[-1])
            episode = replace(episode, start_s=min(episode.start_s, known[-1].start_s))
        self._episodes.append(episode)
        return True

    def _choose_filter(self, window: Recording) -> None:
        if self._end_s < self._filter_chosen_s + FILTER_EVERY_S:
            return
        try:
            self._filter = choose_filter(window.signal(window.main_lead), window.rate_hz)
        except Exception:
            self._complain()
        if window.duration_s > FILTER_S - 1 and not window.gaps:  # or it is tried again next time
            self._filter_chosen_s = self._end_s

    def _complain(self) -> None:
        if not self._complained:
            log.exception("analysis failed; the signal is sent without it")
        self._complained = True


def _last(recording: Recording, seconds: float) -> Recording:
    return recording.cut(recording.length - round(seconds * recording.rate_hz), recording.length)


def _moved(episode: Episode, by_s: float) -> Episode:
    return replace(episode, start_s=episode.start_s + by_s, end_s=episode.end_s + by_s)
