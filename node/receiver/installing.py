"""Making a site: its certificates, its receiver's config and its broker's files."""

import getpass
import ipaddress
import json
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import sqlalchemy as sa

from leadwire.dsp.errors import LeadwireError
from leadwire.node.store import installation
from leadwire.node.store.clock import now
from leadwire.node.store.folder import RECEIVER_CONFIG, private_file
from leadwire.transport.mqtt import mosquitto
from leadwire.transport.mqtt.access import RECEIVER, Account
from leadwire.transport.mqtt.address import WEBSOCKET_PATH, Endpoint
from leadwire.transport.tcp.certificates import Certified, new_authority, new_server

LOOPBACK = {"0.0.0.0": "127.0.0.1", "::": "::1"}  # how to reach a listener on every address
_LABEL = r"[a-z0-9_]([a-z0-9_-]{0,61}[a-z0-9_])?"


@dataclass(frozen=True)
class Files:
    """Where everything lies, in the receiver's state folder."""

    folder: Path

    @property
    def config(self) -> Path:
        return self.folder / RECEIVER_CONFIG

    @property
    def authority(self) -> Path:
        return self.folder / "certificates" / "ca.crt"

    @property
    def certificate(self) -> Path:
        return self.folder / "certificates" / "server.crt"

    @property
    def mosquitto(self) -> Path:
        return self.folder / "mosquitto" / "mosquitto.conf"


@dataclass(frozen=True)
class Plan:
    hosts: Sequence[str]  # by which others reach this machine; links name the first
    bind: str
    port: int
    websocket_port: int | None
    http_port: int
    with_mosquitto: bool
    database_url: str | None

    def endpoints(self, host: str) -> list[Endpoint]:
        """The last is the one that edges use."""
        found = [Endpoint("mqtts", host, self.port)]
        if self.websocket_port:
            found.append(Endpoint("wss", host, self.websocket_port, WEBSOCKET_PATH))
        return found

    @property
    def own_host(self) -> str:
        return LOOPBACK.get(self.bind, self.bind)

    def page(self, host: str) -> str:
        return f"{f'[{host}]' if ':' in host else host}:{self.http_port}"


def host_name(typed: str) -> str:
    """A host as a certificate has to name it."""
    host = typed.strip().strip("[]").rstrip(".")
    try:
        address = ipaddress.ip_address(host)
        if not address.is_unspecified:
            return str(address)
    except ValueError:
        try:
            host = host.encode("idna").decode().lower()
        except UnicodeError:
            host = ""
        if re.fullmatch(rf"({_LABEL}\.)*{_LABEL}", host) and not host.split(".")[-1].isdigit():
            return host
    raise LeadwireError(
        f"{typed!r} is not a name or address that others can reach this machine by; "
        "give one like ward.example.org or 192.168.1.20, without a scheme or port"
    )


def usual_bind(hosts: Sequence[str]) -> str:
    """Every address, unless the site is reached only from this machine."""
    if all(host in ("localhost", "127.0.0.1") for host in hosts):
        return "127.0.0.1"
    return "::" if any(":" in host for host in hosts) else "0.0.0.0"


def install(db: sa.Connection, files: Files, plan: Plan) -> None:
    hosts = tuple(dict.fromkeys([*plan.hosts, "localhost", plan.own_host]))
    authority, account = new_authority(now()), Account.draw(RECEIVER, "receiver")
    _save(files.authority, authority)
    _save(files.certificate, new_server(authority, hosts, now()))
    if plan.with_mosquitto:
        accounts, certificate = files.mosquitto.with_name("accounts.json"), files.certificate
        listeners = plan.endpoints(plan.bind)
        _write(accounts, mosquitto.first_accounts(account))
        _write(
            files.mosquitto,
            mosquitto.configuration(listeners, certificate, _key(certificate), accounts, _user()),
        )
    url = str(plan.endpoints(hosts[0])[-1])
    installation.set_entrance(db, installation.Entrance(url, authority.certificate_der, hosts))
    installation.add_account(db, account)
    _write(files.config, _config(files, plan, account))


def renew(db: sa.Connection, files: Files, new_hosts: Sequence[str]) -> None:
    """Sign a new certificate with the same authority, so that every edge goes on trusting it."""
    old = installation.required_entrance(db)
    hosts = tuple(dict.fromkeys([*new_hosts, *old.hosts]))
    authority = Certified.load(files.authority, _key(files.authority))
    _save(files.certificate, new_server(authority, hosts, now()))
    url = str(replace(Endpoint.parse(old.url), host=hosts[0]))
    installation.set_entrance(db, replace(old, url=url, hosts=hosts))


def _config(files: Files, plan: Plan, account: Account) -> str:
    certificate, key = files.certificate, _key(files.certificate)
    served = {
        "serve-broker": [str(endpoint) for endpoint in plan.endpoints(plan.bind)],
        "serve-broker-cert": certificate,
        "serve-broker-key": key,
    }
    sections: list[dict[str, object]] = [
        {"state": files.folder} | ({"db": plan.database_url} if plan.database_url else {}),
        {"mosquitto-accounts": True} if plan.with_mosquitto else {**served},
        {
            "broker": str(plan.endpoints(plan.own_host)[0]),
            "broker-ca": files.authority,
            "broker-user": account.name,
            "broker-password": account.password,
        },
        {"http": plan.page(plan.bind), "http-cert": certificate, "http-key": key},
    ]
    lines = ["# Each key is a flag of `leadwire receiver`. This file holds a password."]
    for section in sections:  # these values are written alike in JSON and in TOML
        lines.append("")
        for name, value in section.items():
            lines.append(f"{name} = {json.dumps(value, default=str, ensure_ascii=False)}")
    return "\n".join(lines) + "\n"


def _user() -> str:
    try:
        return getpass.getuser()
    except (KeyError, OSError):  # then we are not root, and Mosquitto ignores the name
        return "mosquitto"


def _key(certificate: Path) -> Path:
    return certificate.with_suffix(".key")


def _save(path: Path, certified: Certified) -> None:
    _write(_key(path), certified.key_pem.decode())
    _write(path, certified.certificate_pem.decode())


def _write(path: Path, text: str) -> None:
    path.parent.mkdir(mode=0o700, exist_ok=True)
    draft = private_file(path.with_name(f"{path.name}.new"))
    draft.write_text(text, encoding="utf-8")
    draft.replace(path)
