"""The ward view on a real server, with a client or a browser that is signed in to it."""

import json
from contextlib import contextmanager
from dataclasses import replace
from datetime import timedelta
from functools import cache

import httpx

from leadwire.codecs.wire.messages import Flags
from leadwire.node.cli.hospital.web_options import WebOptions
from leadwire.node.receiver.analysis import analyse_pending
from leadwire.node.receiver.health import Health
from leadwire.node.store import accounts, audit, sessions
from leadwire.node.store.clock import now
from leadwire.node.store.intake import add_recording
from leadwire.node.web.guard import COOKIE
from support import program

USER, PASSWORD = "nurse", "correct horse"
AWKWARD_NAME = '<script>alert(1)</script> "O\'Щукина" $x$'
PATIENCE_MS = 90_000  # only ends a hung test
SCREENS = {
    "desk": {"viewport": {"width": 1280, "height": 800}},
    "phone": {"viewport": {"width": 360, "height": 740}, "has_touch": True, "is_mobile": True},
}


@cache
def password_hash():
    return accounts.hash_password(PASSWORD)


class Web:
    def __init__(self, store, address):
        self.store, self.address = store, address
        self.token = self.add_user(USER)
        self.api = self.client(self.token)

    def add_user(self, name, role="admin"):
        """Returns the token of a session."""
        with self.store.writing() as db:
            accounts.add_user(db, name, password_hash(), role)
            return sessions.open_session(db, name)

    def client(self, token=None, **options):
        return httpx.Client(
            base_url=f"{self.address}/api/v1",
            cookies={COOKIE: token} if token else {},
            timeout=PATIENCE_MS / 1000,
            trust_env=False,
            **({"verify": False} | options),
        )

    def get(self, path, **query):
        answer = self.api.get(path, params=query)
        assert answer.status_code == 200, answer.text
        return answer.json()

    def holding(self, recording, token="only"):
        """Store and analyse a recording, and return its path in the API."""
        with self.store.writing() as db:
            run = add_recording(db, recording, sender="dicom:CART", token=token)
        self.analyse()
        return f"recordings/{run.id}"

    def live(self, device, recording, age_s=0, last=None):
        """Deliver a recording as if it had ended `age_s` ago, and had arrived then."""
        at = now() - timedelta(seconds=age_s)
        recording = replace(recording, start=at - timedelta(seconds=recording.duration_s))
        device.deliver(*device.segments(recording, Flags.LIVE)[:last], at=at)
        self.analyse()

    def analyse(self):
        while analyse_pending(self.store):
            pass

    def log(self):
        with self.store.reading() as db:
            entries = audit.find_entries(db, limit=1000)
        return [(each.user_name, each.action, each.patient_id) for each in reversed(entries)]


@contextmanager
def serving(store, **options):
    with WebOptions("127.0.0.1:0", **options).serve(store, Health(store)) as address:
        web = Web(store, address)
        with web.api:
            yield web


def events(response):
    """The name and data of each server-sent event."""
    name = "message"
    for line in response.iter_lines():
        key, _, value = line.partition(": ")
        if key == "event":
            name = value
        elif key == "data":
            yield name, json.loads(value)
            name = "message"


@contextmanager
def chromium():
    from playwright.sync_api import expect, sync_playwright

    expect.set_options(timeout=PATIENCE_MS)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program("chromium"))


@contextmanager
def quiet_page(browser, **options):
    """A page that fails the test if its console shows an error, or if it opens a dialog."""
    with browser.new_context(**({"viewport": {"width": 1280, "height": 800}} | options)) as context:
        context.set_default_timeout(PATIENCE_MS)
        page, faults = context.new_page(), []
        page.on("console", lambda said: said.type == "error" and faults.append(said.text))
        page.on("pageerror", lambda error: faults.append(error.stack))
        page.on("dialog", lambda dialog: faults.append(dialog.message))
        yield page
        assert not faults, faults
