"""`leadwire setup`."""

import json
import logging
import re
import shlex
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from leadwire.node.cli import options
from leadwire.node.cli.groups import grouped
from leadwire.node.cli.hospital.user import PasswordStdin, ask_password, operator
from leadwire.node.cli.hospital.web_options import DEFAULT_PORT

if TYPE_CHECKING:
    from leadwire.node.receiver.installing import Files, Plan

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class NetworkOptions:
    host: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME",
            help="The name or address by which edges and browsers reach this machine. Repeat it "
            "for more; edges use the first.",
        ),
    ] = None
    port: Annotated[int, typer.Option(min=1, max=65535, metavar="N", help="The broker's port.")] = (
        8883
    )
    websocket_port: Annotated[
        int | None,
        typer.Option(
            min=1, max=65535, metavar="N", help="Have edges use wss:// here, such as 443."
        ),
    ] = None
    http_port: Annotated[
        int, typer.Option(min=1, max=65535, metavar="N", help="The web page's port.")
    ] = DEFAULT_PORT
    bind: Annotated[
        str | None, typer.Option(metavar="IP", help="Listen on this address alone.  [default: all]")
    ] = None
    mosquitto: Annotated[
        bool,
        typer.Option("--mosquitto", help="For a large site: write Mosquitto's files, and use it."),
    ] = False

    def hosts(self) -> list[str]:
        from leadwire.dsp.errors import LeadwireError
        from leadwire.node.receiver.installing import host_name

        try:
            return [host_name(each) for each in self.host or ()]
        except LeadwireError as error:
            raise typer.BadParameter(str(error), param_hint="--host") from None

    def plan(self, database_url: str | None) -> "Plan":
        import ipaddress

        from leadwire.node.receiver.installing import Plan, usual_bind

        if not (hosts := self.hosts()):
            raise typer.BadParameter(
                "give --host, the name or address by which edges will reach this machine"
            )
        ports = [port for port in (self.port, self.websocket_port, self.http_port) if port]
        if len(set(ports)) < len(ports):
            raise typer.BadParameter("--port, --websocket-port and --http-port must differ")
        try:
            bind = str(ipaddress.ip_address(self.bind)) if self.bind else usual_bind(hosts)
        except ValueError:
            raise typer.BadParameter("takes an IP address", param_hint="--bind") from None
        return Plan(
            hosts,
            bind,
            self.port,
            self.websocket_port,
            self.http_port,
            self.mosquitto,
            database_url,
        )


@grouped
def setup(
    *,
    network: NetworkOptions,
    admin: Annotated[
        str, typer.Option(metavar="NAME", help="The first administrator. Asks for a password.")
    ] = "admin",
    from_stdin: PasswordStdin = False,
    renew: Annotated[
        bool,
        typer.Option("--renew", help="Later: renew the certificate, and add any --host to it."),
    ] = False,
    gateway: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="Later: print a link that lets a gateway sign in."),
    ] = None,
    state: options.State = None,
    db: options.Database = None,
    as_json: options.Json = False,
) -> None:
    """Set up a hospital: certificates, a broker, the receiver's config and an administrator."""
    if renew and gateway is not None:
        raise typer.BadParameter("give --renew or --gateway, not both")
    if gateway is not None:
        _add_gateway(gateway.strip(), state, db, as_json)
    elif renew:
        _renew(network.hosts(), state, db, as_json)
    else:
        plan = network.plan(db)
        files, added = _install(plan, admin, from_stdin, state)
        if as_json:
            paths = {"config": files.config, "ca": files.authority}
            paths |= {"mosquitto": files.mosquitto} if plan.with_mosquitto else {}
            where = {"broker": plan.endpoints(plan.hosts[0])[-1]}
            page = {"page": f"https://{plan.page(plan.hosts[0])}", "admin": added}
            print(json.dumps(paths | where | page, default=str))
        else:
            print(_next_steps(plan, files, added))


def _install(
    plan: "Plan", admin: str, from_stdin: bool, state: Path | None
) -> tuple["Files", str | None]:
    """The files, and the administrator's name unless the database had accounts already."""
    from leadwire.dsp.errors import LeadwireError
    from leadwire.node.receiver import installing
    from leadwire.node.store import accounts, audit, installation
    from leadwire.node.store.database import open_store
    from leadwire.node.store.folder import state_folder

    files, name = installing.Files(state_folder(state).resolve()), accounts.account_name(admin)
    with open_store(state, plan.database_url) as store:
        with store.reading() as db:
            if installation.entrance(db):
                raise LeadwireError(
                    f"{store.name} is set up already, and its edges trust that; "
                    "`leadwire setup --renew` renews the certificate or adds a --host"
                )
            if files.config.exists():
                raise LeadwireError(f"{files.config} is in the way; move it, then try again")
            is_first = not accounts.all_users(db)
            if is_first:
                accounts.check_name(db, name, exists=False)
        if is_first:
            password_hash = accounts.hash_password(ask_password(from_stdin, f"Password for {name}"))
        with store.writing() as db:
            if is_first:
                accounts.add_user(db, name, password_hash, "admin")
                audit.record(db, operator(), "user_add", f"{name}, admin")
            installing.install(db, files, plan)
    return files, name if is_first else None


def _next_steps(plan: "Plan", files: "Files", admin: str | None) -> str:
    from leadwire.transport.mqtt.mosquitto import PLUGIN, find_plugin

    def command(*words: object) -> str:
        return "    " + shlex.join(map(str, words))

    database = ["--db", "URL"] if plan.database_url else []
    ports = plan.endpoints(plan.hosts[0])[-1].port, plan.http_port
    lines = [f"The site is set up in {files.folder}. Back that folder up.", ""]
    if plan.with_mosquitto:
        lines += ["Start the broker:", command("mosquitto", "-c", files.mosquitto), ""]
        if not find_plugin():
            log.warning("install Mosquitto 2, and check the path of %s in its config", PLUGIN)
    lines += [
        f"Start the receiver{'' if plan.with_mosquitto else ', which runs the broker too'}:",
        command("leadwire", "receiver", "--config", files.config),
        "",
        "For each bedside, make a link here and give it to the edge there:",
        command(
            "leadwire", "invite", "--link", "--label", "Bed 1", "--state", files.folder, *database
        ),
        command("leadwire", "edge", "--source", "/dev/ttyUSB0", "--invite", "LINK"),
        "",
        f"Sign in{f' as {admin}' if admin else ''} at https://{plan.page(plan.hosts[0])}",
        f"So that browsers trust the page, import {files.authority} into them as an authority.",
        "A firewall must let in port {} from the edges, and port {} from browsers.".format(*ports),
    ]
    return "\n".join(lines)


def _renew(hosts: list[str], state: Path | None, url: str | None, as_json: bool) -> None:
    from leadwire.node.receiver import installing
    from leadwire.node.store.database import open_store
    from leadwire.node.store.folder import state_folder
    from leadwire.transport.tcp.certificates import expiry

    with open_store(state, url, create=False) as store, store.writing() as db:
        files = installing.Files(state_folder(state, create=False).resolve())
        installing.renew(db, files, hosts)
    until = expiry(files.certificate)
    assert until
    if as_json:
        print(json.dumps({"certificate": str(files.certificate), "expires_at": until.isoformat()}))
    else:
        what = "Mosquitto and the receiver" if files.mosquitto.exists() else "the receiver"
        print(f"{files.certificate} now lasts until {until:%F}. Restart {what}.")


def _add_gateway(name: str, state: Path | None, url: str | None, as_json: bool) -> None:
    if not re.fullmatch(r"[\w.-]{1,40}", name, re.ASCII):
        raise typer.BadParameter(
            "takes up to 40 letters, digits, dots and dashes", param_hint="--gateway"
        )
    from leadwire.node.store import audit, installation
    from leadwire.node.store.database import open_store

    with open_store(state, url, create=False) as store, store.writing() as db:
        replaced = name in installation.gateways(db)
        link = installation.add_gateway(db, name).link
        audit.record(db, operator(), "gateway_add", name)
    print(json.dumps({"gateway": name, "link": link}) if as_json else link)
    log.info(
        "Give it to `leadwire gateway --broker`. It holds a password, and works until "
        "`leadwire revoke %s`.%s",
        name,
        " The earlier link of that name has ended." * replaced,
    )
