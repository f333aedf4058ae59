"""Notifications, against a webhook and an SMTP server on loopback."""

import email
import email.policy
import json
import logging
import threading
from datetime import timedelta
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest
from aiosmtpd.controller import Controller

from leadwire.node.cli.app import run
from leadwire.node.receiver import notifier
from leadwire.node.receiver.notifier import Notifier, Target
from leadwire.node.store import alarms, notifications
from leadwire.node.store.alarms import Sighting
from leadwire.node.store.clock import now
from leadwire.node.store.database import open_store
from leadwire.node.store.tables.devices import devices
from support import free_port
from support.bench import PairedDevice

SECRET, PATIENT_ID, LABEL = "s3cretT0ken", "MRN-4711", "Bed <b>4</b> & ліжко"


class Webhook(BaseHTTPRequestHandler):
    def do_POST(self):
        body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        if self.server.status == 200:
            self.server.heard.append(body)
        self.send_response(self.server.status)
        self.end_headers()

    def log_message(self, *words):
        pass


@pytest.fixture
def hook():
    with HTTPServer(("127.0.0.1", 0), Webhook) as server:
        server.heard, server.status = [], 200
        server.url = f"json://user:{SECRET}@127.0.0.1:{server.server_port}/{SECRET}"
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        yield server
        server.shutdown()


class Ward:
    def __init__(self, store, monkeypatch):
        self.store, self.now, self.device = store, now(), PairedDevice(store)
        for module in (alarms, notifier):
            monkeypatch.setattr(module, "now", lambda: self.now)
        with store.writing() as db:
            db.execute(devices.update().values(label=LABEL))

    def sight(self, kind, ongoing=True):
        times = self.now - timedelta(seconds=5), self.now
        with self.store.writing() as db:
            alarms.sight(db, Sighting(self.device.id, 0, PATIENT_ID, None, kind, *times, ongoing))

    def acknowledge(self):
        with self.store.writing() as db:
            for alarm in alarms.find_alarms(db):
                alarms.acknowledge(db, alarm.id, "anna")

    def wait(self, seconds, url):
        """Each step is a new receiver's, so whatever is remembered is in the database."""
        self.now += timedelta(seconds=seconds)
        Notifier(self.store, Target(url, 1), timedelta(seconds=60)).step()


@pytest.fixture
def ward(tmp_path, monkeypatch):
    with open_store(tmp_path) as store:
        yield Ward(store, monkeypatch)


def test_an_arrest_is_told_of_until_acknowledged_and_again_after_its_pause(
    store, monkeypatch, hook
):
    ward, counts = Ward(store, monkeypatch), []
    ward.sight("vf")
    for seconds in (59, 2, 200, 100, "acknowledge", 160, 11):
        ward.acknowledge() if seconds == "acknowledge" else ward.wait(seconds, hook.url)
        counts.append(len(hook.heard))
    assert counts == [0, 1, 1, 2, 2, 2, 3]
    assert hook.heard[0]["title"] == f"{LABEL}: Ventricular fibrillation"
    assert PATIENT_ID not in str(hook.heard)


def test_brief_arrests_in_a_row_are_one_message_that_the_newest_does_not_put_off(ward, hook):
    for _ in range(5):
        ward.sight("asystole", ongoing=False)
        ward.wait(30, hook.url)
    assert len(hook.heard) == 1


def test_a_message_waits_out_a_failure_unless_acknowledged_and_no_secret_is_kept(
    ward, hook, caplog, tmp_path
):
    caplog.set_level(logging.INFO)
    ward.sight("silent")
    hook.status = 503
    ward.wait(61, hook.url)
    ward.wait(61, hook.url)
    with ward.store.reading() as db:
        assert notifications.is_failing(db, ward.now)
    hook.status = 200
    ward.wait(61, hook.url)
    assert len(hook.heard) == 1
    ward.sight("af")
    hook.status = 503
    ward.wait(61, hook.url)
    ward.acknowledge()
    hook.status = 200
    ward.wait(61, hook.url)
    assert len(hook.heard) == 1
    assert "answered 503" in caplog.text
    assert SECRET not in caplog.text
    assert not any(SECRET.encode() in file.read_bytes() for file in tmp_path.iterdir())


def test_an_alarm_goes_out_by_mail_with_its_label_as_text(ward):
    class Inbox(list):
        async def handle_DATA(self, server, session, envelope):
            self.append(email.message_from_bytes(envelope.content, policy=email.policy.default))
            return "250 OK"

    smtp = Controller(inbox := Inbox(), "127.0.0.1", free_port(), ready_timeout=60)
    smtp.start()
    try:
        ward.sight("asystole")
        ward.wait(61, f"mailto://127.0.0.1:{smtp.port}?from=ward@example.org&to=nurse@example.org")
    finally:
        smtp.stop()
    (mail,) = inbox
    assert (mail["To"], mail["Subject"]) == ("nurse@example.org", f"{LABEL}: Asystole")
    assert (mail.get_content_type(), LABEL in mail.get_content()) == ("text/plain", True)
    assert PATIENT_ID not in mail.as_string()


def test_a_test_message_is_sent_and_mistakes_are_named_without_the_url(hook, capsys, caplog):
    def call(url):
        return run(["receiver", "--notify-test", "--notify", url]), "".join(capsys.readouterr())

    assert call(hook.url)[0] == 0
    assert hook.heard[0]["title"] == "leadwire: test"
    hook.status = 401
    for url, code, cause in (
        (hook.url, 1, "answered 401"),
        (f"json://127.0.0.1:{free_port()}/{SECRET}", 1, "not reached"),
        (f"nonsense://{SECRET}", 2, "no Apprise URL"),
    ):
        status, said = call(url)
        assert (status, cause in said, SECRET in said + caplog.text) == (code, True, False)
