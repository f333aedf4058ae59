"""One frame of the edge's display."""

from rich.text import Text

from leadwire.dsp import ecg
from leadwire.node.cli.bedside.trace import ROWS, trace_rows
from leadwire.node.clinical import names, words
from leadwire.node.clinical.alarm_kinds import WORDS
from leadwire.node.clinical.rhythm import rate_priority
from leadwire.node.edge.alarms import Shown
from leadwire.node.edge.attendant import Attendant
from leadwire.node.edge.bedside import LinkView

STYLES = {"high": "bold white on red", "medium": "black on yellow", "low": "black on cyan"}
MARKS = {"high": "!!!", "medium": "!!", "low": "!"}
STALE_S = 3.0
MARK_SHOWN_S = 30.0
KEYS = "s marks a symptom, a pauses the buzzer, Ctrl-C stops"


def screen(attendant: Attendant, width: int, height: int) -> Text:
    if not (bedside := attendant.bedside):
        return Text("Starting...")
    now_s, link, alarms = bedside.clock.seconds(), bedside.link(), bedside.alarms
    shown, latest = alarms.shown(), attendant.latest()
    lines = [Text(_alarm(each, link, now_s), STYLES[each.priority]) for each in shown]
    if latest is None or now_s - latest[1] > STALE_S:
        since = f" for {words.duration(now_s - latest[1])}" if latest else " yet"
        lines.append(Text(f"No signal{since}", "bold"))
    else:
        recording, rate_bpm = latest[0], alarms.heart_rate_bpm
        lead = ecg.best_lead([each.name for each in recording.leads])
        past_limit = rate_priority(rate_bpm, alarms.limits)
        rate = f"{rate_bpm:.0f} bpm" if rate_bpm else "no heart rate"
        who = names.readable(recording.patient.name) or recording.patient.id
        lines.append(
            Text(rate if recording.kind == "ecg" else "", "bold yellow" if past_limit else "bold")
            + Text(words.printable(f"  {recording.leads[lead].name}  {who}"), "not bold default")
        )
        rows = max(1, min(ROWS, height - len(lines) - 4))
        lines += [Text(row, "green") for row in trace_rows(recording, lead, width, rows)]
    if attendant.marked_s and now_s - attendant.marked_s < MARK_SHOWN_S:
        received = alarms.number_of("symptom") in link.received
        lines.append(Text(f"{WORDS['symptom']}; {_delivery(received)}", "bold"))
    return Text("\n").join([*lines, Text(link.in_words()), Text(KEYS, "dim")])


def _alarm(alarm: Shown, link: LinkView, now_s: float) -> str:
    heard = _delivery(alarm.number in link.received)
    if alarm.acknowledged_by_hospital:
        heard = "the hospital has acknowledged it"
    age = words.duration(max(1, round(now_s - alarm.began_s)))
    return f" {MARKS[alarm.priority]} {alarm.text} for {age}; {heard} "


def _delivery(received: bool) -> str:
    return "the hospital has received it" if received else "NOT known to have reached the hospital"
