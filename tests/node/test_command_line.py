"""What every command promises: one line for an error, and options from a file or variables."""

import subprocess
import sys

import pytest

from leadwire.codecs import files
from leadwire.node.cli.app import COMMANDS, run
from leadwire.node.cli.daemons import _read_toml
from support import free_port, leadwire
from support.bench import heartbeat
from support.servers import daemon

CODE = "--code=1234-5678-9012"


@pytest.fixture
def fails(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("signal.signal", lambda *_: None)
    monkeypatch.setattr("leadwire.node.cli.logs.configure", lambda _: None)
    monkeypatch.setenv("LEADWIRE_STATE", "state")
    monkeypatch.setenv("LEADWIRE_BROKER", f"127.0.0.1:{free_port()}")
    files.write(heartbeat(5), tmp_path / "ecg.dcm")
    (tmp_path / "broken.dcm").write_bytes((tmp_path / "ecg.dcm").read_bytes()[:300])
    (tmp_path / "typo.toml").write_text('patient = "P1"')

    def call(command):
        code = run(command.split())
        (line,) = capsys.readouterr().err.splitlines()
        return code, line

    return call


@pytest.mark.parametrize(
    ("command", "code", "cause"),
    [
        (f"edge --source /dev/ttyUSB99 {CODE}", 1, "/dev/ttyUSB99"),
        (f"edge --source absent.hea {CODE}", 1, "absent.hea"),
        (f"edge --source broken.dcm {CODE}", 1, "broken.dcm"),
        ("edge --source ecg.dcm", 1, "not paired"),
        ("edge --source ecg.dcm --code 123", 1, "12 digits"),
        (f"edge --source ecg.dcm --state ecg.dcm {CODE}", 1, "takes a folder"),
        ("edge --source ecg.dcm --broker http://localhost", 2, "mqtt://HOST:PORT"),
        ("edge --source ecg.dcm --snr 3", 2, "--modem"),
        ("edge --config typo.toml", 2, "did you mean 'patient-id'"),
        ("edge", 2, "--source"),
        ("export --patient-id P1 out.dcm", 1, "no receiver has used"),
        ("export --patient-id P1 out.xyz", 2, ".dcm"),
        ("export --patient-id P1 --from yesterday out.dcm", 2, "not a time"),
        ("revoke nobody", 1, "no receiver has used"),
        ("status --state stat", 1, "no edge or receiver has used stat"),
        ("status --db sqlite:///absent.db", 1, "no database absent.db"),
        ("user list", 1, "no receiver has used"),
        ("invite --link", 1, "no receiver has used"),
        ("setup", 2, "give --host"),
        ("setup --host https://ward.example.org", 2, "without a scheme or port"),
        ("setup --host 0.0.0.0", 2, "others can reach"),
        ("setup --host localhost --port 8750", 2, "must differ"),
        ("edge --source ecg.dcm --invite 1234-5678-9012", 1, "invite --link"),
        ("edge --source ecg.dcm --invite leadwire:eNoBfAKD", 1, "cut short"),
        ("status --db mysql://localhost/x", 1, "postgresql://"),
        ("status --db sqlite:///ecg.dcm", 1, "not a database"),
        ("frobnicate", 2, "No such command"),
    ],
)
def test_an_error_is_one_line_that_names_its_cause(fails, command, code, cause):
    exit_code, line = fails(command)
    assert exit_code == code
    assert cause in line


@pytest.mark.parametrize("command", ["status", "forward list", "user log", "backup copy.db"])
def test_looking_into_a_mistyped_folder_does_not_make_it(fails, command, tmp_path):
    assert fails(command)[0] == 1
    assert not (tmp_path / "state").exists()


@pytest.mark.parametrize("command", COMMANDS)
def test_every_command_has_help(command, capsys):
    assert run([*command.split(), "--help"]) == 0
    assert f"leadwire {command}" in capsys.readouterr().out


def test_help_imports_nothing_heavy():
    probe = "import sys, leadwire.node.cli.app as a; a.run(['--help']); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-P", "-c", probe], text=True).split()
    assert "typer" in loaded
    assert not {"numpy", "sqlalchemy", "cryptography", "pydicom", "rich"} & set(loaded)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_variable_beats_the_file_and_a_flag_beats_both(tmp_path, encoding):
    config, ports = tmp_path / "broker.toml", [free_port() for _ in range(3)]
    config.write_bytes(f"# saved on Windows\r\nPort = {ports[0]}\r\n".encode(encoding))
    variable = {"LEADWIRE_PORT": str(ports[1])}
    cases = [({}, []), (variable, []), (variable, ["--port", ports[2]])]
    for port, (env, flags) in zip(ports, cases, strict=True):
        with daemon("broker", "--config", config, *flags, log=tmp_path / "log", env=env) as broker:
            broker.says(f"mqtt://127.0.0.1:{port}")
            assert broker.stop() == 0


def test_no_break_spaces_in_a_config_count_only_within_quotes(tmp_path):
    config, state = tmp_path / "receiver.toml", tmp_path / "ward\u00a03"
    config.write_text(f'\u00a0state\u00a0=\u00a0"{state}"\u00a0# pasted\n', encoding="utf-8")
    assert _read_toml(config) == {"state": str(state)}


@pytest.mark.parametrize("quotes", ['"""', "'''"])
def test_a_config_value_over_several_lines_keeps_its_no_break_spaces(tmp_path, quotes):
    config = tmp_path / "receiver.toml"
    text = f"# the ward's folder\nstate\u00a0= {quotes}\nward\u00a03{quotes}\u00a0\n"
    config.write_text(text, encoding="utf-8")
    assert _read_toml(config) == {"state": "ward\u00a03"}


def test_an_invite_is_alone_on_stdout(tmp_path):
    assert len(leadwire("invite", "--state", tmp_path).stdout) == len("1234-5678-9012\n")
