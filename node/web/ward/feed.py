"""The ward once a second, however many watch it, and not at all while nobody does."""

import threading
import time
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import datetime, timedelta

import anyio
from pydantic_core import to_json

from leadwire.node.receiver.status import device_statuses
from leadwire.node.store.clock import now
from leadwire.node.store.database import Store, StoreUnavailable
from leadwire.node.store.streams import note_watched
from leadwire.node.web.ward.alarms import AlarmReport, ward_alarms
from leadwire.node.web.ward.previews import Wanted, block_of, newest_previews, wanted_of
from leadwire.node.web.ward.tiles import Strip, Tile, run_shown, strip_of, tile_of

TICK_S = 1.0
# The receiver's acknowledgements come first. On a ward too large for these two, strips go
# unfiltered and ticks come later, though never so late that the page thinks itself cut off.
FILTERING_S = 0.3  # of CPU in one tick
LONGEST_REST_S = 2.0  # a slow tick is followed by a rest as long as itself, up to this
PREVIEW_TICK_S = 0.125  # half of the shortest preview
PREVIEW_SHARE = 0.05  # of a core; on a larger ward they are read less often
WATCHED = timedelta(seconds=20)  # for so long after the last look, edges go on sending previews

Blocks = dict[tuple[str, bytes, int, int], bytes]  # in JSON, by device, run, position and size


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
    wanted: dict[str, Wanted] = field(default_factory=dict)  # by device

    def as_json(self, since: "Snapshot | None" = None) -> bytes:
        changed = (
            strip for key, strip in self.strips.items() if not since or key not in since.strips
        )
        return b'%s,"strips":[%s]}' % (self.without_strips[:-1], b",".join(changed))


class Feed:
    def __init__(self, store: Store) -> None:
        self._store, self._lock = store, anyio.Lock()
        self._snapshot, self._due_s = Snapshot(b"{}", {}), 0.0
        self._blocks: Blocks = {}
        self._blocks_due_s = self._watched_s = 0.0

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

    async def news(self, *, previews: bool) -> tuple[Snapshot, Blocks]:
        """The ward, and the previews that go with it. To ask for them has the edges send them."""
        snapshot = await self.current()
        if not previews:
            return snapshot, {}
        async with self._lock:
            if (now_s := time.monotonic()) >= self._watched_s:
                self._watched_s = now_s + WATCHED.total_seconds() / 4
                # Apart, since a write may have to wait, and the alarms must not wait with it.
                threading.Thread(target=self._note_watched, daemon=True).start()
            if now_s >= self._blocks_due_s:
                self._blocks, cpu_s = await anyio.to_thread.run_sync(self._take_blocks)
                self._blocks_due_s = now_s + min(max(PREVIEW_TICK_S, cpu_s / PREVIEW_SHARE), TICK_S)
            return self._snapshot, self._blocks

    async def rest(self, *, previews: bool) -> None:
        """Until there may be news."""
        due_s = min(self._due_s, self._blocks_due_s) if previews else self._due_s
        await anyio.sleep(max(0.0, due_s - time.monotonic()))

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
        wanted = {each.device.id: ours for each in statuses if (ours := wanted_of(each))}
        self._blocks_due_s = 0.0  # a device may have passed to another patient
        return Snapshot(_json({"at": at, "tiles": tiles, **alarms}), strips, wanted)

    def _take_blocks(self) -> tuple[Blocks, float]:
        """Also the CPU time that it took."""
        began_s, blocks = time.thread_time(), {}
        with self._store.reading() as db:
            for device_id, preview in newest_previews(db, self._snapshot.wanted, now()):
                key = device_id, preview.run, preview.position, len(preview.packed)
                if known := self._blocks.get(key):
                    blocks[key] = known
                elif block := block_of(device_id, preview):
                    blocks[key] = _json(block)
        return blocks, time.thread_time() - began_s

    def _note_watched(self) -> None:
        with suppress(StoreUnavailable), self._store.writing(durable=False) as db:
            note_watched(db, now() + WATCHED)


def _json(value: object) -> bytes:
    return to_json(value, inf_nan_mode="null")
