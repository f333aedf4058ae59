"""`leadwire user`."""

import io
import json

import pytest

from leadwire.node.cli.app import run
from leadwire.node.store import audit
from support.web import PASSWORD, USER


@pytest.fixture
def user(web, monkeypatch, capsys):
    def call(*arguments, typed=""):
        typed = typed if isinstance(typed, bytes) else typed.encode()
        monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(typed)))
        code = run(["user", *arguments, "--db", web.store.url])
        printed = capsys.readouterr()
        return code, printed.err if code else printed.out

    return call


def signs_in(web, name, password):
    return web.client().post("session", json={"name": name, "password": password}).is_success


@pytest.mark.parametrize("typed", ["пароль 1234\n", "\ufeffпароль 1234\r\n", "пароль 1234"])
def test_an_added_user_signs_in_however_the_password_was_saved(web, user, typed):
    assert user("add", "Анна", typed=typed)[0] == 0
    assert signs_in(web, "анна", "пароль 1234")
    assert user("list") == (0, f"{USER}\nанна\n")


def test_a_new_password_ends_the_old_one_and_its_sessions(web, user):
    assert user("passwd", USER, "--password-stdin", typed="another one\n")[0] == 0
    assert web.api.get("session").status_code == 401
    assert not signs_in(web, USER, PASSWORD)
    assert signs_in(web, USER, "another one")
    assert user("remove", USER)[0] == 0
    assert not signs_in(web, USER, "another one")


def test_a_mistake_gets_one_line_and_changes_nothing(user):
    for arguments, typed, words in (
        (("add", "new"), "", "8 to 256 characters"),
        (("add", "new"), PASSWORD.encode("utf-16"), "UTF-8"),
        (("add", "new"), "пароль 1234".encode("cp1251"), "UTF-8"),
        (("add", " "), PASSWORD, "1 to 64"),
        (("add", USER.upper()), PASSWORD, "exists already"),
        (("passwd", "nobody"), PASSWORD, "no user nobody"),
        (("remove", "nobody"), "", "no user nobody"),
    ):
        code, message = user(*arguments, typed=typed)
        assert (code, message.count("\n"), words in message) == (1, 1, True), message
    assert user("list") == (0, f"{USER}\n")


def test_the_log_is_read_by_patient_and_cannot_be_forged(web, user):
    with web.store.writing() as db:
        audit.record(db, audit.Actor(USER, "here"), "view", "recording 1", "P1")
        audit.record(db, audit.Actor(USER, "here"), "export", "recording 2", "P2\nforged entry")
    assert [line.split("\t")[3] for line in user("log")[1].splitlines()] == ["view", "export"]
    assert json.loads(user("log", "--patient-id", "P1", "--json")[1])["detail"] == "recording 1"
