"""HL7 over TCP: a sender that waits for each acknowledgement, and a listener that gives them."""

import socket
import ssl
import time
from collections import deque
from collections.abc import Callable
from contextlib import AbstractContextManager, suppress
from datetime import UTC, datetime
from itertools import chain
from typing import Self

from leadwire.codecs.hl7.ack import Ack, Problem, asks_for_two, read_ack, write_ack
from leadwire.codecs.hl7.er7 import parse_header
from leadwire.dsp.errors import FormatError
from leadwire.transport.mllp_frames import Deframer, frame
from leadwire.transport.tcp.listener import Gate, listen
from leadwire.transport.tcp.peers import TIMEOUT_S, Address, NotTaken, PeerUnavailable, cause_of

IDLE_S = 3600  # interface engines keep their connection open between messages
SECOND_ACK_S = 5
READ_BYTES = 2**16


class Sender:
    """Connects when it has something to send, and again if the peer has hung up since."""

    def __init__(
        self, peer: Address, tls: ssl.SSLContext | None = None, timeout_s: float = TIMEOUT_S
    ) -> None:
        self._peer, self._tls, self._timeout_s = peer, tls, timeout_s
        self._socket: socket.socket | None = None
        self._frames = Deframer()
        self._unread: deque[bytes] = deque()

    def send(self, message: bytes) -> Ack:
        """The peer's answer to this message, be it yes or no."""
        control_id = parse_header(message).control_id
        try:
            if self._socket:  # many listeners close after each message
                with suppress(ConnectionError, ssl.SSLEOFError):
                    return self._exchange(self._socket, message, control_id)
            return self._exchange(self._connect(), message, control_id)
        except (OSError, FormatError) as error:
            self.close()
            cause = cause_of(error) if isinstance(error, OSError) else error
            raise NotTaken(f"no acknowledgement from {self._peer}: {cause}") from None

    def converse(self, message: bytes) -> list[Ack]:
        """Like `send`, with the application's acknowledgement too if the message asks for both."""
        acks, header = [self.send(message)], parse_header(message)
        if self._socket and acks[0].code == "CA" and asks_for_two(header):
            wait_s = min(self._timeout_s, SECOND_ACK_S)
            self._socket.settimeout(wait_s)
            try:
                acks.append(self._next_ack(self._socket, header.control_id, wait_s))
                self._socket.settimeout(self._timeout_s)
            except (OSError, FormatError):  # it may come later, over a connection of the peer's
                self.close()
        return acks

    def close(self) -> None:
        if self._socket:
            self._socket.close()
        self._socket, self._frames = None, Deframer()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    def _connect(self) -> socket.socket:
        self.close()
        try:
            sock = socket.create_connection((self._peer.host, self._peer.port), self._timeout_s)
            sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            if self._tls:
                sock = self._tls.wrap_socket(sock, server_hostname=self._peer.host)
        except OSError as error:
            raise PeerUnavailable(f"cannot reach {self._peer}: {cause_of(error)}") from None
        self._socket = sock
        return sock

    def _exchange(self, sock: socket.socket, message: bytes, control_id: str) -> Ack:
        framed = memoryview(frame(message))
        for at in range(0, len(framed), READ_BYTES):  # sendall's limit is for the whole
            sock.sendall(framed[at : at + READ_BYTES])
        self._unread.clear()
        return self._next_ack(sock, control_id, self._timeout_s)

    def _next_ack(self, sock: socket.socket, control_id: str, wait_s: float) -> Ack:
        deadline = time.monotonic() + wait_s
        while True:
            while self._unread:
                ack = read_ack(self._unread.popleft())
                # An answer to an earlier message proves nothing about this one. A peer that
                # could not read the message has no ID to quote.
                if ack.control_id == control_id or not (ack.control_id or ack.accepted):
                    return ack
            if time.monotonic() >= deadline:
                raise TimeoutError
            if not (data := sock.recv(READ_BYTES)):
                raise ConnectionError("it closed the connection")
            self._unread.extend(self._frames.feed(data))


def serve(
    address: Address, gate: Gate, answer: Callable[[bytes], list[bytes]]
) -> AbstractContextManager[None]:
    """Listen, and reply to each message with each of the frames that `answer` returns."""

    def converse(sock: socket.socket, peer: Address) -> None:
        frames, proven = Deframer(), False
        while data := sock.recv(READ_BYTES):
            try:
                messages = frames.feed(data)
            except FormatError as error:
                sock.sendall(frame(write_ack(None, datetime.now(UTC), Problem(str(error)))))
                raise
            for reply in chain.from_iterable(map(answer, messages)):
                sock.sendall(frame(reply))
            proven = proven or bool(messages)
            sock.settimeout(IDLE_S if proven and not frames.mid_message else gate.timeout_s)

    return listen(address, gate, converse)
