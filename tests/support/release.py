"""The first release, taken from git history, to run beside today's code."""

import atexit
import io
import json
import os
import shutil
import subprocess
import tarfile
import tempfile
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from hl7.client import MLLPClient

from support import ROOT, free_port, leadwire, program, wait_until
from support.bench import heartbeat
from support.hospital import message, order

COMMIT = "672105b"
FOLDERS = ("node", "device", "transport", "codecs", "dsp")
USER, PASSWORD = "nurse", "correct horse"

# Python imports this as it starts, in the release's analysis process too. An import path would not
# do: the release has no `leadwire/__init__.py`, so today's package would win wherever it stood.
SITECUSTOMIZE = """
import sys, types
sys.modules["leadwire"] = package = types.ModuleType("leadwire")
package.__path__ = [{folder!r}]
"""


@cache
def _unpacked():
    archive = subprocess.run(
        [program("git"), "-C", ROOT, "archive", COMMIT, *FOLDERS], capture_output=True
    )
    if archive.returncode:
        pytest.skip(f"needs commit {COMMIT} in git history; try `git fetch --unshallow`")
    folder = Path(tempfile.mkdtemp(prefix="leadwire-release-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as tar:
        tar.extraction_filter = getattr(tarfile, "data_filter", None)
        tar.extractall(folder / "leadwire")
    (folder / "sitecustomize.py").write_text(SITECUSTOMIZE.format(folder=str(folder / "leadwire")))
    return folder


def released(**variables):
    """Options for `leadwire()`, `daemon()` or `subprocess.run` that make them run the release.

    `leadwire("invite", **released())`, `site.receiver(**released())`
    """
    return {"env": os.environ | {"PYTHONPATH": str(_unpacked())} | variables}


def arrest():
    """Twenty seconds of heartbeats, ten of none, and ten more."""
    ecg = heartbeat(40)
    ecg.samples[:, 5000:7500] = np.random.default_rng(0).integers(-1, 2, 2500)
    return ecg


def use_the_release(site, hl7_port, dicom_port):
    """Give a site a past: an account, an order, an arrest, a merge and forwards that wait.

    Nothing may listen on the two ports. Patient P1 ends up merged into P2.
    """
    old, inbound = released(), free_port()
    flags = ["--hl7-listen", f"127.0.0.1:{inbound}", "--forward-hl7", f"127.0.0.1:{hl7_port}"]
    flags += ["--forward-dicom", f"PACS@127.0.0.1:{dicom_port}", "--object-seconds", 20]
    receiver = site.receiver(*flags, **old)

    def tell(text):
        with MLLPClient("127.0.0.1", inbound) as his:
            assert b"MSA|AA" in his.send_message(text)

    def ask(*command):
        return json.loads(leadwire(*command, "--json", *site.hospital, **old).stdout)

    def all_wait():
        queues = ask("forward", "list")["destinations"]
        return sorted(queue["waiting"] for queue in queues)[0] >= 2

    leadwire("user", "add", USER, *site.hospital, input=PASSWORD, **old)
    tell(message("ADT^A01", "PID|||P1||Test^Patient"))
    tell(order("P1", "A77"))
    code = ask("invite", "--label", "Bed 4", "--patient-id", "P1")["code"]
    leadwire(*site.edge_flags(site.saved(arrest()), "--fast", "--code", code), **old)
    wait_until(all_wait, "forwards to be queued")
    tell(message("ADT^A40", "PID|||P2||Test^Patient", "MRG|P1", control_id="2"))
    wait_until(lambda: ask("status")["patients"][0]["patient_id"] == "P2", "the merge")
    assert receiver.stop() == 0
