"""How often the ward is called, and whether an arrest is announced as soon as in the release.

    python benchmarks/alarm_load.py calls [mitdb/203 ...]
    python benchmarks/alarm_load.py onsets

Both play records through the edge's own cutter and watch, in simulated time.
"""

import json
import logging
import subprocess
import sys
from collections import Counter
from dataclasses import replace
from datetime import UTC, datetime
from itertools import pairwise
from pathlib import Path
from statistics import median
from types import SimpleNamespace

from public_data import DATA

from leadwire.codecs import files
from leadwire.codecs.wire.messages import Flags
from leadwire.dsp.ecg import Limits
from leadwire.node.edge.cutter import Piece, cut

STEP_S = 0.5  # as the edge takes its signal
BEFORE_S, AFTER_S = 40, 30  # played around each onset
SLACK_S = 2  # an alarm that ended this near to an onset is taken to announce it
ARRESTS = ("asystole", "vf", "vt")
ONSETS = ("[", "(VF", "(VFIB", "(VFL", "(ASYS")


def moment(seconds):
    return datetime.fromtimestamp(seconds, UTC)


def pieces(recording, clock):
    step = round(STEP_S * recording.rate_hz)
    recording = replace(recording, annotations=())
    for at in range(0, recording.length, step):
        part = recording.cut(at, at + step)
        clock.now_s = (at + part.length) / recording.rate_hz
        yield Piece(part, b"12345678", at, clock.now_s, Flags.LIVE)


def notices(recording):
    """Each notice of today's edge, with the time at which it was given."""
    from leadwire.node.edge.alarms import BedsideAlarms

    clock, given = SimpleNamespace(now_s=0.0), []
    alarms = BedsideAlarms(lambda notice: given.append((clock.now_s, notice)), lambda: clock.now_s)
    for _ in cut(pieces(recording, clock), Limits(), SimpleNamespace(alarms=alarms)):
        pass
    return given


def calls_of(recording):
    """Calls by priority and kind, for a nurse who acknowledges each at once.

    The ward gets the edge's notices, and five seconds after its end each episode of an analysis of
    the whole record, which stands for the receiver's own. A reminder counts as a call.
    """
    from leadwire.node.clinical import alarms as life
    from leadwire.node.clinical.alarm_kinds import PRIORITIES
    from leadwire.node.clinical.analysis import analyze_recording

    events = [(at_s, each, each.ongoing, not each.ongoing) for at_s, each in notices(recording)]
    found = [each for each in analyze_recording(recording).episodes if each.kind in PRIORITIES]
    events += [(each.end_s + 5, each, False, False) for each in found]
    ward, calls = [], Counter()
    for at_s, each, ongoing, ends in sorted(events, key=lambda event: event[0]):
        seen, now = (
            life.Seen(each.kind, moment(each.start_s), moment(each.end_s), ongoing),
            moment(at_s),
        )
        ward = life.see(ward, seen, now)
        ward = life.end(ward, seen.kind, seen.last_at, now) if ends else ward
        calls.update((alarm.priority, alarm.kind) for alarm in ward if alarm.waiting_since(now))
        ward = [life.acknowledge(alarm, now) for alarm in ward]
    return calls


def calls(*names):
    headers = [DATA / f"{name}.hea" for name in names] or sorted(DATA.glob("mitdb/*.hea"))
    total, hours = Counter(), 0.0
    for header in headers:
        recording = files.read(header)
        made = calls_of(recording)
        print(header.stem, made.total(), {" ".join(key): n for key, n in made.items()}, flush=True)
        total.update(priority for priority, _ in made.elements())
        hours += recording.duration_s / 3600
    rates = ", ".join(f"{each} {total[each] / hours:.1f}" for each in ("high", "medium", "low"))
    print(f"calls a patient-hour over {hours:.1f} h: {rates}")


def excerpts():
    """The signal around each labelled start of fibrillation, flutter or asystole."""
    for header in sorted([*DATA.glob("vfdb/*.hea"), *DATA.glob("cudb/*.hea")]):
        whole = files.read(header)
        marks = [each for each in whole.annotations if {each.symbol, each.text} & {*ONSETS}]
        starts = [each.sample for each in marks]
        for before, at in pairwise([-whole.length, *starts]):
            if at - before > whole.rate_hz:  # some are labelled twice
                start = max(0, at - round(BEFORE_S * whole.rate_hz))
                part = whole.cut(start, at + round(AFTER_S * whole.rate_hz))
                name = f"{header.stem} at {at / whole.rate_hz:.0f} s"
                yield name, part, (at - start) / whole.rate_hz


def released_delays():
    """Runs on the release's code, where every ventricular run was of high priority."""
    for name, part, onset_s in excerpts():
        clock = SimpleNamespace(now_s=0.0)
        told_s = (
            clock.now_s
            for piece, report in cut(pieces(part, clock), Limits())
            for each in report.findings.episodes
            if each.kind in ARRESTS
            and piece.first_sample / part.rate_hz + each.end_s >= onset_s - SLACK_S
        )
        print(json.dumps([name, next((max(0, at_s - onset_s) for at_s in told_s), None)]))


def delays_today(part, onset_s):
    """Until a notice of any priority, until a high one, and until the ward shows a high alarm.

    The last is 0 where an earlier arrest's alarm still stands, which is renewed only every 5 s.
    """
    from leadwire.node.clinical.alarm_kinds import priority_of

    given = [(at_s, each) for at_s, each in notices(part) if each.kind in ARRESTS]
    high = [
        (at_s, each)
        for at_s, each in given
        if priority_of(each.kind, moment(each.end_s) - moment(each.start_s)) == "high"
    ]

    def first(among):
        told_s = (at_s for at_s, each in among if each.end_s >= onset_s - SLACK_S)
        return next((max(0, at_s - onset_s) for at_s in told_s), None)

    standing = {each.number: each.ongoing for at_s, each in high if at_s <= onset_s}
    return first(given), first(high), 0 if any(standing.values()) else first(high)


def onsets():
    sys.path.append(str(Path(__file__).resolve().parents[1] / "tests"))
    from support.release import released

    command = [sys.executable, __file__, "released_delays"]
    lines = subprocess.check_output(command, text=True, **released()).splitlines()
    before, rows = dict(map(json.loads, lines)), {}
    for name, part, onset_s in excerpts():
        rows[name] = before[name], *delays_today(part, onset_s)
        print(name, *("never" if s is None else f"{s:.1f}" for s in rows[name]), flush=True)
    columns = "the release", "a notice of any priority", "a high notice", "a high alarm standing"
    for column, what in enumerate(columns):
        delays_s = [row[column] for row in rows.values() if row[column] is not None]
        later = [
            name
            for name, row in rows.items()
            if row[0] is not None and (row[column] is None or row[column] > row[0] + 0.01)
        ]
        print(
            f"{what}: {len(delays_s)} of {len(rows)} within {AFTER_S} s, "
            f"median {median(delays_s):.1f} s, {len(later)} later than the release {later}"
        )


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    parts = {part.__name__: part for part in (calls, onsets, released_delays)}
    if len(sys.argv) < 2 or sys.argv[1] not in parts:
        sys.exit(__doc__)
    parts[sys.argv[1]](*sys.argv[2:])
