import socket
import ssl
from contextlib import ExitStack, contextmanager

import pytest
from hl7.client import MLLPClient
from hypothesis import given
from hypothesis import strategies as st

from leadwire.codecs.hl7.ack import read_ack, write_acks
from leadwire.codecs.hl7.er7 import parse
from leadwire.dsp.errors import FormatError, LeadwireError
from leadwire.transport import mllp
from leadwire.transport.mllp_frames import MAX_MESSAGE_BYTES, Deframer, frame
from leadwire.transport.tcp.listener import MAX_CONNECTIONS, Gate, listen
from leadwire.transport.tcp.peers import Address, AllowList, NotTaken, PeerUnavailable
from leadwire.transport.tcp.tls import client_context, server_context
from support import free_port
from support.hospital import START, certificate, connect, engine, message, until_closed

ADMIT = message("ADT^A01", "PID|||7||Шевченко^Тарас", control_id="c1")


@contextmanager
def listener(**gate):
    address = Address("127.0.0.1", free_port())
    with mllp.serve(address, Gate(**gate), lambda data: write_acks(parse(data), START)):
        yield address


def accepted(address, tls=None):
    with mllp.Sender(address, tls) as sender:
        return sender.send(ADMIT).accepted


@given(st.lists(st.integers(0, 30), max_size=8))
def test_frames_come_out_however_the_stream_is_cut(cuts):
    stream = frame(b"o\x1cne\r") + b"\n" + frame(b"") + b"\x0blost" + frame(b"three\r")
    bounds = [0, *sorted(cuts), 99]
    frames = Deframer()
    got = [
        m for at in range(len(cuts) + 1) for m in frames.feed(stream[bounds[at] : bounds[at + 1]])
    ]
    assert got == [b"o\x1cne\r", b"", b"three\r"]


@pytest.mark.parametrize(
    ("text", "address"),
    [("2575", "127.0.0.1:2575"), (":1", "127.0.0.1:1"), ("[::1]:9", "[::1]:9"), ("a.b:9", "a.b:9")],
)
def test_addresses(text, address):
    assert str(Address.parse(text)) == address
    assert str(Address.parse_dicom(f"MY AE@{text}")) == f"MY AE@{address}"


@pytest.mark.parametrize("text", ["A@host", "A@h:0", "A@h:65536", "h:1", "@h:1", "A@a..b:1"])
def test_what_is_no_dicom_address(text):
    with pytest.raises(FormatError):
        Address.parse_dicom(text)


def test_an_independent_client_is_answered():
    with listener() as address, MLLPClient(address.host, address.port) as client:
        assert b"MSA|AA|c1" in client.send_message(ADMIT)


def test_an_independent_listener_gets_the_message_and_may_restart():
    port, received = free_port(), []
    with mllp.Sender(Address("127.0.0.1", port)) as sender:
        for code in ("AA", "CA", "AE"):
            with engine(port, received, lambda _, code=code: code):
                ack = sender.send(ADMIT)
            assert (ack.code, ack.accepted) == (code, code != "AE")
        with pytest.raises(PeerUnavailable, match="refused"):
            sender.send(ADMIT)
    assert [each["PID.F5.R1.C2"] for each in received] == ["Тарас"] * 3


@pytest.mark.parametrize("reply", [b"", b"HTTP/1.1 400", frame(message("ACK", "MSA|AA|other"))])
def test_only_its_own_acknowledgement_settles_a_message(reply):
    def converse(sock, peer):
        sock.sendall(reply)
        until_closed(sock)

    address = Address("127.0.0.1", free_port())
    with listen(address, Gate(), converse), pytest.raises(NotTaken):
        mllp.Sender(address, timeout_s=0.2).send(ADMIT)


def test_garbage_and_an_oversized_frame_are_refused():
    with listener() as address:
        for data in (b"GET / HTTP/1.1\r\n\r\n", b"\x0b" + b"x" * (MAX_MESSAGE_BYTES + 1)):
            with connect(address.port) as sock:
                sock.sendall(data)
                assert read_ack(until_closed(sock)).code == "AR"
        assert accepted(address)


@pytest.mark.parametrize("said", [b"", b"\x0bMSH|"])
def test_a_silent_peer_is_timed_out(said):
    with listener(timeout_s=0.2) as address, connect(address.port) as sock:
        sock.sendall(said)
        assert until_closed(sock) == b""


def test_a_crowd_of_silent_peers_locks_nobody_out():
    with listener(timeout_s=600) as address, ExitStack() as crowd:
        first = crowd.enter_context(connect(address.port))
        for _ in range(MAX_CONNECTIONS + 5):
            crowd.enter_context(connect(address.port))
        assert accepted(address)
        assert until_closed(first) == b""


def test_only_allowed_addresses_are_served():
    with listener(allowed=AllowList.parse(["127.0.0.2/31"])) as address:
        with pytest.raises(PeerUnavailable):
            accepted(address)
        with socket.create_connection((address.host, address.port), 60, ("127.0.0.3", 0)) as sock:
            sock.sendall(frame(ADMIT))
            assert read_ack(sock.recv(4096)).accepted


def test_tls_checks_both_ends(tmp_path):
    server, client = certificate(tmp_path, "server"), certificate(tmp_path, "client")
    with listener(tls=server_context(server, None, client)) as address:
        with connect(address.port) as mute:
            mute.sendall(b"\x16")  # a handshake that never goes on
            assert accepted(address, client_context(server, client))
        for wrong in (None, client_context(server), client_context(server, server)):
            with pytest.raises(PeerUnavailable):
                accepted(address, wrong)
        with pytest.raises(PeerUnavailable, match="not trusted"):
            accepted(address, client_context(client, client))


def test_tls_to_an_independent_listener(tmp_path):
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(server := certificate(tmp_path, "server"))
    with engine(free_port(), [], tls=context) as address:
        assert accepted(Address.parse(address), client_context(server))


def test_a_port_in_use_and_a_bad_certificate_are_said_plainly(tmp_path):
    with listener() as address, pytest.raises(LeadwireError, match="already in use"):
        mllp.serve(address, Gate(), bytes).__enter__()
    (tmp_path / "a.pem").write_text("nonsense")
    with pytest.raises(LeadwireError, match="must be PEM"):
        server_context(tmp_path / "a.pem")
