"""What `status`, `export` and the web page need to know of the exchange."""

from typing import Any

import sqlalchemy as sa

from leadwire.codecs.recording import Patient
from leadwire.node.clinical import words
from leadwire.node.hospital.patients.registry import identify
from leadwire.node.store import conflicts, filings, queues
from leadwire.transport.tcp.peers import printable

MAX_LISTED = 200  # of each kind; the counts are whole


def with_demographics(db: sa.Connection, patient: Patient) -> Patient:
    """The patient as the hospital knows them, or as given if the two do not agree."""
    return identify(db, patient).patient


def exchange_status(db: sa.Connection) -> dict[str, Any]:
    """Queues, what was set aside, runs that are held, and conflicts, ready for JSON."""
    return {
        "destinations": queues.list_destinations(db),
        "set_aside": queues.list_set_aside(db, MAX_LISTED),
        "held_runs": _held_runs(db)[:MAX_LISTED],
        "conflicts": conflicts.list_open(db, MAX_LISTED),
    }


def exchange_lines(status: dict[str, Any]) -> list[str]:
    """`exchange_status` for people; nothing if there is nothing to say."""
    lines = []
    for each in status["destinations"]:
        counts = f"{each['sent']} sent, {each['waiting']} waiting, {each['set_aside']} set aside"
        trouble = f" ({each['trouble']})" if each["trouble"] else ""
        lines.append(f"{each['protocol'].upper()} to {each['name']}: {counts}{trouble}")
    for each in status["set_aside"]:
        lines.append(f"set aside {each['id']}: {each['label']}: {each['reason']}")
    if aside := sum(each["set_aside"] for each in status["destinations"]):
        lines.append(f"`leadwire forward retry` queues {words.count(aside, 'message')} again")
    for each in status["held_runs"]:
        lines.append(f"run {each['run']} from {each['device']} is held: {each['reason']}")
    for each in status["conflicts"]:
        lines.append(f"conflict {each['id']}, patient {each['patient_id']}: {each['reason']}")
    if status["held_runs"] or status["conflicts"]:
        lines.append("`leadwire forward settle` releases a held run or dismisses a conflict")
    return [printable(line, 1000) for line in lines]


def _held_runs(db: sa.Connection) -> list[dict[str, Any]]:
    """A run without a patient is worth a word here only if there is somewhere to send it.

    If there is nowhere, no run is ever filed, and so only the newest are looked at.
    """
    forwards = queues.has_destinations(db)
    return [
        {"run": run.id, "device": run.device_id, "reason": run.conflict or doubt}
        for run in filings.doubtful_runs(db, among=None if forwards else MAX_LISTED)
        if (run.patient.id or forwards) and (doubt := identify(db, run.patient).doubt)
    ]
