"""Each made-up export gives the same right result by analyze, convert, upload and edge.

Each made-up board goes through an edge.
"""

import json
import os
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, suppress

import numpy as np
import pytest

from leadwire.codecs import files
from leadwire.node.cli.app import run
from leadwire.node.clinical.analysis import analyze_recording
from leadwire.node.store.database import open_store
from support import CASES
from support.boards import BOARD_CASES, Terminal, arrivals
from support.web import serving

# The rate, the samples, the lead that is analysed, and its beats.
EXPECTED = {
    "resp_then_ecg.edf": (250, 2500, "ECG", 11),
    "sleep_eeg_and_ecg.edf": (250, 2500, "ECG", 11),
    "time_column_fs.mat": (250, 2500, "ECG", 11),
    "fixed_segments.hea": (360, 7200, "MLII", 22),  # the same ten seconds twice
    "apple_en.csv": (512, 15360, "I", 34),
    "apple_de.csv": (511.562, 15347, "I", 34),
    "apple_en_comma_fractional_rate.csv": (511.562, 15347, "I", 34),
    "apple_fr.csv": (512, 15360, "I", 34),
    "apple_ja.csv": (512, 15360, "I", 34),
    "polar_ecglogger.csv": (130, 2600, "ECG", 23),
    "biopac_millisec.txt": (500, 5000, "ECG100C", 11),
    "biopac_min.txt": (500, 5000, "ECG100C", 11),
    "opensignals.txt": (1000, 10000, "ECG A2", 11),
    "openbci_zero_first_row.txt": (250, 2500, "EXG Channel 0", 11),
    "shimmer.csv": (256, 2560, "LL-RA", 11),
    "aecg.xml": (500, 5000, "II", 11),
    "muse.xml": (500, 5000, "II", 11),
    "table.xlsx": (250, 2500, "ECG", 11),
}
FILES = CASES / "files"
each_file = pytest.mark.parametrize("name", EXPECTED)


@pytest.fixture
def command(capsys):
    def call(*arguments):
        assert run(list(map(str, arguments))) == 0
        return capsys.readouterr().out

    return call


@pytest.fixture(scope="module")
def web(tmp_path_factory):
    with open_store(tmp_path_factory.mktemp("state")) as store, serving(store) as served:
        yield served


@each_file
def test_analyze_and_convert(name, command, tmp_path):
    rate_hz, length, lead, beats = EXPECTED[name]
    found = json.loads(command("analyze", "--json", FILES / name))
    assert (found["lead_name"], len(found["beats"])) == (lead, beats)
    command("convert", FILES / name, tmp_path / "out.dcm")
    source, copy = files.read(FILES / name), files.read(tmp_path / "out.dcm")
    assert (copy.rate_hz, copy.length, copy.gaps) == (rate_hz, length, ())
    assert (copy.patient, copy.start, copy.reading) == (
        source.patient,
        source.start,
        source.reading,
    )
    assert copy.same_signal(source)
    signal = copy.signal(copy.main_lead)
    assert signal.max() - signal.min() == pytest.approx(1.98, abs=0.02)
    if name.startswith("apple"):
        assert (copy.start.isoformat(), copy.patient.name) == (
            "2025-05-06T07:08:09+02:00",
            "Example^Robin",
        )


@each_file
def test_upload(name, web):
    rate_hz, _, lead, beats = EXPECTED[name]
    paths = [FILES / name, *(FILES.glob("seg_*") if name.endswith(".hea") else ())]
    about = web.api.post(
        "uploads", files=[("file", (p.name, p.read_bytes())) for p in paths]
    ).json()
    assert (about["rate_hz"], about["leads"][about["main_lead"]]["name"]) == (rate_hz, lead)
    assert len(web.get(f"recordings/{about['id']}/signal", start_s=0, end_s=30)["beats"]) == beats


@each_file
def test_edge(name, site, command, monkeypatch):
    monkeypatch.setattr("signal.signal", lambda *_: None)  # the edge runs in this process
    code = command("invite", *site.hospital).strip()
    command(
        *site.edge_flags(FILES / name, "--fast", "--code", code, "--patient-id", name, state=name)
    )
    command("export", *site.hospital, "--patient-id", name, site.folder / f"{name}.dcm")
    source, there = files.read(FILES / name), files.read(site.folder / f"{name}.dcm")
    assert there.same_signal(source)
    assert there.leads[there.main_lead].name == EXPECTED[name][2]
    assert there.reading == source.reading


def play_round_and_round(terminal, data, due_s, done):
    began_s, sent = time.monotonic(), 0
    os.set_blocking(terminal.master, False)
    while not done.wait(0.02):
        rounds, within_s = divmod(time.monotonic() - began_s, due_s[-1])
        due = int(rounds) * len(data) + int(np.searchsorted(due_s, within_s))
        with suppress(BlockingIOError):  # as on a real port, what nobody reads is lost
            os.write(terminal.master, (data * 2)[sent % len(data) :][: due - sent])
        sent = due


def test_every_boards_bytes_through_an_edge_with_no_flags(site, command):
    """All at once, as each takes real time. Rates and gaps are tested in simulated time."""
    streams = {name: arrivals(name) for name in BOARD_CASES}
    rates = (CASES / "boards" / "bioamp_bpm.bin").read_bytes()
    streams["bioamp_bpm"] = rates, np.linspace(0, 20, len(rates))
    done, edges = threading.Event(), {}
    with ExitStack() as stack:
        terminals = {name: stack.enter_context(closing(Terminal())) for name in streams}
        for name, terminal in terminals.items():
            code = command("invite", *site.hospital, "--patient-id", name).strip()
            flags = site.edge_flags(terminal.port, "--code", code, "--seconds", 20, state=name)
            edges[name] = site.start(*flags)
        for edge in edges.values():
            edge.says("paired as")
        players = stack.enter_context(ThreadPoolExecutor(len(streams)))
        stack.callback(done.set)
        for name, terminal in terminals.items():
            players.submit(play_round_and_round, terminal, *streams[name], done)
        edges["bioamp_bpm"].says("no ECG")
        assert edges.pop("bioamp_bpm").stop() == 0
        assert [edge.wait() for edge in edges.values()] == [0] * len(edges)
    stored = json.loads(command("status", "--json", *site.hospital))["patients"]
    assert "bioamp_bpm" not in [patient["patient_id"] for patient in stored]
    for name, (_, off_s) in BOARD_CASES.items():
        command("export", *site.hospital, "--patient-id", name, site.folder / name / "out.dcm")
        parts = map(files.read, (site.folder / name).glob("out*.dcm"))
        beats = sum(len(analyze_recording(part, waves=False).beats) for part in parts)
        assert beats == pytest.approx((20 - np.ptp(off_s or 0)) * 68 / 60, abs=3), name
