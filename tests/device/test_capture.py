from datetime import timedelta

import numpy as np
import pytest

from leadwire.codecs import files
from leadwire.codecs.recording import Gap, Lead, Recording
from leadwire.device.board import Chunk
from leadwire.device.capture import Capture, save
from leadwire.device.journal import Journal
from support.boards import EPOCH


def chunk(start_s, seconds=2, rate_hz=250, continues=False):
    samples = np.arange(1, seconds * rate_hz + 1, dtype=np.int16)[None]
    start = EPOCH + timedelta(seconds=start_s)
    return Chunk(Recording(samples, rate_hz, (Lead("ECG"),), start), continues, rate_hz)


def captured(*chunks):
    capture = Capture()
    for one in chunks:
        capture.add(one)
    return capture


def test_a_break_is_a_gap_and_another_rate_is_another_recording():
    capture = captured(chunk(0), chunk(5), chunk(7, rate_hz=500))
    slow, fast = capture.recordings()
    assert (slow.duration_s, slow.gaps, fast.rate_hz) == (7, (Gap(500, 1250),), 500)
    assert [part.duration_s for part in capture.recordings(8)] == [7, 1]


def test_a_long_capture_gets_the_rate_that_the_host_measured():
    capture = captured(*(chunk(2.004 * n, continues=n > 0) for n in range(500)))
    assert capture.recordings()[0].rate_hz == pytest.approx(250 / 1.002, abs=0.002)
    assert capture.latest(10).samples[0].tolist() == list(range(1, 501)) * 5


def test_the_journal_reads_as_the_capture_so_far_and_clobbers_nothing(tmp_path):
    (tmp_path / "ecg.partial.txt").write_text("from a capture that was killed")
    journal = Journal(tmp_path / "ecg.edf")
    capture = Capture(journal)
    for one in chunk(0), chunk(2, continues=True), chunk(5), chunk(7, rate_hz=500):
        capture.add(one)
    for number, recording in enumerate(capture.recordings(), 2):
        kept = files.read(tmp_path / f"ecg_{number}.partial.txt")
        assert kept.same_signal(recording) and kept.start == recording.start
    journal.discard()
    assert [path.name for path in tmp_path.iterdir()] == ["ecg.partial.txt"]


def test_a_number_that_a_power_cut_halved_is_left_out(tmp_path):
    piece = chunk(0)
    piece.recording.samples[:] += 1800
    Capture(Journal(tmp_path / "ecg.txt")).add(piece)
    path = tmp_path / "ecg.partial.txt"
    path.write_bytes(path.read_bytes()[:-2] + bytes(500))
    assert files.read(path).samples[0].tolist() == list(range(1801, 2300))


def test_a_journal_that_cannot_be_written_does_not_end_the_capture(tmp_path, caplog):
    capture = Capture(Journal(tmp_path / "gone" / "ecg.txt"))
    capture.add(chunk(0))
    capture.add(chunk(2, continues=True))
    assert capture.recordings()[0].length == 1000
    assert caplog.text.count("only in memory") == 1


def test_saving_clobbers_nothing_and_finds_a_place_if_the_folder_has_gone(tmp_path, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    recording = chunk(0).recording
    names = [save(recording, tmp_path / "ecg.txt").name for _ in range(2)]
    assert names == ["ecg.txt", "ecg_2.txt"]
    rescued = save(recording, tmp_path / "gone" / "ecg.edf")
    assert np.array_equal(files.read(rescued).physical(0), recording.physical(0))
