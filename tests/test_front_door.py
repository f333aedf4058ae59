"""The package as a newcomer meets it: its top level, its examples and its installed forms."""

import doctest
import os
import shutil
import subprocess
import sys
import zipfile

import pytest

import leadwire
from support import LEADWIRE, ROOT
from support.bench import heartbeat
from support.release import FOLDERS

PROBE = """
import sys, leadwire
assert "numpy" not in sys.modules and leadwire.__version__
print(leadwire.__file__, sys.modules[leadwire.analyze.__module__].__file__, sep="\\n")
"""


@pytest.mark.parametrize("name", ["", "Recording", "analyze", "denoise", "read", "write"])
def test_each_public_name_has_an_example_that_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    leadwire.write(heartbeat(20), "ecg.dcm")
    text = (getattr(leadwire, name) if name else leadwire).__doc__
    example = doctest.DocTestParser().get_doctest(text, {"leadwire": leadwire}, name, None, 0)
    failed, attempted = doctest.DocTestRunner().run(example)
    assert attempted > failed == 0


def test_the_module_is_the_command():
    said = subprocess.check_output([sys.executable, "-m", "leadwire", "--version"], text=True)
    assert said == f"leadwire {leadwire.__version__}\n"


def test_a_shell_completes_commands_and_flags():
    def complete(words):
        asked = {"COMP_WORDS": words, "COMP_CWORD": str(words.count(" "))}
        env = os.environ | asked | {"_LEADWIRE_COMPLETE": "complete_bash"}
        return subprocess.check_output([LEADWIRE], env=env, text=True).split()

    assert complete("leadwire recei") == ["receiver"]
    assert complete("leadwire edge --patient-i") == ["--patient-id"]


@pytest.mark.parametrize("form", ["wheel", "editable"])
def test_an_installed_package_has_its_top_level_and_loads_nothing_heavy(form, tmp_path):
    source, installed = tmp_path / "source", tmp_path / "installed"
    for name in ("api", *FOLDERS):
        shutil.copytree(ROOT / name, source / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, source)
    build = f"from setuptools import build_meta; build_meta.build_{form}('..')"
    subprocess.run([sys.executable, "-P", "-c", build], cwd=source, check=True, capture_output=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(installed)
    if form == "wheel":
        files = [
            path.relative_to(source) for name in FOLDERS for path in (source / name).rglob("*.*")
        ]
        needed = [path for path in files if "firmware" not in path.parts]
        assert len(needed) > 100
        assert [path for path in needed if not (installed / "leadwire" / path).exists()] == []
    # Without the site's own start-up, which would find the checkout.
    libraries = [path for path in sys.path if path.endswith("-packages")]
    start = f"import site, sys; site.addsitedir({str(installed)!r}); sys.path += {libraries!r}"
    found = subprocess.check_output([sys.executable, "-SP", "-c", start + PROBE], text=True)
    home = installed if form == "wheel" else source
    assert [path.startswith(str(home)) for path in found.splitlines()] == [True, True]
