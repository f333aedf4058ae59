"""A TCP server in which no peer can hold up another: each gets a thread and a time limit."""

import logging
import socket
import ssl
import threading
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field

from leadwire.dsp.errors import LeadwireError
from leadwire.transport.tcp.peers import TIMEOUT_S, Address, AllowList, cause_of

log = logging.getLogger(__name__)

MAX_CONNECTIONS = 128  # pynetdicom's select() fails past 1,024 descriptors, and each takes two
PAUSE_S = 0.1  # after a failed accept, such as for want of descriptors

Conversation = Callable[[socket.socket, Address], None]


@dataclass(frozen=True)
class Gate:
    """What a peer must get through before the protocol hears of it."""

    allowed: AllowList = field(default_factory=AllowList)
    tls: ssl.SSLContext | None = None
    timeout_s: float = TIMEOUT_S


@dataclass(eq=False)
class _Connection:
    peer: Address
    handle: socket.socket  # a duplicate, since TLS takes the original over
    has_spoken: bool = False
    ended: threading.Event = field(default_factory=threading.Event)

    def cut(self) -> None:
        with suppress(OSError):
            self.handle.shutdown(socket.SHUT_RDWR)


@contextmanager
def listen(address: Address, gate: Gate, converse: Conversation) -> Iterator[None]:
    """Call `converse` for each peer that gets through the gate and says something."""
    family = socket.AF_INET6 if ":" in address.host else socket.AF_INET
    try:
        server = socket.create_server((address.host, address.port), family=family, backlog=256)
    except OSError as error:
        cause = cause_of(error).partition(" (while")[0]
        raise LeadwireError(f"cannot listen on {address}: {cause}; choose another") from None
    listener = _Listener(server, gate, converse)
    accepting = threading.Thread(target=listener.accept, name=f"listen {address}", daemon=True)
    accepting.start()
    try:
        yield
    finally:
        listener.stopping.set()
        with suppress(OSError):
            server.shutdown(socket.SHUT_RDWR)  # wakes accept()
        server.close()
        accepting.join(gate.timeout_s)
        listener.end_all()


class _Listener:
    def __init__(self, server: socket.socket, gate: Gate, converse: Conversation) -> None:
        self.stopping = threading.Event()
        self._server, self._gate, self._converse = server, gate, converse
        self._connections: list[_Connection] = []  # oldest first
        self._lock = threading.Lock()

    def accept(self) -> None:
        while not self.stopping.is_set():
            try:
                sock, (host, port, *_) = self._server.accept()
                if self._gate.allowed.admits(host):
                    self._start(sock, _Connection(Address(host, port), sock.dup()))
                else:
                    sock.close()
                    log.warning("refused %s: it is not among the allowed addresses", host)
            except OSError:
                self.stopping.wait(PAUSE_S)

    def end_all(self) -> None:
        with self._lock:
            connections = list(self._connections)
            for connection in connections:
                connection.cut()
        for connection in connections:
            connection.ended.wait(self._gate.timeout_s)

    def _start(self, sock: socket.socket, connection: _Connection) -> None:
        with self._lock:
            if len(self._connections) >= MAX_CONNECTIONS:
                self._make_room()
            self._connections.append(connection)
        threading.Thread(target=self._serve, args=(sock, connection), daemon=True).start()

    def _make_room(self) -> None:
        """Drop the oldest connection of the greediest host, a silent one if it has any."""
        held = Counter(connection.peer.host for connection in self._connections)
        oldest = max(
            self._connections, key=lambda each: (held[each.peer.host], not each.has_spoken)
        )
        self._connections.remove(oldest)
        oldest.cut()

    def _serve(self, sock: socket.socket, connection: _Connection) -> None:
        try:
            sock.settimeout(self._gate.timeout_s)
            sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            if sock.recv(1, socket.MSG_PEEK):
                connection.has_spoken = True
                if self._gate.tls:
                    sock = self._gate.tls.wrap_socket(sock, server_side=True)
                self._converse(sock, connection.peer)
        except (OSError, LeadwireError) as error:
            cause = cause_of(error) if isinstance(error, OSError) else error
            if not self.stopping.is_set():
                log.warning("dropped %s: %s", connection.peer.host, cause)
        finally:
            with self._lock:
                if connection in self._connections:
                    self._connections.remove(connection)
                sock.close()
                connection.handle.close()
            connection.ended.set()
