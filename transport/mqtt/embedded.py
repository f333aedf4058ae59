"""A small MQTT 3.1.1 broker, for a site that has none.

amqtt speaks the protocol. The listeners are ours, since amqtt's put no bound on a packet's size or
on a caller that never signs in, and cannot end the connection of a revoked device.
"""

import asyncio
import hmac
import logging
import os
import socket
import ssl
import threading
import time
from collections.abc import Awaitable, Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass, replace
from typing import Any

from amqtt.broker import Broker
from amqtt.contexts import Action
from amqtt.plugins.base import BaseAuthPlugin, BaseTopicPlugin
from amqtt.session import Session
from websockets import ConnectionClosed, Subprotocol
from websockets.asyncio.server import ServerConnection, serve

from leadwire.codecs.wire.envelope import MAX_FRAME_BYTES
from leadwire.dsp.errors import LeadwireError
from leadwire.transport import watchdog
from leadwire.transport.mqtt.access import Account, covers
from leadwire.transport.mqtt.address import Endpoint

SHUTDOWN_S = 2  # clients that linger longer are simply cut off
ROUND_S = 1.0  # between readings of the accounts
FRESH_S = 0.1  # a refusal rests on accounts no older than this
SIGN_IN_S = 30.0
IDLE_S = 600.0  # of a client with an account; ours speak at least every minute
MAX_PACKET_BYTES = MAX_FRAME_BYTES + 2**16
MAX_SIGN_IN_BYTES = 4096
MAX_UNSENT_BYTES = 2**25  # towards a client that has stopped reading
LISTENER = "default"

Accounts = Callable[[], Sequence[Account]]  # may block, and may raise LeadwireError


class _Client:
    """One connection, as the reader and the writer that amqtt asks for."""

    def __init__(
        self,
        transport: asyncio.WriteTransport,
        receive: Callable[[], Awaitable[bytes]],
        send: Callable[[bytes], Awaitable[None]],
    ) -> None:
        self.signed_in = False
        self.account: Account | None = None
        self.opened_s = self.heard_s = time.monotonic()
        self.transport, self._receive, self._send = transport, receive, send
        self._peer = transport.get_extra_info("peername")
        self._incoming, self._outgoing = bytearray(), bytearray()

    async def read(self, n: int = 1) -> bytes:
        if n > (MAX_PACKET_BYTES if self.signed_in else MAX_SIGN_IN_BYTES):
            self.transport.abort()
            raise ConnectionResetError
        while len(self._incoming) < n:
            if not (more := await self._receive()):
                self._incoming.clear()
                raise ConnectionResetError
            self._incoming += more
            self.heard_s = time.monotonic()
        taken = bytes(self._incoming[:n])
        del self._incoming[:n]
        return taken

    def feed_eof(self) -> None:
        pass

    def write(self, data: bytes) -> None:
        self._outgoing += data

    async def drain(self) -> None:
        data, self._outgoing = bytes(self._outgoing), bytearray()
        if self.transport.is_closing() or self.transport.get_write_buffer_size() > MAX_UNSENT_BYTES:
            self.transport.abort()
            raise ConnectionResetError
        await self._send(data)

    def get_peer_info(self) -> tuple[str, int] | None:
        return (self._peer[0], self._peer[1]) if self._peer else None

    def get_ssl_info(self) -> None:
        return None

    async def close(self) -> None:
        self.transport.close()


_calling: ContextVar[_Client] = ContextVar("calling")  # amqtt tells a plugin only the session


class _Door:
    """Who may connect, and who is connected. Without `accounts`, anyone may do anything."""

    def __init__(self, accounts: Accounts | None) -> None:
        self.clients: set[_Client] = set()
        self.is_open = accounts is None
        self._read, self._read_at_s = accounts, float("-inf")
        self._accounts: dict[str, Account] = {}
        self._reading: asyncio.Future[Sequence[Account]] | None = None

    async def admit(self, client: _Client, name: str, password: str) -> bool:
        if not self.is_open:
            if not self._matching(name, password):  # it may have been invited a moment ago
                await asyncio.sleep(self._read_at_s + FRESH_S - time.monotonic())
                await self._refresh()
            client.account = self._matching(name, password)
        client.signed_in = self.is_open or client.account is not None
        return client.signed_in

    def allows(self, name: str, topic: str, action: Action) -> bool:
        if not (account := self._accounts.get(name)):
            return self.is_open
        return covers(account.publishes if action == Action.PUBLISH else account.subscribes, topic)

    async def make_rounds(self) -> None:
        with watchdog.watched("the broker") as beat:
            while True:
                await self._refresh()
                for client in filter(self._must_go, list(self.clients)):
                    client.transport.abort()
                beat()
                await asyncio.sleep(ROUND_S)

    def _must_go(self, client: _Client) -> bool:
        now_s = time.monotonic()
        if account := client.account:
            return self._accounts.get(account.name) != account or now_s - client.heard_s > IDLE_S
        return not client.signed_in and now_s - client.opened_s > SIGN_IN_S

    def _matching(self, name: str, password: str) -> Account | None:
        account = self._accounts.get(name)
        fits = account and hmac.compare_digest(account.password.encode(), password.encode())
        return account if fits else None

    async def _refresh(self) -> None:
        """While the accounts cannot be read, those that were read last stand."""
        if self._read:
            if self._reading is None or self._reading.done():
                self._read_at_s = time.monotonic()
                self._reading = asyncio.ensure_future(asyncio.to_thread(self._read))
            with suppress(LeadwireError, TimeoutError):
                found = await asyncio.wait_for(asyncio.shield(self._reading), ROUND_S)
                self._accounts = {account.name: account for account in found}


class _Plugin(BaseAuthPlugin, BaseTopicPlugin):  # type: ignore[misc]
    @dataclass
    class Config:
        door: Any

    async def authenticate(self, *, session: Session) -> bool:
        door: _Door = self.config.door
        if not door.is_open:
            session.will_flag = False  # amqtt would publish a will on any topic
        return await door.admit(_calling.get(), session.username or "", session.password or "")

    async def topic_filtering(self, *, session: Session, topic: str, action: Action) -> bool:
        door: _Door = self.config.door
        return door.allows(session.username, topic, action)


@contextmanager
def embedded_broker(host: str = "127.0.0.1", port: int = 0) -> Iterator[str]:
    """Run an open broker in a thread and yield its URL. Port 0 takes any free one."""
    with serving([Endpoint("mqtt", host, port)]) as (endpoint,):
        yield str(endpoint)


@contextmanager
def serving(
    endpoints: Sequence[Endpoint],
    tls: ssl.SSLContext | None = None,
    accounts: Accounts | None = None,
) -> Iterator[list[Endpoint]]:
    """Run a broker in a thread, and yield its endpoints with the ports that they got."""
    for noisy in ("amqtt", "transitions", "asyncio", "websockets"):  # a traceback a lost client
        logging.getLogger(noisy).setLevel(logging.CRITICAL)
    with ExitStack() as stack:
        bound = [(each, stack.enter_context(_listen(each))) for each in endpoints]
        loop = asyncio.new_event_loop()
        thread = threading.Thread(target=loop.run_forever, name="broker", daemon=True)
        thread.start()
        stack.callback(loop.close)
        stack.callback(thread.join)
        stack.callback(loop.call_soon_threadsafe, loop.stop)
        server = _Server(_Door(accounts))
        asyncio.run_coroutine_threadsafe(server.start(bound, tls), loop).result()
        stack.callback(lambda: asyncio.run_coroutine_threadsafe(server.stop(), loop).result())
        yield [replace(each, port=listener.getsockname()[1]) for each, listener in bound]


def _listen(endpoint: Endpoint) -> socket.socket:
    try:
        return socket.create_server(
            (endpoint.host, endpoint.port),
            family=socket.AF_INET6 if ":" in endpoint.host else socket.AF_INET,
            dualstack_ipv6=endpoint.host == "::",
        )
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno and error.errno > 0 else error.strerror
        cure = "try another port"
        if isinstance(error, PermissionError):
            cure = "a port under 1024 needs root or CAP_NET_BIND_SERVICE"
        where = f"{endpoint.host}:{endpoint.port}"
        raise LeadwireError(f"the broker cannot listen on {where}: {cause}; {cure}") from None


class _Server:
    def __init__(self, door: _Door) -> None:
        self._door = door
        self._listeners: list[Any] = []

    async def start(
        self, bound: list[tuple[Endpoint, socket.socket]], tls: ssl.SSLContext | None
    ) -> None:
        self._broker = Broker(
            {
                "listeners": {LISTENER: {"type": "external"}},
                "plugins": {f"{__name__}.{_Plugin.__name__}": {"door": self._door}},
                "session_expiry_interval": 5,  # or it remembers every client that ever connected
            }
        )
        await self._broker.start()
        self._rounds = asyncio.create_task(self._door.make_rounds())
        for endpoint, listener in bound:
            place: dict[str, Any] = {"sock": listener, "ssl": tls if endpoint.uses_tls else None}
            if endpoint.path:
                self._listeners.append(
                    await serve(
                        self._on_websocket,
                        subprotocols=[Subprotocol("mqtt")],
                        compression=None,  # frames are sealed
                        ping_interval=None,  # MQTT has its own, and a thin link would miss these
                        max_size=MAX_PACKET_BYTES,
                        **place,
                    )
                )
            else:
                self._listeners.append(await asyncio.start_server(self._on_stream, **place))

    async def stop(self) -> None:
        for listener in self._listeners:
            listener.close()
        for client in self._door.clients:
            client.transport.abort()
        with suppress(TimeoutError):
            await asyncio.wait_for(self._broker.shutdown(), SHUTDOWN_S)
        if others := asyncio.all_tasks() - {asyncio.current_task()}:
            for task in others:
                task.cancel()
            await asyncio.wait(others, timeout=SHUTDOWN_S)

    async def _on_stream(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        async def receive() -> bytes:
            with suppress(OSError):
                return await reader.read(2**16)
            return b""

        async def send(data: bytes) -> None:
            writer.write(data)

        await self._converse(_Client(writer.transport, receive, send))

    async def _on_websocket(self, connection: ServerConnection) -> None:
        async def receive() -> bytes:
            with suppress(ConnectionClosed):
                return await connection.recv(decode=False)
            return b""

        async def send(data: bytes) -> None:
            with suppress(ConnectionClosed):
                await connection.send(data)

        await self._converse(_Client(connection.transport, receive, send))

    async def _converse(self, client: _Client) -> None:
        _calling.set(client)
        self._door.clients.add(client)
        try:
            stream = client.transport.get_extra_info("socket")
            stream.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            await self._broker.external_connected(client, client, LISTENER)
        finally:
            self._door.clients.discard(client)
            client.transport.close()
