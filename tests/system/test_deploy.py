"""The files in deploy/, run by the programs that they are written for."""

import ipaddress
import subprocess
from datetime import UTC, datetime, timedelta

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

from leadwire.transport.mqtt.address import Broker, down_topic, up_topic
from leadwire.transport.mqtt.link import Link, Message
from support import LEADWIRE, ROOT, free_port, leadwire, listening, program, wait_until
from support.bench import heartbeat
from support.servers import Process
from support.site import Site

DEPLOY = ROOT / "deploy"
RECEIVER = "leadwire-receiver"


def certify(path, name):
    """A self-signed certificate for loopback, as PATH.crt and PATH.key."""
    key, subject = (
        ec.generate_private_key(ec.SECP256R1()),
        x509.Name.from_rfc4514_string(f"CN={name}"),
    )
    days = [datetime.now(UTC) + timedelta(days=by) for by in (-1, 1)]
    loopback = x509.SubjectAlternativeName([x509.IPAddress(ipaddress.ip_address("127.0.0.1"))])
    builder = x509.CertificateBuilder(subject, subject, key.public_key(), 1, *days)
    certificate = builder.add_extension(loopback, False).sign(key, hashes.SHA256())
    pem, bare = serialization.Encoding.PEM, serialization.NoEncryption()
    path.with_suffix(".crt").write_bytes(certificate.public_bytes(pem))
    path.with_suffix(".key").write_bytes(
        key.private_bytes(pem, serialization.PrivateFormat.PKCS8, bare)
    )
    return certificate.public_bytes(pem)


def start_broker(site, users, *, by_certificate):
    """Mosquitto on the shipped configuration, with only its paths and its port changed."""
    folder, port = site.folder, int(site.broker.rpartition(":")[2])
    (folder / "certs").mkdir()
    certify(folder / "certs" / "broker", "broker")
    (folder / "certs" / "ca.crt").write_bytes(b"".join(certify(folder / u, u) for u in users))
    (folder / "passwords").touch(0o600)
    for user in users:
        add = [program("mosquitto_passwd"), "-b", folder / "passwords", user, f"secret-{user}"]
        subprocess.run(add, check=True)
    (folder / "acl").write_text((DEPLOY / "mosquitto" / "acl").read_text())
    config = (DEPLOY / "mosquitto" / "mosquitto.conf").read_text()
    for shipped, here in [
        ("/etc/mosquitto", folder),
        ("/var/lib/mosquitto", folder),
        ("8883", f"{port} 127.0.0.1"),
        *((f"# {key}", key) for key in ("cafile", "require_", "use_identity") if by_certificate),
    ]:
        config = config.replace(shipped, str(here))
    (folder / "mosquitto.conf").write_text(f"user root\n{config}")  # it only applies to root
    command = [program("mosquitto"), "-c", folder / "mosquitto.conf"]
    site.enter_context(Process(command, folder / "mosquitto.log"))
    wait_until(lambda: listening(port), "Mosquitto")


@pytest.fixture
def site(tmp_path):
    with Site(tmp_path, f"mqtts://127.0.0.1:{free_port()}") as running:
        yield running


@pytest.mark.parametrize("by_certificate", [False, True])
def test_the_example_configs_carry_a_signal_through_the_hardened_broker(site, by_certificate):
    def signing_in(role, user):
        config = ["--config", DEPLOY / "config" / f"{role}.toml"]
        key = site.folder / user
        return [*config, "--broker-ca", site.folder / "certs" / "broker.crt"] + (
            ["--broker-cert", f"{key}.crt", "--broker-key", f"{key}.key"]
            if by_certificate
            else ["--broker-user", user, "--broker-password", f"secret-{user}"]
        )

    device = leadwire("device", "id", "--state", site.folder / "edge").stdout.strip()
    start_broker(site, [RECEIVER, device], by_certificate=by_certificate)
    receiver, ecg = site.receiver(*signing_in("receiver", RECEIVER)), heartbeat(10)
    site.play(site.saved(ecg), "--code", site.invite(), *signing_in("edge", device))
    assert site.holds("P1", ecg)
    assert receiver.output.startswith('{"time": ')  # the example asks for JSON logs


def test_the_broker_keeps_each_device_to_its_own_topics(site, caplog):
    own, other = "a" * 16, "b" * 16
    start_broker(site, [RECEIVER, own], by_certificate=False)
    heard = {RECEIVER: [], own: []}

    def link(user, password=None, ca=site.folder / "certs" / "broker.crt"):
        broker = Broker.parse(site.broker, user=user, password=password or f"secret-{user}", ca=ca)
        return site.enter_context(Link(broker, "#", heard[user].append))

    receiver, device = link(RECEIVER), link(own)
    wait_until(lambda: receiver.connected and device.connected)
    for name in (other, own):  # a broker keeps one sender's order, so the first was dropped
        device.publish(up_topic(name), b"up")
        receiver.publish(down_topic(name), b"down")
    wait_until(lambda: all(len(events) > 1 for events in heard.values()))
    assert heard[RECEIVER][1:] == [Message(up_topic(own), b"up")]
    assert heard[own][1:] == [Message(down_topic(own), b"down")]

    link(own, password="wrong"), link(own, ca=None)
    wait_until(lambda: "it refused us" in caplog.text and "signed certificate" in caplog.text)


@pytest.mark.parametrize("role", ["edge", "receiver"])
def test_systemd_accepts_the_unit(role, tmp_path):
    unit = tmp_path / f"leadwire-{role}.service"
    shipped = (DEPLOY / "systemd" / unit.name).read_text()
    unit.write_text(shipped.replace("/opt/leadwire/bin/leadwire", LEADWIRE))
    said = subprocess.run(
        [program("systemd-analyze"), "verify", unit], capture_output=True, text=True
    )
    assert said.returncode == 0, said.stderr
    assert unit.name not in said.stderr
