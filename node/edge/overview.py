"""What `leadwire status` says of an edge's state folder."""

import time
from datetime import datetime
from pathlib import Path
from typing import Any

from leadwire.node.clinical import words
from leadwire.node.edge.directives import Directives
from leadwire.node.edge.keys import load_keys
from leadwire.node.store.folder import OUTBOX
from leadwire.transport.outbox import State, Tally, tally


def gather(folder: Path) -> dict[str, Any]:
    keys, path = load_keys(folder), folder / OUTBOX
    held = tally(path) if path.exists() else dict.fromkeys(State, Tally())
    waiting = held[State.WAITING]
    return {
        "id": keys.device_id,
        "paired": keys.session is not None,
        "backlog": waiting.count,
        "backlog_bytes": waiting.size,
        "behind_s": waiting.oldest_s and round(max(0.0, time.time() - waiting.oldest_s), 1),
        "settled": held[State.SETTLED].count,
        "rejected": held[State.REJECTED].count,
        "conclusion": Directives(folder).get("conclusion"),
    }


def describe(edge: dict[str, Any]) -> list[str]:
    waiting = f"{words.count(edge['backlog'], 'segment')} waiting"
    if edge["behind_s"] is not None:
        oldest = words.duration(edge["behind_s"])
        waiting += f" ({edge['backlog_bytes'] / 1e6:.1f} MB, the oldest for {oldest})"
    return [
        f"Edge {edge['id']}, {'paired' if edge['paired'] else 'not paired'}",
        f"Outbox: {waiting}, {edge['settled']:,} acknowledged and kept, "
        f"{edge['rejected']:,} rejected",
        *(_conclusion_lines(edge["conclusion"]) if edge["conclusion"] else ()),
    ]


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
