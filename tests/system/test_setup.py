"""From empty folders to a working clinic, with the commands that `leadwire setup` prints."""

import json
import re
import shlex
import ssl
import subprocess
from contextlib import ExitStack
from dataclasses import replace

import httpx
import pytest

from leadwire.codecs import files
from leadwire.node.edge.enrolment import home_broker
from leadwire.transport.link import Connected
from leadwire.transport.mqtt.access import Invitation
from leadwire.transport.mqtt.address import down_topic, echo_topic, up_topic
from leadwire.transport.mqtt.link import Link, Message
from support import LEADWIRE, free_port, leadwire, listening, program, wait_until
from support.bench import heartbeat
from support.hospital import isolated
from support.servers import Process, daemon

PASSWORD = "correct horse"
HOSPITAL, BEDSIDE = "10.77.0.1", "10.77.0.2"


def printed(advice, start):
    """The words of a command that setup says to run."""
    return shlex.split(re.search(rf"^ +({start} .*)", advice, re.M)[1])


def start_at_the_bedside(command, log):
    """Run a command in another network namespace, which a cable joins to this one."""
    ip = program("ip")
    script = f"""echo waiting; read _; {ip} address add {BEDSIDE}/24 dev bedside
        {ip} link set lo up; {ip} link set bedside up; exec "$@" """
    unshared = [program("unshare"), "--net", "sh", "-ec", script, "sh", *command]
    process = Process(unshared, log, stdin=subprocess.PIPE)
    process.says("waiting")
    for words in (
        f"link add hospital type veth peer name bedside netns {process.popen.pid}",
        f"address add {HOSPITAL}/24 dev hospital",
        "link set hospital up",
        f"address add {HOSPITAL}/32 dev lo",  # the cable goes when the command ends
    ):
        subprocess.run([ip, *words.split()], check=True)
    process.popen.stdin.write(b"\n")
    return process


@isolated
def test_three_commands_carry_an_ecg_between_two_hosts(tmp_path):
    ecg, state = heartbeat(20), ["--state", tmp_path / "ward 3"]
    files.write(ecg, tmp_path / "ecg.dcm")
    advice = leadwire("setup", "--host", HOSPITAL, *state, input=PASSWORD).stdout
    with daemon(
        *printed(advice, "leadwire receiver")[1:], log=tmp_path / "receiver.log"
    ) as receiver:
        link = leadwire(*printed(advice, "leadwire invite")[1:]).stdout
        command = [LEADWIRE, "edge", "--source", tmp_path / "ecg.dcm", "--fast", "--invite", "-"]
        command += ["--state", tmp_path / "edge"]
        with start_at_the_bedside(command, tmp_path / "edge.log") as edge:
            edge.popen.communicate(link.encode(), timeout=180)
            assert edge.wait() == 0, edge.output
        assert f"mqtts://{HOSPITAL}:8883" in edge.output
        trust = ssl.create_default_context(cafile=re.search("import (.*) into", advice)[1])
        trust.verify_flags |= ssl.VERIFY_X509_STRICT
        page = re.search(r"https://\S+", advice)[0]
        with httpx.Client(base_url=page, verify=trust, trust_env=False, timeout=90) as browser:
            account = {"name": "admin", "password": PASSWORD}
            browser.post("/api/v1/session", json=account).raise_for_status()
            assert [each["label"] for each in browser.get("/api/v1/devices").json()] == ["Bed 1"]
        assert receiver.stop() == 0
    leadwire("export", *state, "--patient-id", "P1", tmp_path / "back.dcm")
    assert files.read(tmp_path / "back.dcm").same_signal(ecg)
    assert not [path for path in state[1].rglob("*") if path.stat().st_mode & 0o077]


class Clinic(ExitStack):
    def __init__(self, folder, *flags):
        super().__init__()
        self.folder, self.state, self.port = folder, ["--state", folder / "hospital"], free_port()
        flags = [*flags, "--port", self.port, "--http-port", free_port(), "--json"]
        made = leadwire("setup", "--host", "127.0.0.1", *self.state, *flags, input=PASSWORD)
        self.made = json.loads(made.stdout)
        files.write(heartbeat(10), folder / "ecg.dcm")

    def start(self):
        if config := self.made.get("mosquitto"):
            command = [program("mosquitto"), "-c", config]
            self.enter_context(Process(command, self.folder / "mosquitto.log"))
            wait_until(lambda: listening(self.port), "Mosquitto")
        flags = ["--config", self.made["config"], "--http", "off"]
        self.receiver = self.enter_context(daemon("receiver", *flags, log=self.folder / "log"))
        self.receiver.says("connected to the broker")

    def ask(self, *command):
        return json.loads(leadwire(*command, "--json", *self.state).stdout)

    def play(self, *flags, name="edge", check=True):
        source = ["--source", self.folder / "ecg.dcm", "--fast", "--state", self.folder / name]
        return leadwire("edge", *source, *flags, check=check, timeout=200)

    def listen(self, broker, topic):
        heard = []
        link = self.enter_context(Link(broker, topic, heard.append))
        return link, heard


@pytest.mark.parametrize("broker", [[], ["--mosquitto"]], ids=["embedded", "mosquitto"])
def test_a_link_leaves_a_credential_for_its_own_topics_until_revoked(tmp_path, broker, caplog):
    with Clinic(tmp_path, *broker, "--websocket-port", free_port()) as clinic:
        expired = clinic.ask("invite", "--link", "--minutes", "0.001")["link"]
        link = clinic.ask("invite", "--link", "--label", "Bed 4")["link"]
        radio = Invitation.parse(clinic.ask("setup", "--gateway", "radio")["link"]).broker()
        clinic.start()
        assert "wss://" in clinic.play("--invite", link).stderr
        leadwire("setup", "--renew", *clinic.state)
        clinic.play("--patient-id", "P2")  # it remembers the broker
        report = clinic.ask("status")
        assert [each["patient_id"] for each in report["patients"]] == ["P1", "P2"]
        for spent, why in ((link, "works only once"), (expired, "has expired")):
            assert why in clinic.play("--invite", spent, name="late", check=False).stderr

        own, other = report["devices"][0]["id"], "b" * 16
        device = home_broker(tmp_path / "edge")
        edge, echoes = clinic.listen(device, echo_topic(own))
        gateway, carried = clinic.listen(radio, echo_topic("+"))
        wait_until(lambda: edge.connected and gateway.connected)
        for name in (other, own):  # a broker keeps one sender's order, so the first was dropped
            edge.publish(echo_topic(name), b"hello")
        wait_until(lambda: len(echoes) > 1 and len(carried) > 1)
        assert echoes == carried == [Connected(), Message(echo_topic(own), b"hello")]
        for who, topic in ((device, down_topic(other)), (device, "#"), (radio, up_topic(own))):
            clinic.listen(who, topic)
            wait_until(lambda t=topic: f"does not let us subscribe to {t}" in caplog.text)
        clinic.listen(replace(device, password="wrong", advice="a wrong password"), down_topic(own))
        wait_until(lambda: "a wrong password" in caplog.text)

        for name, connection in (("Bed 4", edge), ("radio", gateway)):
            leadwire("revoke", name, *clinic.state)
            wait_until(lambda c=connection: not c.connected)
        wait_until(
            lambda: "device was revoked" in caplog.text and "gateway was revoked" in caplog.text
        )
        clinic.play("--patient-id", "P3", "--invite", clinic.ask("invite", "--link")["link"])
        assert len(clinic.ask("status")["patients"]) == 3
