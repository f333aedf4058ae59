"""What `leadwire status` says of an edge's state folder."""

import json
import sqlite3
import time
from contextlib import closing, suppress
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any

from leadwire.dsp.errors import LeadwireError
from leadwire.node.clinical import words
from leadwire.node.edge.directives import Directives
from leadwire.node.edge.keys import load_keys
from leadwire.node.store.folder import EDGE_LOCK, OUTBOX, private_file
from leadwire.transport.outbox import State, Tally, tally

if TYPE_CHECKING:
    from leadwire.node.edge.bedside import Bedside

NOTE = "running.json"
NOTE_BYTES = 2048
NOTE_EVERY_S, NOTE_STALE_S = 2.0, 15.0


def leave_note(folder: Path, bedside: "Bedside") -> None:
    """What only the running edge knows. It is written over the last, as a full disk allows that."""
    link = bedside.link()
    note = {
        "link": link.in_words(),
        "connected": link.connected,
        "answering": link.answering,
        "backlog": link.backlog,
        "alarms": [{"kind": each.kind, "text": each.text} for each in bedside.alarms.shown()],
    }
    with private_file(folder / NOTE).open("r+") as file:
        file.write(json.dumps(note).ljust(NOTE_BYTES))


def gather(folder: Path) -> dict[str, Any]:
    keys, path, running = load_keys(folder), folder / OUTBOX, _is_running(folder)
    held, unread = dict.fromkeys(State, Tally()), None
    try:
        held = tally(path) if path.exists() else held
    except LeadwireError as error:
        if not running:
            raise
        unread = str(error)  # on a full disk the edge has the file to itself
    waiting, present = held[State.WAITING], _note(folder) if running else None
    return {
        "id": keys.device_id,
        "paired": keys.session is not None,
        "running": running,
        "present": present,
        "outbox_unread": unread,
        "backlog": present["backlog"] if unread and present else waiting.count,
        "backlog_bytes": waiting.size,
        "behind_s": waiting.oldest_s and round(max(0.0, time.time() - waiting.oldest_s), 1),
        "settled": held[State.SETTLED].count,
        "rejected": held[State.REJECTED].count,
        "conclusion": Directives(folder).get("conclusion"),
    }


def describe(edge: dict[str, Any]) -> list[str]:
    paired = "paired" if edge["paired"] else "not paired"
    lines = [f"Edge {edge['id']}, {paired}, {'running' if edge['running'] else 'not running'}"]
    if present := edge["present"]:
        lines += [*(f"Alarm: {alarm['text']}" for alarm in present["alarms"]), present["link"]]
    elif edge["running"]:
        lines.append("It does not say how it is: it may be starting, stuck, or out of disk space")
    waiting = f"{words.count(edge['backlog'], 'segment')} waiting"
    if edge["behind_s"] is not None:
        oldest = words.duration(edge["behind_s"])
        waiting += f" ({edge['backlog_bytes'] / 1e6:.1f} MB, the oldest for {oldest})"
    held = f"{waiting}, {edge['settled']:,} acknowledged and kept, {edge['rejected']:,} rejected"
    if edge["outbox_unread"]:
        held = f"not counted; is the disk full? ({edge['outbox_unread']})"
    lines.append(f"Outbox: {held}")
    return lines + (_conclusion_lines(edge["conclusion"]) if edge["conclusion"] else [])


def _is_running(folder: Path) -> bool:
    if (folder / EDGE_LOCK).exists():
        with closing(sqlite3.connect(folder / EDGE_LOCK, timeout=0)) as lock:
            try:
                lock.execute("PRAGMA user_version")
            except sqlite3.DatabaseError as error:
                return error.sqlite_errorcode == sqlite3.SQLITE_BUSY
    return False


def _note(folder: Path) -> Any:
    with suppress(OSError, ValueError):
        if abs(time.time() - (folder / NOTE).stat().st_mtime) < NOTE_STALE_S:
            return json.loads((folder / NOTE).read_bytes())
    return None


def _conclusion_lines(said: dict[str, Any]) -> list[str]:
    recorded, signed = (
        f"{datetime.fromisoformat(said[key]).astimezone():%Y-%m-%d %H:%M}"
        for key in ("recorded_at", "signed_at")
    )
    heading = (
        f"Conclusion on patient {said['patient_id']}'s ECG of {recorded} "
        f"({said['status']}, signed by {said['signed_by']} on {signed}):"
    )
    return [
        words.printable(heading),
        *(f"  {words.printable(x)}" for x in said["text"].split("\n")),
    ]
