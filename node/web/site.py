"""What every route shares."""

import threading
from dataclasses import dataclass, field
from typing import Any, Protocol

from leadwire.node.store.database import Store


class Health(Protocol):
    def check(self) -> dict[str, Any]: ...
    def metrics(self) -> bytes: ...


@dataclass(frozen=True)
class Site:
    store: Store
    health: Health
    closing: threading.Event = field(default_factory=threading.Event)
