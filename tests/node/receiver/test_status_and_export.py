import json
from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest
import sqlalchemy as sa

from leadwire.codecs import files
from leadwire.codecs.recording import Gap, Patient
from leadwire.codecs.wire.messages import Flags
from leadwire.dsp.errors import LeadwireError
from leadwire.node.cli.app import run
from leadwire.node.edge.cutter import Piece
from leadwire.node.edge.documents import Stream
from leadwire.node.edge.watch import Report
from leadwire.node.receiver import overview
from leadwire.node.receiver.analysis import analyse_pending
from leadwire.node.receiver.export import recordings_for, resampled
from leadwire.node.receiver.status import device_statuses
from leadwire.node.store.clock import now
from leadwire.node.store.database import open_store
from leadwire.node.store.devices import assign, revoke
from leadwire.node.store.intake import add_recording
from support.bench import START, PairedDevice, heartbeat, stored_runs

SECOND = timedelta(seconds=1)


def exported(store, *between):
    with store.reading() as db:
        return [each.recording for each in recordings_for(db, stored_runs(store), *between)]


def test_the_state_follows_the_link(store):
    device, began = PairedDevice(store), now()
    segments = device.segments(heartbeat(25, gaps=(Gap(4000, 5000, "leads_off"),)), Flags.LIVE)

    def state(after_s=0):
        with store.reading() as db:
            return device_statuses(db, began + after_s * SECOND)[0].text

    assert state() == "paired, no signal yet"
    device.deliver(segments[0], at=began)
    assert (state(5), state(180)) == ("live", "link down for 3 min")
    device.deliver(segments[2], backlog=30, at=began)
    assert state() == "catching up, 30 segments to come"
    device.deliver(segments[3], at=began)
    assert state() == "leads off"
    device.deliver(segments[1], replace(segments[4], flags=Flags.LAST), at=began)
    assert state(9999) == "finished"
    with store.writing() as db:
        revoke(db, device.id)
        report = overview.gather(db)
    assert (report["devices"][0]["state"], report["devices"][0]["gaps_s"]) == ("revoked", 4)
    assert "P1" in overview.describe(report)[1]


def test_a_file_is_not_finished_before_its_head_and_a_new_wearer_starts_blank(store):
    device = PairedDevice(store)
    device.deliver(device.segments(heartbeat(60), Flags.LAST)[-1], backlog=11)
    with store.writing() as db:
        assert device_statuses(db)[0].state == "catching_up"
        assign(db, device.id, "P2")
        (status,) = device_statuses(db)
    assert (status.patient_id, status.run, status.state) == ("P2", None, "no_signal")


def test_a_range_of_time_is_cut_to_the_sample(store):
    device, signal = PairedDevice(store), heartbeat(30)
    device.deliver(*device.segments(signal))
    (part,) = exported(store, START + 7.2 * SECOND, START + 21 * SECOND)
    assert part.same_signal(signal.cut(1800, 5250))
    assert part.start == START + 7.2 * SECOND
    assert exported(store, START + 31 * SECOND, None) == []


def test_a_drifting_board_is_exported_at_its_true_rate(store):
    device, signal = PairedDevice(store), heartbeat(100)
    stream = Stream(device.id)
    for at in range(0, signal.length, 1250):
        piece = replace(signal.cut(at, at + 1250), start=START + at / 250.5 * SECOND)
        device.deliver(stream.compose(Piece(piece, b"run00001", at, 0, Flags(0)), Report()))
    (whole,) = exported(store)
    assert whole.rate_hz == pytest.approx(250.5, abs=0.03)
    assert (whole.samples == signal.samples).all()


def test_two_rates_give_two_recordings_unless_resampled(store):
    def wave(rate_hz, start_s):
        seconds = start_s + np.arange(10 * rate_hz) / rate_hz
        samples = np.round(2000 + 500 * np.sin(2 * np.pi * seconds)).astype(np.int16)
        return heartbeat(10, rate_hz, samples=samples[None], start=START + start_s * SECOND)

    device = PairedDevice(store)
    device.deliver(*device.segments(wave(500, 12)), *device.segments(wave(250, 0)))
    parts = exported(store)
    assert [part.rate_hz for part in parts] == [250, 500]
    joined = resampled(parts, 1000)
    assert joined.gaps == (Gap(10_000, 12_000),)
    assert np.abs(joined.samples[0, 12_100:21_900] - wave(1000, 12).samples[0, 100:9900]).max() <= 2
    with pytest.raises(LeadwireError, match="different patients"):
        resampled([parts[0], replace(parts[1], patient=Patient("P2"))], 1000)
    with pytest.raises(LeadwireError, match="same time"):
        resampled([parts[0], parts[0]], 1000)


@pytest.mark.parametrize(
    ("harm", "gaps"),
    [
        ("UPDATE segments SET samples = digest WHERE number = 2", (Gap(2500, 3750),)),
        ("UPDATE segments SET gaps = '[[1]]' WHERE number = 2", (Gap(2500, 3750),)),
        ("UPDATE findings SET episodes = '[[' WHERE first_sample = 2500", ()),
    ],
)
def test_a_bad_row_costs_an_export_only_what_it_held(store, tmp_path, capsys, harm, gaps):
    source = heartbeat(30)
    with store.writing() as db:
        add_recording(db, source, sender="dicom:CART", token="t")
    while analyse_pending(store):
        pass
    with store.writing() as db:
        db.execute(sa.text(harm))
    out = tmp_path / "out.dcm"
    assert run(["export", "--db", store.url, "--patient-id", "P1", str(out), "--json"]) == 0
    assert "damaged" in json.loads(capsys.readouterr().out)["files"][0]["not_kept"][0]
    assert files.read(out).same_signal(replace(source, gaps=gaps))


def test_a_zeroed_page_and_a_bad_run_leave_the_rest_to_be_exported(tmp_path, caplog):
    source, path = heartbeat(120), tmp_path / "receiver.db"
    with open_store(tmp_path) as store, store.writing() as db:
        for token in "ab":
            add_recording(db, source if token == "a" else heartbeat(5), sender="c:1", token=token)
        db.execute(sa.text("UPDATE runs SET leads = '[[' WHERE token = 'b'"))
        packed = db.scalar(sa.text("SELECT samples FROM segments WHERE number = 12"))
    pages = bytearray(path.read_bytes())
    at = pages.rindex(packed[:200]) // 4096 * 4096
    pages[at : at + 4096] = bytes(4096)
    path.write_bytes(pages)
    out = tmp_path / "out.dcm"
    assert run(["export", "--state", str(tmp_path), "--patient-id", "P1", str(out)]) == 0
    assert "run 2, whose row is damaged" in caplog.text
    (gap,) = (saved := files.read(out)).gaps
    assert gap.start <= 12 * 1250 < gap.stop <= gap.start + 5 * 1250
    assert saved.same_signal(replace(source, gaps=(gap,)))
