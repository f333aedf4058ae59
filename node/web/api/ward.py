"""The ward as it is now: once, or as a stream."""

from collections.abc import AsyncIterator
from contextlib import suppress

import anyio
from fastapi import APIRouter, Request, Response
from fastapi.responses import StreamingResponse

from leadwire.node.store import notifications
from leadwire.node.store.clock import now
from leadwire.node.store.database import StoreUnavailable
from leadwire.node.web.api.given import TheSite, Who
from leadwire.node.web.guard import signed_in_user
from leadwire.node.web.ward.feed import Blocks, Snapshot, Ward

router = APIRouter(tags=["ward"])

RECONNECT_MS = 1000


class EventStream(StreamingResponse):
    media_type = "text/event-stream"


@router.get("/ward", response_model=Ward)
async def ward(site: TheSite, who: Who) -> Response:
    """A tile for each device, the alarms that wait or are going on, and the newest signal."""
    await anyio.to_thread.run_sync(site.views.note, who, "ward")
    return Response((await site.feed.current()).as_json(), media_type="application/json")


@router.get("/problems")
def problems(site: TheSite, who: Who) -> list[str]:
    """What keeps the receiver from doing its work, in words for whoever watches the ward."""
    found: list[str] = site.health.check().get("problems", [])
    with suppress(StoreUnavailable), site.store.reading() as db:
        if notifications.is_failing(db, now()):
            return [*found, "notifications of alarms are not getting through"]
    return found


@router.get("/ward/stream", response_class=EventStream)
async def ward_stream(
    request: Request, site: TheSite, who: Who, previews: bool = False
) -> Response:
    """Server-sent events: the answer of `/ward` each second, with only the strips that changed.

    With `previews`, edges are asked to send them, and the event `previews` lists each new one.
    The event `signed-out` comes last if the session ends.
    """

    async def events() -> AsyncIterator[bytes]:
        yield b"retry: %d\n\n" % RECONNECT_MS
        sent: Snapshot | None = None
        drawn: Blocks = {}
        await anyio.to_thread.run_sync(site.views.note, who, "ward")
        with suppress(StoreUnavailable):  # the page says that it is cut off, and tries again
            while not site.closing.is_set():
                snapshot, blocks = await site.feed.news(previews=previews)
                if snapshot is not sent:
                    if not await signed_in_user(site.store, request):
                        yield b"event: signed-out\ndata: {}\n\n"
                        return
                    yield b"data: %s\n\n" % snapshot.as_json(since=sent)
                if new := [block for key, block in blocks.items() if key not in drawn]:
                    yield b"event: previews\ndata: [%s]\n\n" % b",".join(new)
                sent, drawn = snapshot, blocks
                await site.feed.rest(previews=previews)

    return EventStream(events(), headers={"X-Accel-Buffering": "no"})  # or nginx holds it back
