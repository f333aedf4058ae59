"""A small MQTT 3.1.1 broker, for a site that has none."""

import asyncio
import logging
import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from amqtt.broker import Broker

from leadwire.dsp.errors import LeadwireError

SHUTDOWN_S = 2  # clients that linger longer are simply cut off


@contextmanager
def embedded_broker(host: str = "127.0.0.1", port: int = 0) -> Iterator[str]:
    """Run a broker in a thread and yield its URL. Port 0 takes any free one."""
    for noisy in ("amqtt", "transitions", "asyncio"):  # they log a traceback for each lost client
        logging.getLogger(noisy).setLevel(logging.CRITICAL)
    port = _claim(host, port)
    loop = asyncio.new_event_loop()
    thread = threading.Thread(target=loop.run_forever, name="broker", daemon=True)
    thread.start()
    try:
        broker = asyncio.run_coroutine_threadsafe(_start(host, port), loop).result()
        try:
            yield f"mqtt://{host}:{port}"
        finally:
            asyncio.run_coroutine_threadsafe(_stop(broker), loop).result()
    finally:
        loop.call_soon_threadsafe(loop.stop)
        thread.join()
        loop.close()


def _claim(host: str, port: int) -> int:
    try:
        with socket.create_server((host, port)) as probe:
            return int(probe.getsockname()[1])
    except OSError as error:
        cause = str(error.strerror).partition(" (")[0]
        raise LeadwireError(
            f"cannot listen on {host}:{port}: {cause}; try another --port"
        ) from None


async def _start(host: str, port: int) -> Broker:
    broker = Broker(
        {
            "listeners": {"default": {"type": "tcp", "bind": f"{host}:{port}"}},
            "plugins": {
                "amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}
            },
            "session_expiry_interval": 5,  # or it remembers every client that ever connected
        }
    )
    await broker.start()
    return broker


async def _stop(broker: Broker) -> None:
    with suppress(TimeoutError):
        await asyncio.wait_for(broker.shutdown(), SHUTDOWN_S)
    if others := asyncio.all_tasks() - {asyncio.current_task()}:
        for task in others:
            task.cancel()
        await asyncio.wait(others, timeout=SHUTDOWN_S)
