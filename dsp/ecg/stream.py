"""Analysis that keeps its state: signal goes in as it comes, and is worked on about once.

The newest seconds are provisional, since the beat network looks a little ahead; they are scanned
again with the next signal. What lies before them is settled. A file is a stream fed in large
blocks, so a file, the receiver and the edge all find the same.
"""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import TypeVar

import numpy as np

from leadwire.dsp.arrays import Floats, Integers, Mask, spans
from leadwire.dsp.ecg import intervals, quality, rhythm
from leadwire.dsp.ecg.beats import classes, peaks, shapes, trace
from leadwire.dsp.ecg.beats.scan import Window, scan
from leadwire.dsp.ecg.limits import Limits
from leadwire.dsp.ecg.source import Source
from leadwire.dsp.ecg.tables import Seen, Table, beat_row, grain_row, joined, rows_of
from leadwire.dsp.ecg.waves import windows
from leadwire.dsp.findings import EpisodeKind

CONTEXT_S = 60.0  # either side of a stretch, this settles its findings; a stream keeps as much
OPENING_S = 12.0  # the first beats have none before them, and are compared with all of these
BEHIND, AHEAD = 20, 16  # grains either side of a settled one that the beat network has seen
SEAM_S = 0.05  # a second scan may move a beat across the settled edge by this much
KEPT_BEATS = 2 * classes.REACH + 8
GROUP_GRAINS = 2400  # scanned together: enough to hide the cost of calls, few enough for the cache

Item = TypeVar("Item")


class Stream:
    """The leads of one patient. `feed` it, `advance` it, and `read` what it shows.

    Samples are numbered as in their run, from `start`. `in_mv` has a value for each lead, and
    `main` is the lead to mark waves on. `opening` is an arrest that is under way at `start`.
    """

    def __init__(
        self,
        rate_hz: float,
        in_mv: Sequence[bool],
        main: int = 0,
        start: int = 0,
        opening: EpisodeKind | None = None,
    ) -> None:
        self.rate_hz, self.main, self.start, self.stop = rate_hz, main, start, start
        self.given: Integers | None = None  # the beats, if another detector is to name them
        self.beats_only = False  # no classes and no waves are wanted
        self._in_mv, self._opening, leads = np.array(in_mv, bool), opening, len(in_mv)
        self._size = trace.grain_samples(rate_hz)
        self._opened = start + round(OPENING_S * rate_hz)
        self._raw: Floats = np.empty((leads, 0), np.float32)  # the newest samples
        self._first = self._settled = start // self._size  # numbers of grains
        self._grains: Table = np.empty(0, grain_row(leads))
        self._beats: Table = np.empty(0, beat_row(leads))
        self._described = 0  # so many of the beats are settled
        self._rows: Floats = np.empty((0, leads, windows.LENGTH), np.float32)  # the last of those
        self._blind = self._told_off = intervals.NONE
        self._scanned = start

    def feed(self, samples: Floats, leads_off: Mask | None = None) -> None:
        """Add a row of samples for each lead, with NaN where they are missing."""
        fresh = quality.usable(samples, leads_off)
        if np.isnan(fresh.min(initial=0)):
            blind = np.asarray(np.isnan(fresh).all(axis=0))
            self._blind = intervals.union(self._blind, spans(blind) + self.stop)
            if leads_off is not None:
                off = spans(blind & leads_off.any(axis=0)) + self.stop
                self._told_off = intervals.union(self._told_off, off)
        self._raw = np.concatenate([self._raw, fresh], axis=1)
        self.stop += fresh.shape[1]

    @property
    def settled(self) -> int:
        """The sample before which no beat will come, go or move."""
        return max(self._settled * self._size - round(SEAM_S * self.rate_hz), self.start)

    def seen(self) -> Seen:
        edges = (self._first + np.arange(len(self._grains) + 1)) * self._size
        edges[0], edges[-1] = self.start, self._scanned
        blind = intervals.lasting(self._blind, quality.HARMLESS_GAP_S * self.rate_hz)
        tables = edges, self._grains, self._beats
        return Seen(self.rate_hz, self._in_mv, *tables, blind, self._told_off, self._opening)

    def read(self, limits: Limits) -> rhythm.Rhythm:
        """What the signal shows, from CONTEXT_S before the last `read` on."""
        found = rhythm.interpret(self.seen(), limits)
        self.forget()
        self._opening = found.arrest_at(self.start)
        return found

    def forget(self) -> tuple[Table, Table]:
        """Drop the grains and beats that no later one needs, and return them."""
        first = max(self._settled - round(CONTEXT_S * self.rate_hz / self._size), self._first)
        self.start = max(self.start, first * self._size)
        old = int(self._beats["sample"].searchsorted(self.start))
        old = max(min(old, self._described - KEPT_BEATS), 0)
        dropped = self._grains[: first - self._first], self._beats[:old]
        self._grains, self._beats = self._grains[first - self._first :], self._beats[old:]
        self._first, self._described = first, self._described - old
        # The last gap stays: it may tell why no beat has been seen since.
        self._blind, self._told_off = (
            gaps[max(gaps[:, 1].searchsorted(self.start) - 1, 0) :]
            for gaps in (self._blind, self._told_off)
        )
        return dropped

    def _sources(self) -> tuple[list[Source], int]:
        """The raw leads, and the number of their first sample."""
        return [Source(lead, self.rate_hz) for lead in self._raw], self.stop - self._raw.shape[1]

    def _window(self) -> Window:
        first, size = max(self._settled - BEHIND, self._first), self._size
        sources, origin = self._sources()
        anchors = np.arange(first * size - origin, self.stop - origin, size)
        grains = np.array([source.cut(trace.resampler(size), anchors) for source in sources])
        starts = np.maximum(anchors, 0)
        low, high = (each.reduceat(self._raw, starts, axis=1) for each in (np.fmin, np.fmax))
        missing = np.isnan(self._raw)
        if missing.any():
            missing = (
                np.add.reduceat(missing, starts, axis=1, dtype=int)
                > quality.HARMLESS_GAP_S * self.rate_hz
            )
        else:
            missing = missing[:, : len(starts)]
        earlier = self._grains["peak"][: first - self._first][-trace.HISTORY :].T
        given = self.given
        if given is not None:
            given = given[slice(*given.searchsorted([first * size, self.stop]))]
        return Window(first, size, self.main, grains, low, high, missing, earlier, given)

    def _take(self, window: Window, grains: Table, beats: Table) -> None:
        """Put a scan in place of what was provisional."""
        known, since = self._beats[: self._described], self.settled
        if len(known):
            since = max(since, known["sample"][-1] + peaks.REFRACTORY_S * self.rate_hz)
        at = beats["sample"]
        real = (at >= since) & (at < self.stop) & quality.tall_enough(beats, self._in_mv)
        if len(self._blind):
            real &= ~intervals.overlaps(
                at, at + 1, intervals.lasting(self._blind, quality.HARMLESS_GAP_S * self.rate_hz)
            )
        self._beats = joined(known, rows_of(beats, real))
        kept = self._grains[: self._settled - self._first]
        self._grains = joined(kept, grains[self._settled - window.first :])
        if len(at := self._beats["sample"][self._described :]) and not self.beats_only:
            sources, origin = self._sources()
            rows = np.stack([windows.cut(source, at - origin) for source in sources], axis=1)
            self._rows = np.concatenate([self._rows, rows])

    def _settle(self) -> None:
        self._scanned, provisional = self.stop, len(self._beats) - self._described
        if self.stop - (AHEAD + 1) * self._size > self._opened:
            self._settled = self.stop // self._size - AHEAD
            described = int(self._beats["sample"].searchsorted(self._settled * self._size))
            self._described = max(described, self._described)
            provisional = len(self._beats) - self._described
            needed = self.stop - (self._settled - BEHIND - 1) * self._size
            self._raw = self._raw[:, -needed:].copy()
        self._rows = self._rows[: len(self._rows) - provisional][-shapes.NEAR_BEATS :].copy()


def advance(streams: Iterable[Stream]) -> None:
    """Run the networks on what these streams were fed. Together they cost far less than apart."""
    waiting = [(each, each._window()) for each in streams if each.stop > each._scanned]
    for alike in _grouped(waiting, lambda pair: pair[1].shape):
        step = max(1, GROUP_GRAINS // alike[0][1].low.size)
        for group in (alike[at : at + step] for at in range(0, len(alike), step)):
            scans = scan([window for _, window in group])
            for (stream, window), found in zip(group, scans, strict=True):
                stream._take(window, *found)
    fed = [stream for stream, _ in waiting]
    beating = [
        stream for stream in fed if len(stream._beats) > stream._described and not stream.beats_only
    ]
    for same_leads in _grouped(beating, lambda stream: len(stream._raw)):
        _describe(same_leads)
        _judge(same_leads)
    for stream in fed:
        stream._settle()


def _describe(streams: list[Stream]) -> None:
    tails = [stream._beats[-len(stream._rows) :] for stream in streams]
    counts = np.array([len(tail) for tail in tails])
    fresh = np.array([len(stream._beats) - stream._described for stream in streams])
    opening = [
        tail["sample"].searchsorted(s._opened) for s, tail in zip(streams, tails, strict=True)
    ]
    stops, beats = counts.cumsum(), joined(*tails)
    new = np.arange(fresh.sum()) + (stops - fresh.cumsum()).repeat(fresh)
    first = (stops - counts).repeat(fresh)
    last = np.maximum(new, first + np.repeat(opening, fresh) - 1)
    rates_hz = np.repeat([stream.rate_hz for stream in streams], counts)
    rows = np.concatenate([stream._rows for stream in streams])
    shapes.describe(beats, rows, rates_hz, new, first, last)
    for tail, stop in zip(tails, stops.tolist(), strict=True):
        tail.view(np.uint8)[:] = beats[stop - len(tail) : stop].view(np.uint8)


def _judge(streams: list[Stream]) -> None:
    """New beats sway the verdicts on those before them, which in turn need theirs."""
    tails = [each._beats[max(each._described - 2 * classes.REACH, 0) :] for each in streams]
    counts = np.array([len(tail) for tail in tails])
    stops = counts.cumsum()
    times_s = np.concatenate([t["sample"] / s.rate_hz for s, t in zip(streams, tails, strict=True)])
    features = np.concatenate([tail["features"] for tail in tails])
    verdicts = classes.verdicts(
        times_s, features, (stops - counts).repeat(counts), (stops - 1).repeat(counts)
    )
    for stream, stop in zip(streams, stops.tolist(), strict=True):
        swayed = stream._beats["verdict"][max(stream._described - classes.REACH, 0) :]
        swayed[:] = verdicts[stop - len(swayed) : stop]


def _grouped(items: Iterable[Item], key: Callable[[Item], Hashable]) -> Iterable[list[Item]]:
    groups = defaultdict(list)
    for item in items:
        groups[key(item)].append(item)
    return groups.values()
