"""A hospital made of real processes, driven through the command line as a user would."""

import json
import queue
from contextlib import ExitStack, contextmanager

from paho.mqtt import client as paho

from leadwire.codecs import files
from support import leadwire, wait_until
from support.servers import daemon


class Site(ExitStack):
    def __init__(self, folder, broker, *receiver_flags, db=None):
        super().__init__()
        self.folder, self.broker, self._flags, self._started = folder, broker, receiver_flags, 0
        self.hospital = ["--state", folder / "hospital", *(["--db", db] if db else [])]

    def start(self, *arguments, **options):
        self._started += 1
        log = self.folder / f"{arguments[0]}-{self._started}.log"
        return self.enter_context(daemon(*arguments, log=log, **options))

    def receiver(self, *flags, **options):
        flags = ["--broker", self.broker, "--http", "off", *self._flags, *flags]
        process = self.start("receiver", *self.hospital, *flags, **options)
        process.says("connected to the broker")
        return process

    def invite(self, *flags):
        return leadwire("invite", *self.hospital, *flags).stdout.strip()

    def edge_flags(self, source, *flags, state="edge"):
        where = ["--state", self.folder / state, "--broker", self.broker]
        return ["edge", "--source", source, *where, *flags]

    def play(self, source, *flags, state="edge", check=True):
        flags = self.edge_flags(source, "--fast", "--json", *flags, state=state)
        return leadwire(*flags, check=check, timeout=200)

    def status(self):
        return json.loads(leadwire("status", "--json", *self.hospital).stdout)

    def until(self, condition):
        return wait_until(lambda: condition(report := self.status()) and report)

    def export(self, patient_id, name="export.dcm"):
        leadwire("export", *self.hospital, "--patient-id", patient_id, self.folder / name)
        return self.folder / name

    def holds(self, patient_id, recording):
        return files.read(self.export(patient_id)).same_signal(recording)

    def saved(self, recording, name="source.dcm"):
        files.write(recording, self.folder / name)
        return self.folder / name


@contextmanager
def eavesdropper(broker):
    """A plain MQTT client subscribed to `#`. Yields it and the list of what it hears."""
    heard, ready = [], queue.SimpleQueue()
    client = paho.Client(paho.CallbackAPIVersion.VERSION2)
    client.on_message = lambda _, __, message: heard.append((message.topic, message.payload))
    client.on_subscribe = lambda *_: ready.put(True)
    client.connect("127.0.0.1", int(broker.rpartition(":")[2]))
    client.subscribe("#")
    client.loop_start()
    ready.get(timeout=60)
    try:
        yield client, heard
    finally:
        client.disconnect()
        client.loop_stop()
