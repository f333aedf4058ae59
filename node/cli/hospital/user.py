"""`leadwire user`: who may sign in to the web page, and what they did there."""

import getpass
import json
import logging
import sys
from dataclasses import asdict
from typing import TYPE_CHECKING, Annotated

import typer

from leadwire.node.cli.options import Database, Json, State

if TYPE_CHECKING:
    from leadwire.node.web.audit import Actor

Name = Annotated[str, typer.Argument(metavar="NAME", help="The name to sign in with.")]
PasswordStdin = Annotated[
    bool,
    typer.Option(
        "--password-stdin", help="Read the password from stdin, as without a terminal anyway."
    ),
]

log = logging.getLogger(__name__)


def add(
    name: Name, state: State = None, db: Database = None, from_stdin: PasswordStdin = False
) -> None:
    """Add an account. Asks for its password."""
    from leadwire.node.store.database import open_store
    from leadwire.node.web import accounts, audit

    name = accounts.account_name(name)
    with open_store(state, db) as store:
        with store.reading() as connection:
            accounts.check_name(connection, name, exists=False)
        password_hash = accounts.hash_password(_ask_password(from_stdin))
        with store.writing() as connection:
            accounts.add_user(connection, name, password_hash)
            audit.record(connection, _operator(), "user_add", name)
    log.info("%s can now sign in", name)


def passwd(
    name: Name, state: State = None, db: Database = None, from_stdin: PasswordStdin = False
) -> None:
    """Change a password, and sign its owner out everywhere."""
    from leadwire.node.store.database import open_store
    from leadwire.node.web import accounts, audit

    name = accounts.account_name(name)
    with open_store(state, db) as store:
        with store.reading() as connection:
            accounts.check_name(connection, name, exists=True)
        password_hash = accounts.hash_password(_ask_password(from_stdin))
        with store.writing() as connection:
            accounts.set_password(connection, name, password_hash)
            audit.record(connection, _operator(), "user_passwd", name)
    log.info("%s has a new password and is signed out everywhere", name)


def remove(name: Name, state: State = None, db: Database = None) -> None:
    """Remove an account, and sign it out everywhere."""
    from leadwire.node.store.database import open_store
    from leadwire.node.web import accounts, audit

    name = accounts.account_name(name)
    with open_store(state, db) as store, store.writing() as connection:
        accounts.remove_user(connection, name)
        audit.record(connection, _operator(), "user_remove", name)
    log.info("%s can no longer sign in", name)


def list_users(state: State = None, db: Database = None, as_json: Json = False) -> None:
    """List the accounts."""
    from leadwire.node.store.database import open_store
    from leadwire.node.web.accounts import all_users

    with open_store(state, db) as store, store.reading() as connection:
        users = all_users(connection)
    if as_json:
        print(json.dumps([{"name": n, "created_at": at.isoformat()} for n, at in users.items()]))
    elif users:
        print(*users, sep="\n")
    else:
        log.info("nobody can sign in yet; `leadwire user add NAME` adds an account")


def audit_log(
    name: Annotated[
        str | None, typer.Argument(metavar="[NAME]", help="Only what this user did.")
    ] = None,
    patient_id: Annotated[
        str | None, typer.Option(metavar="ID", help="Only what concerns this patient.")
    ] = None,
    last: Annotated[
        int, typer.Option(metavar="N", min=1, max=10**9, help="How many entries to print.")
    ] = 100,
    state: State = None,
    db: Database = None,
    as_json: Json = False,
) -> None:
    """Print who viewed, exported, acknowledged or changed what, oldest first."""
    from leadwire.node.store.database import open_store
    from leadwire.node.web.accounts import account_name
    from leadwire.node.web.audit import find_entries

    with open_store(state, db) as store, store.reading() as connection:
        entries = find_entries(
            connection, user_name=name and account_name(name), patient_id=patient_id, limit=last
        )
    if not entries:
        log.info("the audit log has no such entry")
    for entry in reversed(entries):
        at = entry.at.astimezone().isoformat(timespec="seconds")
        if as_json:
            print(json.dumps(asdict(entry) | {"at": at}))
        else:
            fields = entry.user_name, entry.address, entry.action, entry.patient_id, entry.detail
            print(at, *(_on_one_line(field) or "-" for field in fields), sep="\t")


def _ask_password(from_stdin: bool) -> str:
    if from_stdin or not sys.stdin.isatty():
        return sys.stdin.buffer.readline().decode("utf-8-sig", "surrogateescape").rstrip("\r\n")
    return str(typer.prompt("Password", hide_input=True, confirmation_prompt=True, err=True))


def _operator() -> "Actor":
    from leadwire.node.web.audit import Actor

    try:
        return Actor(getpass.getuser(), "command line")
    except (KeyError, OSError):  # a container's user often has no name
        return Actor("", "command line")


def _on_one_line(text: str) -> str:
    """Patient IDs and file names come from outside, and must not be able to forge an entry."""
    return text if text.isprintable() else repr(text)
