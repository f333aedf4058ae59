"""The folder in which an edge or a receiver keeps its keys and data."""

import os
from pathlib import Path

from platformdirs import user_data_path

from leadwire.dsp.errors import LeadwireError

EDGE_KEYS = "edge-keys.json"
EDGE_LOCK = "edge.lock"
OUTBOX = "outbox.db"
RECEIVER_DATABASE = "receiver.db"
RECEIVER_CONFIG = "receiver.toml"
EDGE_BROKER = "broker.json"


def state_folder(chosen: Path | None, *, create: bool = True) -> Path:
    """The folder that `--state` names or the user's own, made private on first use."""
    folder = chosen.expanduser() if chosen else user_data_path("leadwire", appauthor=False)
    if folder.exists() and not folder.is_dir():
        raise LeadwireError(f"{folder} is a file; --state takes a folder")
    if create:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    return folder


def private_file(path: Path) -> Path:
    """Make sure that the file exists and that only its owner can read it."""
    if not path.exists():  # closing a file would drop the locks that SQLite holds on it
        os.close(os.open(path, os.O_CREAT | os.O_RDONLY, 0o600))
    if path.stat().st_mode & 0o077:
        path.chmod(0o600)
    return path
