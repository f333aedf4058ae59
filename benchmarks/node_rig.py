"""What the benchmarks of edge and receiver share. They start servers as the tests do."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

import psutil
from public_data import DATA

from leadwire.codecs import files
from leadwire.codecs.recording import Patient, Recording

sys.path.append(str(Path(__file__).resolve().parents[1] / "tests"))

from support.hospital import INSIDE
from support.servers import mosquitto
from support.site import Site


@contextmanager
def site_on_mosquitto() -> Iterator[Site]:
    with (
        tempfile.TemporaryDirectory() as folder,
        mosquitto(folder) as broker,
        Site(Path(folder), broker) as site,
    ):
        yield site


def first_lead(record: str, start_s: float = 0, stop_s: float = 1e6) -> Recording:
    whole = files.read(DATA / f"{record}.hea")
    part = whole.cut(round(start_s * whole.rate_hz), round(stop_s * whole.rate_hz))
    patient = Patient("MRN-0012345", "Shevchenko^Taras")
    return replace(
        part, samples=part.samples[:1], leads=part.leads[:1], patient=patient, annotations=()
    )


def dated(recording: Recording) -> Recording:
    return replace(recording, start=datetime.now(UTC))


def cpu_s(pid: int) -> float:
    times = psutil.Process(pid).cpu_times()
    return times.user + times.system


def enter_own_network() -> None:
    """Start this script again with only a loopback interface: Orthanc cannot bind to it alone."""
    if INSIDE not in os.environ:
        command = ["unshare", "--net", sys.executable, *sys.argv]
        sys.exit(subprocess.call(command, env=os.environ | {INSIDE: "1"}))
    subprocess.run(["ip", "link", "set", "lo", "up"], check=True)
