"""What the edge makes of the last few seconds: alarms, measurements and the filter to use."""

import logging
from dataclasses import dataclass, field, replace

from leadwire.codecs.recording import SYMPTOM, Recording, join
from leadwire.dsp import ecg
from leadwire.dsp.filters import FilterChoice, choose_filter
from leadwire.dsp.findings import Episode, Findings, Measurements
from leadwire.node.clinical.alarm_kinds import PRIORITIES
from leadwire.node.clinical.analysis import analyze_recording
from leadwire.node.clinical.lasting_asystole import continue_asystole
from leadwire.node.clinical.limits import as_notes
from leadwire.node.clinical.rhythm import NO_HEARTBEAT_S, UNREADABLE_S, present_rate, shows_nothing
from leadwire.node.edge.alarms import SAME_EPISODE_S, BedsideAlarms

log = logging.getLogger(__name__)

FILTER_S = 10.0  # enough beats to tell signal from noise, and short enough to follow a change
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

    def __init__(self, alarms: BedsideAlarms) -> None:
        self._alarms = alarms
        self._origin_s = 0.0  # when watching began, by the edge's clock
        self._rate_known_s = 0.0  # when there last was a heart rate
        self._pieces: list[Recording] = []
        self._end_s = 0.0
        self._episodes: list[Episode] = []  # to report; seconds count from when watching began
        self._reported_until_s: dict[str, float] = {}
        self._alarm = self._complained = False

    def feed(self, piece: Recording, acquired_s: float, live: bool) -> None:
        """`acquired_s` is when its last sample was."""
        self._alarms.watch(piece.patient.id, live)
        start_s, self._end_s = self._end_s, self._end_s + piece.duration_s
        if live or not self._pieces:  # a file played at once keeps its own pace
            self._origin_s = acquired_s - self._end_s
        self._pieces.append(piece)
        for note in piece.annotations:
            if note.symbol == SYMPTOM:
                at_s = self._origin_s + start_s + note.sample / piece.rate_hz
                self._alarms.see(SYMPTOM, at_s, at_s, ongoing=False)

    def sees_new_alarm(self) -> bool:
        if self._pieces[-1].kind == "ecg":
            self._look(self._window(ecg.WATCH_S), waves=False)
        return self._alarm

    def report(self, duration_s: float) -> Report:
        """The report for a segment that holds the last `duration_s`."""
        kind = self._pieces[-1].kind
        window = self._window(max(duration_s, 0 if kind == "breath" else ecg.WATCH_S))
        measurements = self._look(window, waves=True)
        start_s = self._end_s - duration_s
        episodes = tuple(_moved(episode, -start_s) for episode in self._episodes)
        notes = as_notes(self._alarms.own_limits)
        report = Report(
            Findings(episodes=episodes, measurements=measurements, notes=notes),
            None if kind == "breath" else self._choose_filter(window),
            self._alarm,
        )
        self._episodes, self._alarm = [], False
        return report

    def _window(self, seconds: float) -> Recording:
        whole = join(self._pieces)
        self._pieces = [_last(whole, max(seconds, ecg.WATCH_S))]
        return _last(whole, seconds)

    def _look(self, window: Recording, *, waves: bool) -> Measurements:
        try:
            found = analyze_recording(
                window, _lead(window), limits=self._alarms.limits, waves=waves
            )
        except Exception:
            self._complain()
            return Measurements()
        start_s = self._end_s - window.duration_s
        if self._reported_until_s.get("asystole", NEVER) > start_s:
            found = continue_asystole(found, window)
        recent = [each for each in found.episodes if each.end_s > window.duration_s - RECENT_S]
        news = [each for each in (_moved(each, start_s) for each in recent) if self._note(each)]
        if window.kind == "ecg":
            self._raise_alarms(news, found, window)
        return found.measurements

    def _raise_alarms(self, news: list[Episode], found: Findings, window: Recording) -> None:
        rate_bpm = present_rate(found, window.rate_hz, window.length)
        now_s = self._origin_s + self._end_s
        self._alarms.look([_moved(episode, self._origin_s) for episode in news], now_s, rate_bpm)
        if rate_bpm is not None:
            self._rate_known_s = self._end_s
        elif shows_nothing(found) and window.duration_s >= NO_HEARTBEAT_S and not window.gaps:
            self._alarms.see("no_heartbeat", now_s - window.duration_s, now_s)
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

    def _choose_filter(self, window: Recording) -> FilterChoice | None:
        try:
            return choose_filter(_last(window, FILTER_S).signal(_lead(window)), window.rate_hz)
        except Exception:
            self._complain()
            return None

    def _complain(self) -> None:
        if not self._complained:
            log.exception("analysis failed; the signal is sent without it")
        self._complained = True


def _lead(recording: Recording) -> int:
    return ecg.best_lead([lead.name for lead in recording.leads])


def _last(recording: Recording, seconds: float) -> Recording:
    return recording.cut(recording.length - round(seconds * recording.rate_hz), recording.length)


def _moved(episode: Episode, by_s: float) -> Episode:
    return replace(episode, start_s=episode.start_s + by_s, end_s=episode.end_s + by_s)
