"""What the hospital has told this edge, kept sealed in its state folder."""

import json
import logging
from collections import defaultdict
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from leadwire.codecs.wire.envelope import Envelope, Kind
from leadwire.codecs.wire.layers import Directive
from leadwire.dsp.errors import FormatError
from leadwire.node.edge.keys import load_keys
from leadwire.node.store.folder import private_file

log = logging.getLogger(__name__)

FILE = "directives"


class Directives:
    def __init__(self, state: Path) -> None:
        keys = load_keys(state)
        self._path = state / FILE
        self._envelope = Envelope.keyed(keys.own_secret, keys.device_id, "directives")
        self._listeners: dict[str, list[Callable[[Any], object]]] = defaultdict(list)
        self._held: dict[str, tuple[int, Any]] = {}
        with suppress(OSError, FormatError):  # the hospital sends them all again at each start
            self._held = json.loads(self._envelope.open(self._path.read_bytes())[1])

    def get(self, name: str) -> Any:
        """The newest value, or None."""
        return self._held.get(name, (0, None))[1]

    def on_change(self, name: str, listener: Callable[[Any], object]) -> None:
        """The listener gets each new value on the thread that sends, so it must be quick."""
        self._listeners[name].append(listener)

    def take(self, directive: Directive) -> bool:
        """Act on a directive that has just come. False if that failed, so it must come again."""
        name, version, text = directive
        try:
            value, (held_version, held) = json.loads(text), self._held.get(name, (0, None))
            if version != held_version or value != held:
                self._change(name, version, value)
        except Exception:
            log.exception("cannot act on the hospital's %s", name)
            return False
        return True

    def forget(self) -> None:
        """Another receiver is in charge now."""
        for name in list(self._held):
            self.take(Directive(name, 0, "null"))

    def _change(self, name: str, version: int, value: object) -> None:
        for listener in self._listeners[name]:
            listener(value)
        self._held = self._held | {name: (version, value)}
        with suppress(OSError):  # a full disk must not keep new limits from taking effect
            draft = private_file(self._path.with_suffix(".new"))
            draft.write_bytes(self._envelope.seal(Kind.DOWN, json.dumps(self._held).encode()))
            draft.replace(self._path)
