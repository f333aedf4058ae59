import ssl
import textwrap
from dataclasses import replace
from datetime import UTC, datetime

import pytest

from leadwire.codecs.pairing_code import PairingCode
from leadwire.dsp.errors import FormatError
from leadwire.transport.mqtt import link as mqtt
from leadwire.transport.mqtt.access import Account, Invitation, covers, is_link
from leadwire.transport.mqtt.address import Broker, Endpoint, down_topic, up_topic
from leadwire.transport.mqtt.embedded import MAX_PACKET_BYTES, serving
from leadwire.transport.tcp.certificates import new_authority, new_server
from support import free_port, listening, program, wait_until
from support.servers import Process

NOW = datetime.now(UTC).replace(microsecond=0)
AUTHORITY = new_authority(NOW)
DEVICE = "a" * 16
INVITATION = Invitation(
    "wss://ward.example.org:443/mqtt",
    AUTHORITY.certificate_der,
    Account.for_invite(),
    PairingCode(12, 345),
    NOW,
)


@pytest.fixture(autouse=True)
def impatient(monkeypatch):
    for name in ("RETRY_S", "TICK_S", "UNANSWERED_S"):
        monkeypatch.setattr(mqtt, name, 0.05)


@pytest.mark.parametrize(
    "carried",
    [str, "<{}>".format, '\ufeff"{}"\r\n'.format, lambda link: textwrap.fill(link, 72) + "."],
)
def test_a_link_survives_being_mailed(carried):
    assert Invitation.parse(carried(INVITATION.link)) == INVITATION


def test_a_link_that_is_cut_or_altered_anywhere_is_refused():
    link = INVITATION.link
    for at in range(len("leadwire:") + 3, len(link) - 2):
        for damaged in (link[:at], link[:at] + link[at + 1 :]):
            with pytest.raises(FormatError, match="copy the whole"):
                Invitation.parse(damaged)
    assert not is_link("leadwire:1883")


@pytest.mark.parametrize(
    ("allowed", "topic", "covered"),
    [
        ("a/+/c", "a/b/c", True),
        ("a/+/c", "a/+/c", True),
        ("a/b/c", "a/+/c", False),
        ("a/+", "a/#", False),
        ("a/b", "a/b/c", False),
    ],
)
def test_a_filter_is_allowed_only_if_all_that_it_matches_is(allowed, topic, covered):
    assert covers((allowed,), topic) == covered


@pytest.fixture(scope="module")
def ports(tmp_path_factory):
    server, path = new_server(AUTHORITY, ["127.0.0.1"], NOW), tmp_path_factory.mktemp("tls") / "pem"
    path.write_bytes(server.certificate_pem + server.key_pem)
    (tls := ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)).load_cert_chain(path)
    schemes = ["mqtt", "mqtts", "ws", "wss"]
    with serving([Endpoint.parse(f"{each}://127.0.0.1:0") for each in schemes], tls) as served:
        yield {endpoint.scheme: endpoint.port for endpoint in served}


def calling(scheme, port, host="127.0.0.1"):
    authority = AUTHORITY.certificate_der if scheme in ("mqtts", "wss") else None
    return Broker.parse(f"{scheme}://{host}:{port}", ca=authority)


@pytest.mark.parametrize("scheme", ["mqtt", "mqtts", "ws", "wss"])
def test_each_scheme_carries_the_largest_frame_and_no_larger(ports, scheme):
    heard, frame = [], bytes(range(256)) * 4096
    with mqtt.Link(calling(scheme, ports[scheme]), scheme, heard.append) as link:
        wait_until(lambda: link.connected)
        link.publish(scheme, frame)
        wait_until(lambda: len(heard) == 2)
        link.publish(scheme, bytes(MAX_PACKET_BYTES + 1))
        wait_until(lambda: len(heard) == 3)
    assert heard == [mqtt.Connected(), mqtt.Message(scheme, frame), mqtt.Connected()]


@pytest.mark.parametrize(
    ("typed", "served", "hint"),
    [
        ("mqtt", "mqtts", "start the address with mqtts://"),
        ("mqtts", "mqtt", "try mqtt://"),
        ("ws", "wss", "try wss://"),
    ],
)
def test_the_wrong_scheme_for_a_port_gets_a_hint(ports, caplog, typed, served, hint):
    with mqtt.Link(calling(typed, ports[served]), "topic", lambda _: None):
        wait_until(lambda: hint in caplog.text)


def test_a_certificate_for_another_name_gets_a_hint(ports, caplog):
    with mqtt.Link(calling("mqtts", ports["mqtts"], "localhost"), "topic", lambda _: None):
        wait_until(lambda: "use a name that it is made out to" in caplog.text)


@pytest.mark.parametrize(
    ("user", "hint"), [("bed", "refuses the topic"), (DEVICE, "no receiver listens")]
)
def test_a_broker_that_takes_frames_and_drops_them_gets_a_hint(tmp_path, caplog, user, hint):
    port = free_port()
    (tmp_path / "acl").write_text("pattern readwrite leadwire/v1/%u/#\n")
    settings = (
        f"user root\nlistener {port} 127.0.0.1\nallow_anonymous true\nacl_file {tmp_path}/acl\n"
    )
    (tmp_path / "conf").write_text(settings)
    with Process([program("mosquitto"), "-c", tmp_path / "conf"], tmp_path / "log"):
        wait_until(lambda: listening(port))
        broker = replace(calling("mqtt", port), user=user)
        with mqtt.Link(broker, down_topic(DEVICE), lambda _: None) as link:
            wait_until(lambda: link.connected)
            link.publish(up_topic(DEVICE), b"frame", confirm=True)
            wait_until(lambda: hint in caplog.text)
