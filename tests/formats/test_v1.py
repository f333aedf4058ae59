"""Files as the first release wrote them. They are never regenerated: every release must open them.

They hold one generated ECG in three segments: the first in the database, the second in the outbox,
and the third in a sealed frame. The keys are for this test alone.
"""

import gzip
import hashlib
import shutil
from contextlib import closing
from pathlib import Path

import pytest

from leadwire.codecs import files
from leadwire.codecs.pairing_code import PairingCode
from leadwire.codecs.recording import Lead
from leadwire.codecs.wire.envelope import Kind, Session
from leadwire.codecs.wire.messages import Sending
from leadwire.dsp.filters import FilterChoice
from leadwire.node.edge.keys import load_keys
from leadwire.node.receiver import ingest
from leadwire.node.receiver.inbox import Frame
from leadwire.node.receiver.parcels import unpack
from leadwire.node.store.clock import now
from leadwire.node.store.database import open_store
from leadwire.node.store.devices import all_devices
from leadwire.node.store.findings import read_findings
from leadwire.node.store.signal import filter_choices
from leadwire.transport.outbox import Outbox
from support.bench import PATIENT, START, stored_runs, stored_signal

SAMPLES = Path(__file__).with_name("v1")
DIGEST = "52947476833cf5163fdd496c033107213a8268fc24b81d4b67363c6536040235"


def assert_whole(signal):
    assert hashlib.sha256(signal.samples.astype("<i2").tobytes()).hexdigest() == DIGEST
    assert (signal.rate_hz, signal.leads, signal.start) == (250, (Lead("II", 200),), START)
    assert [(gap.start, gap.stop) for gap in signal.gaps] == [(3000, 3100)]


@pytest.mark.parametrize("suffix", ["dcm", "hl7", "csv"])
def test_an_exported_file_still_reads(suffix):
    assert_whole(files.read(SAMPLES / f"signal.{suffix}"))


def test_keys_outbox_frame_and_database_still_work_together(tmp_path):
    shutil.copy(SAMPLES / "edge-keys.json", tmp_path)
    for name in ("outbox.db", "receiver.db"):
        (tmp_path / name).write_bytes(gzip.decompress((SAMPLES / f"{name}.gz").read_bytes()))
    keys = load_keys(tmp_path)
    assert keys.has_used(PairingCode(1, 2))
    with closing(Outbox(tmp_path / "outbox.db", keys.outbox_envelope, 10**9)) as outbox:
        (waiting,) = outbox.unsettled()
        second = keys.session.up.seal(
            Kind.SEGMENT, Sending(outbox.load(waiting.name), 0, 0).encode()
        )
        assert outbox.bookmark("source").position == 2500

    with open_store(tmp_path) as store:
        (run,) = stored_runs(store)
        with store.reading() as db:
            (device,) = all_devices(db)
            assert len(read_findings(db, run, 0, 1250).beats) == 6
            assert FilterChoice.decode(filter_choices(db, run, 0, 1250)[0][1]).notch_hz == 50
        session = Session.keyed(device.secret, device.id)
        for sealed in (second, (SAMPLES / "segment.frame").read_bytes()):
            frame = Frame(device.id, *session.up.open(sealed), now(), session)
            ingest.commit(store, [unpack(frame)])
        assert_whole(stored_signal(store))
        assert stored_signal(store).patient == PATIENT
