"""Who gets in, and what strangers can do."""

import re
import socket
import ssl
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta

import httpx
import pytest
import typer

from leadwire.dsp.errors import LeadwireError
from leadwire.node.cli.hospital import web_options
from leadwire.node.cli.hospital.web_options import WebOptions
from leadwire.node.store import accounts, sessions
from leadwire.node.store.clock import now
from leadwire.node.store.database import open_store
from leadwire.node.store.devices import all_devices
from support.bench import PATIENT, PairedDevice, heartbeat
from support.hospital import certificate
from support.web import PASSWORD, USER, events, serving

PUBLIC = {("POST", "/api/v1/session"), ("GET", "/healthz"), ("GET", "/metrics")}


def routes(web):
    """Every route that the API describes, with the ID of something that exists."""
    described = web.client().get(f"{web.address}/openapi.json").json()["paths"]
    return [
        (method.upper(), re.sub(r"\{\w+\}", "1", path.replace("{device_id}", "a" * 16)))
        for path, operations in described.items()
        for method in operations
    ]


def sign_in(client, name=USER, password=PASSWORD, **options):
    return client.post("session", json={"name": name, "password": password}, **options)


@pytest.mark.parametrize("token", [None, "made-up"])
def test_no_route_gives_data_without_a_sign_in(web, token):
    web.live(PairedDevice(web.store), heartbeat(10))
    stranger = web.client(token)
    closed = set(routes(web)) - PUBLIC | {("GET", "/docs"), ("GET", "/api/v1/next-year")}
    assert len(closed) > 25
    for method, path in closed:
        answer = stranger.request(method, web.address + path)
        assert (answer.status_code, answer.json()) == (401, {"detail": "sign in first"}), path
    for path in ("/", "/healthz", "/metrics", "/openapi.json", "/static/%2e%2e/tables.py"):
        text = stranger.get(web.address + path).text
        assert not any(secret in text for secret in (PATIENT.id, "Test", "password_hash")), path


@pytest.mark.parametrize(
    "headers",
    [
        {"Origin": "http://127.0.0.1:1"},
        {"Origin": "null"},
        {"Origin": "http://["},
        {"Sec-Fetch-Site": "same-site"},
        {"Sec-Fetch-Site": "cross-site"},
    ],
)
def test_another_origin_changes_nothing_even_with_the_cookie(web, headers):
    PairedDevice(web.store)
    for method, path in routes(web):
        if path.startswith("/api"):
            answer = web.api.request(method, web.address + path, headers=headers, json={})
            assert answer.status_code == 403, path
            assert "access-control-allow-origin" not in answer.headers
    with web.store.reading() as db:
        assert all_devices(db)[0].revoked_at is None
    assert web.log() == []
    assert web.api.post("invites", json={}, headers={"Origin": web.address}).status_code == 201


def test_signing_in_and_out(web_on_each_database):
    web = web_on_each_database
    client = web.client()
    assert sign_in(client, password="wrong").status_code == 401
    assert sign_in(client, name=PASSWORD).json() == {"detail": "wrong name or password"}
    cookie = sign_in(client, name=" Nurse ").headers["set-cookie"]
    assert "HttpOnly" in cookie
    assert client.get("session").json() == {"name": USER, "role": "admin"}
    copy = web.client(client.cookies["leadwire_session"])
    assert client.delete("session").status_code == 204
    assert copy.get("session").status_code == 401
    assert [entry[:2] for entry in web.log()] == [
        (USER, "sign_in_failed"),
        ("", "sign_in_failed"),  # what was typed as the name may be a password
        (USER, "sign_in"),
        (USER, "sign_out"),
    ]


def test_attempts_are_limited_for_a_while(web_on_each_database, monkeypatch):
    web = web_on_each_database

    def guess(number):
        claimed = {"X-Forwarded-For": f"192.0.2.{number}"}
        return sign_in(web.client(), password="wrong", headers=claimed).status_code

    with ThreadPoolExecutor(8) as pool:
        assert sorted(pool.map(guess, range(8))) == [401] * 5 + [429] * 3
    refused = sign_in(web.client())
    assert refused.status_code == 429
    assert 0 < int(refused.headers["Retry-After"]) <= 300
    assert web.api.get("session").status_code == 200
    monkeypatch.setattr(sessions, "now", lambda: now() + sessions.ATTEMPT_WINDOW)
    assert sign_in(web.client()).status_code == 200


def test_one_address_cannot_try_many_names_nor_many_addresses_one(web):
    with web.store.writing() as db:
        for number in range(sessions.ATTEMPTS_BY_ADDRESS):
            sessions.count_failure(db, f"name {number}", "here")
        for number in range(sessions.ATTEMPTS_BY_NAME):
            sessions.count_failure(db, "popular", f"address {number}")
        assert sessions.wait_before_attempt(db, "new", "here")
        assert sessions.wait_before_attempt(db, "popular", "elsewhere")
        assert not sessions.wait_before_attempt(db, "name 1", "elsewhere")


def test_a_ticket_signs_in_once_and_is_no_session(web):
    with web.store.writing() as db:
        ticket = sessions.open_session(db, USER, is_ticket=True)
    assert web.client(ticket).get("session").status_code == 401
    tries = [ticket, ticket, web.token, ""]
    answers = [web.client().post("session", json={"ticket": each}) for each in tries]
    assert [answer.status_code for answer in answers] == [200, 401, 401, 401]


def test_a_session_lasts_only_while_it_is_used(web, monkeypatch):
    for hours, status in ((11, 200), (22, 200), (35, 401)):
        monkeypatch.setattr(sessions, "now", lambda hours=hours: now() + timedelta(hours=hours))
        assert web.api.get("session").status_code == status


def test_removing_a_user_ends_the_live_stream(web):
    with web.api.stream("GET", "ward/stream") as response:
        stream = events(response)
        assert next(stream)[0] == "message"
        with web.store.writing() as db:
            accounts.remove_user(db, USER)
        assert [name for name, _ in stream][-1] == "signed-out"


def test_bodies_are_limited_whether_or_not_they_state_a_length(tmp_path):
    with open_store(tmp_path) as store, serving(store, max_upload_mb=1) as web:
        upload = web.api.build_request("POST", "uploads", files={"file": b"1\n" * 500_001})
        assert web.api.send(upload).status_code == 413
        kind = {"Content-Type": upload.headers["Content-Type"]}
        assert (
            web.api.post("uploads", content=iter([upload.read()]), headers=kind).status_code == 413
        )
        assert sign_in(web.client(), password="x" * 20_000).status_code == 413


def test_https_marks_the_cookie_secure(tmp_path):
    pem = certificate(tmp_path, "ward")
    with open_store(tmp_path) as store, serving(store, http_cert=pem) as web:
        assert web.address.startswith("https://")
        client = web.client(verify=ssl.create_default_context(cafile=pem))
        assert "Secure" in sign_in(client).headers["set-cookie"]
        with pytest.raises(httpx.TransportError):
            client.get(web.address.replace("https", "http"))


def test_a_bad_certificate_is_one_line(tmp_path):
    (tmp_path / "cert.pem").write_text("not a certificate")
    for name in ("cert.pem", "absent.pem"):
        options = WebOptions("127.0.0.1:0", http_cert=tmp_path / name)
        with pytest.raises(LeadwireError, match="cannot serve HTTPS"), options.serve(None, None):
            pass


def test_a_taken_port_stops_only_whoever_asked_for_it(monkeypatch, caplog):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        monkeypatch.setattr(web_options, "DEFAULT_PORT", port)
        with WebOptions().serve(None, None) as address:
            assert address is None
        assert "without the web page" in caplog.text
        asked = WebOptions(f"127.0.0.1:{port}")
        with pytest.raises(LeadwireError, match="already in use"), asked.serve(None, None):
            pass


@pytest.mark.parametrize("text", ["", "localhost", "host:70000", "http://host:80", "[::1"])
def test_an_address_that_is_none_is_a_wrong_call(text):
    with pytest.raises(typer.BadParameter, match="HOST:PORT"):
        WebOptions(text)


def test_off_imports_no_server():
    script = (
        "import sys; from leadwire.node.cli.hospital.web_options import WebOptions\n"
        "with WebOptions('off').serve(None, None): print({'fastapi', 'numpy'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "set()\n"
