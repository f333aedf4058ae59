"""What several tests share: public data, outside programs and the command itself."""

import os
import shutil
import socket
import subprocess
import sys
import time
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
CASES = ROOT / "tests" / "cases"
DATA = Path(os.environ.get("LEADWIRE_TEST_DATA", ROOT.parent / "shared" / "data"))
FETCHED = ROOT / "data"  # the part of it that `make data` fetches
NO_DATA = "of the test data; see docs/CONTRIBUTING.md"
LEADWIRE = str(Path(sys.executable).with_name("leadwire"))


def data(name):
    """A public recording, or a skip if the data is not here."""
    path = (DATA if DATA.exists() else FETCHED) / name
    return path if path.exists() else pytest.skip(f"needs {name} {NO_DATA}")


def program(name):
    """The path of an outside program, or a skip if it is not installed."""
    postgres = sorted(map(str, Path("/usr/lib/postgresql").glob("*/bin")), reverse=True)
    folders = [*postgres, os.environ["PATH"], "/usr/sbin", "/sbin"]
    return shutil.which(name, path=os.pathsep.join(folders)) or pytest.skip(f"needs {name}")


def leadwire(*arguments, check=True, **options):
    """Run the command as a user would."""
    done = subprocess.run(
        [LEADWIRE, *map(str, arguments)], capture_output=True, text=True, **options
    )
    assert "Traceback" not in done.stderr, done.stderr
    assert not check or done.returncode == 0, done.stderr
    return done


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def wait_until(condition, what="the condition", timeout_s=90):
    """Poll until `condition()` is truthy, and return that. The limit only ends a hung test."""
    deadline = time.monotonic() + timeout_s
    while not (result := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.05)
    return result


def listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0
