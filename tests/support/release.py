"""The first release, taken from git history, to run beside today's code."""

import atexit
import io
import os
import shutil
import subprocess
import tarfile
import tempfile
from functools import cache
from pathlib import Path

import pytest

from support import ROOT, program

COMMIT = "672105b"
FOLDERS = ("node", "device", "transport", "codecs", "dsp")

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
