"""What every route shares."""

import threading
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Protocol

from anyio import CapacityLimiter

from leadwire.node.store.audit import ViewLog
from leadwire.node.store.database import Store
from leadwire.node.web.viewer.uploads import Shelf
from leadwire.node.web.ward.feed import Feed


class Health(Protocol):
    def check(self) -> dict[str, Any]: ...
    def metrics(self) -> bytes: ...


@dataclass(frozen=True)
class Site:
    store: Store
    health: Health
    feed: Feed
    views: ViewLog
    uploads: Shelf = field(default_factory=Shelf)
    closing: threading.Event = field(default_factory=threading.Event)
    # However many ask at once, costly work takes turns, so that the receiver keeps its share.
    password_turns: CapacityLimiter = field(default_factory=partial(CapacityLimiter, 1))
    signal_turns: CapacityLimiter = field(default_factory=partial(CapacityLimiter, 2))
    file_turns: CapacityLimiter = field(default_factory=partial(CapacityLimiter, 2))
