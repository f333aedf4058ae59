"""The ward once a second, however many watch it, and not at all while nobody does."""

import time
from dataclasses import dataclass
from datetime import datetime

import anyio
from pydantic_core import to_json

from leadwire.node.receiver.status import device_statuses
from leadwire.node.store.clock import now
from leadwire.node.store.database import Store
from leadwire.node.web.ward.alarms import AlarmReport, ward_alarms
from leadwire.node.web.ward.tiles import Strip, Tile, run_shown, strip_of, tile_of

TICK_S = 1.0
# The receiver's acknowledgements come first. On a ward too large for these two, strips go
# unfiltered and ticks come later, though never so late that the page thinks itself cut off.
FILTERING_S = 0.3  # of CPU in one tick
LONGEST_REST_S = 2.0  # a slow tick is followed by a rest as long as itself, up to this


@dataclass(frozen=True)
class Ward:
    at: datetime
    tiles: list[Tile]
    alarms: list[AlarmReport]  # those that wait for acknowledgement
    active_alarms: list[AlarmReport]  # those that are going on, acknowledged or not
    strips: list[Strip]


@dataclass(frozen=True)
class Snapshot:
    """A `Ward` already in JSON, in parts, so that a viewer costs little more than a copy."""

    without_strips: bytes
    strips: dict[tuple[int, int], bytes]  # by run and the number of samples that it held

    def as_json(self, since: "Snapshot | None" = None) -> bytes:
        changed = (
            strip for key, strip in self.strips.items() if not since or key not in since.strips
        )
        return b'%s,"strips":[%s]}' % (self.without_strips[:-1], b",".join(changed))


class Feed:
    def __init__(self, store: Store) -> None:
        self._store, self._lock = store, anyio.Lock()
        self._snapshot, self._due_s = Snapshot(b"{}", {}), 0.0

    async def current(self) -> Snapshot:
        async with self._lock:
            if time.monotonic() >= self._due_s:
                began_s = time.monotonic()
                self._due_s = began_s + TICK_S
                try:
                    self._snapshot = await anyio.to_thread.run_sync(self._take)
                except BaseException:
                    self.expire()  # or the next viewer would get the old snapshot as a new one
                    raise
                if (took_s := time.monotonic() - began_s) > TICK_S / 2:
                    self._due_s = time.monotonic() + min(took_s, LONGEST_REST_S)
            return self._snapshot

    async def after(self, seen: Snapshot | None) -> Snapshot:
        while (snapshot := await self.current()) is seen:
            await anyio.sleep(max(0.0, self._due_s - time.monotonic()))
        return snapshot

    def expire(self) -> None:
        """Something changed that the next request must see."""
        self._due_s = 0.0

    def _take(self) -> Snapshot:
        strips = {}
        with self._store.reading() as db:
            at = now()
            statuses = [each for each in device_statuses(db, at) if each.state != "revoked"]
            tiles = [tile_of(db, status) for status in statuses]
            alarms = ward_alarms(db, at)
            filter_until_s = time.thread_time() + FILTERING_S
            for run in filter(None, map(run_shown, statuses)):
                key, filtered = (run.id, run.stored_samples), time.thread_time() < filter_until_s
                strips[key] = self._snapshot.strips.get(key) or _json(strip_of(db, run, filtered))
        return Snapshot(_json({"at": at, "tiles": tiles, **alarms}), strips)


def _json(value: object) -> bytes:
    return to_json(value, inf_nan_mode="null")
