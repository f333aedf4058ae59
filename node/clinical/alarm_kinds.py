"""Each kind of alarm: its name, its urgency (the levels of IEC 60601-1-8), and its rules."""

from dataclasses import dataclass
from datetime import timedelta
from typing import Literal, get_args

from leadwire.codecs.nomenclature import EPISODES

Priority = Literal["high", "medium", "low"]

SUSTAINED_VT = timedelta(seconds=3)  # a shorter run is of medium priority
# The longest that anything silences a high alarm. With the page's delay it is under 2 minutes.
HIGH_PAUSE = timedelta(seconds=110)
TIME_OUT = timedelta(minutes=5)
TECHNICAL_PAUSE = timedelta(minutes=10)


@dataclass(frozen=True)
class Kind:
    priority: Priority
    text: str = ""  # an episode's is in the nomenclature
    technical: bool = False  # it is about the equipment, not the patient
    explains: tuple[str, ...] = ()  # the lesser kinds that it takes in
    time_out: timedelta = timedelta()  # back within this long, it is the same alarm
    pause: timedelta = timedelta(minutes=30)  # for how long acknowledging silences it
    lapse: timedelta = timedelta(seconds=10)  # this much signal without it ends it
    until_heartbeat: bool = False  # but only signal that shows a heartbeat


_NO_RHYTHM = ("pause", "bradycardia", "no_heartbeat", "unreadable")


def _technical(priority: Priority, text: str, *explains: str, lapse_s: float = 60) -> Kind:
    """A state that is reported every few seconds while it lasts."""
    time_out, lapse = timedelta(minutes=1), timedelta(seconds=lapse_s)
    return Kind(priority, text, True, explains, time_out, TECHNICAL_PAUSE, lapse)


KINDS: dict[str, Kind] = {
    "asystole": Kind("high", explains=_NO_RHYTHM, until_heartbeat=True),
    "vf": Kind("high", explains=("vt", "tachycardia", "af", *_NO_RHYTHM), until_heartbeat=True),
    "vt": Kind("high", explains=("tachycardia", "af"), time_out=TIME_OUT, until_heartbeat=True),
    # A line that was flat from the start: an arrest before the electrodes went on, or no patient.
    "no_heartbeat": Kind("high", "No heartbeat found", explains=("unreadable",)),
    "pause": Kind("medium", time_out=timedelta(minutes=1)),
    "bradycardia": Kind("medium", time_out=TIME_OUT),
    "tachycardia": Kind("medium", time_out=TIME_OUT),
    "af": Kind("medium", time_out=2 * TIME_OUT, pause=timedelta(hours=4)),
    "symptom": Kind("medium", "Symptom marked"),
    "silent": _technical("medium", "No signal from device"),
    "no_board": _technical("medium", "No board", lapse_s=10),
    "wrong_board": _technical("medium", "Wrong board", "no_board", lapse_s=10),
    "cloned": _technical("medium", "Two devices under one identity"),
    "outbox_full": _technical("medium", "Outbox nearly full"),
    "unreadable": Kind(
        "medium", "ECG cannot be read", True, pause=TECHNICAL_PAUSE, until_heartbeat=True
    ),
    "leads_off": Kind("low", "", True, ("unreadable",), timedelta(minutes=1), TECHNICAL_PAUSE),
    "slow_link": Kind("low", "Link too slow", True, (), TIME_OUT, timedelta(hours=4), TIME_OUT),
}

# The name of every kind of episode and of alarm.
WORDS: dict[str, str] = {name: kind.text for name, kind in KINDS.items()} | {
    str(name): code.meaning for name, code in EPISODES.items()
}
# The episodes that raise an alarm, each with the highest priority that it can have.
PRIORITIES: dict[str, Priority] = {
    name: kind.priority for name, kind in KINDS.items() if name in EPISODES
}


def priority_of(kind: str, lasted: timedelta) -> Priority:
    return "medium" if kind == "vt" and lasted < SUSTAINED_VT else KINDS[kind].priority


def text_of(kind: str, priority: Priority) -> str:
    return "Short ventricular run" if (kind, priority) == ("vt", "medium") else WORDS[kind]


def rank(priority: Priority | None) -> int:
    """A sort key that puts the most urgent first."""
    return (*get_args(Priority), None).index(priority)
