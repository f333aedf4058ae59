"""`leadwire user` and `token`: who may use the web page and its API, and what they did there."""

import getpass
import json
import logging
import sys
from dataclasses import asdict
from typing import TYPE_CHECKING, Annotated

import typer

from leadwire.node.cli.options import Database, Json, State
from leadwire.node.clinical.roles import Role

if TYPE_CHECKING:
    from leadwire.node.store.accounts import Account
    from leadwire.node.store.audit import Actor

Name = Annotated[str, typer.Argument(metavar="NAME", help="The name to sign in with.")]
TokenName = Annotated[str, typer.Argument(metavar="NAME", help="What the audit log calls it.")]
ROLES_HELP = (
    "A viewer looks. A clinician also acknowledges, sets limits and assigns. An admin also "
    "manages devices and accounts, and reads the audit log."
)
RoleOption = Annotated[Role, typer.Option(help=ROLES_HELP)]
PasswordStdin = Annotated[
    bool,
    typer.Option(
        "--password-stdin", help="Read the password from stdin, as without a terminal anyway."
    ),
]

log = logging.getLogger(__name__)


def add(
    name: Name,
    state: State = None,
    db: Database = None,
    from_stdin: PasswordStdin = False,
    role: RoleOption = "admin",
) -> None:
    """Add an account. Asks for its password."""
    from leadwire.node.store import accounts, audit
    from leadwire.node.store.database import open_store

    name = accounts.account_name(name)
    with open_store(state, db) as store:
        with store.reading() as connection:
            accounts.check_name(connection, name, exists=False)
        password_hash = accounts.hash_password(ask_password(from_stdin))
        with store.writing() as connection:
            accounts.add_user(connection, name, password_hash, role)
            audit.record(connection, operator(), "user_add", f"{name}, {role}")
    log.info(
        "%s can now sign in, as %s, to the receiver whose database is %s", name, role, store.name
    )


def passwd(
    name: Name, state: State = None, db: Database = None, from_stdin: PasswordStdin = False
) -> None:
    """Change a password, and sign its owner out everywhere."""
    from leadwire.node.store import accounts, audit
    from leadwire.node.store.database import open_store

    name = accounts.account_name(name)
    with open_store(state, db, create=False) as store:
        with store.reading() as connection:
            accounts.check_name(connection, name, exists=True)
        password_hash = accounts.hash_password(ask_password(from_stdin))
        with store.writing() as connection:
            accounts.set_password(connection, name, password_hash)
            audit.record(connection, operator(), "user_passwd", name)
    log.info("%s has a new password and is signed out everywhere", name)


def set_role(
    name: Name,
    role: Annotated[Role, typer.Argument(help=ROLES_HELP)],
    state: State = None,
    db: Database = None,
) -> None:
    """Change what an account may do, its open pages included."""
    from leadwire.node.store import accounts, audit
    from leadwire.node.store.database import open_store

    name = accounts.account_name(name)
    with open_store(state, db, create=False) as store, store.writing() as connection:
        accounts.set_role(connection, name, role)
        audit.record(connection, operator(), "user_role", f"{name}, {role}")
    log.info("%s now has the role %s", name, role)


def remove(name: Name, state: State = None, db: Database = None) -> None:
    """Remove an account, and sign it out everywhere."""
    from leadwire.node.store import accounts, audit
    from leadwire.node.store.database import open_store

    name = accounts.account_name(name)
    with open_store(state, db, create=False) as store, store.writing() as connection:
        accounts.remove_user(connection, name)
        audit.record(connection, operator(), "user_remove", name)
    log.info("%s can no longer sign in", name)


def list_users(state: State = None, db: Database = None, as_json: Json = False) -> None:
    """List the accounts."""
    from leadwire.node.store.accounts import all_users
    from leadwire.node.store.database import open_store

    with open_store(state, db, create=False) as store, store.reading() as connection:
        users = all_users(connection)
    _print(users, as_json, "nobody can sign in yet; `leadwire user add NAME` adds an account")


def add_token(
    name: TokenName, role: RoleOption = "viewer", state: State = None, db: Database = None
) -> None:
    """Print a new API token, which a script sends as `Authorization: Bearer TOKEN`."""
    from leadwire.node.store import accounts, audit
    from leadwire.node.store.database import open_store

    name = accounts.account_name(name)
    with open_store(state, db, create=False) as store, store.writing() as connection:
        token = accounts.add_token(connection, name, role)
        audit.record(connection, operator(), "token_add", f"{name}, {role}")
    print(token)
    log.info("this token has the role %s, and cannot be shown again", role)


def revoke_token(name: TokenName, state: State = None, db: Database = None) -> None:
    """End an API token at once."""
    from leadwire.node.store import accounts, audit
    from leadwire.node.store.database import open_store

    name = accounts.account_name(name)
    with open_store(state, db, create=False) as store, store.writing() as connection:
        accounts.revoke_token(connection, name)
        audit.record(connection, operator(), "token_revoke", name)
    log.info("the token %s no longer works", name)


def list_tokens(state: State = None, db: Database = None, as_json: Json = False) -> None:
    """List the API tokens, by name."""
    from leadwire.node.store.accounts import all_tokens
    from leadwire.node.store.database import open_store

    with open_store(state, db, create=False) as store, store.reading() as connection:
        tokens = all_tokens(connection)
    _print(tokens, as_json, "there is no token; `leadwire token add NAME` makes one")


def _print(listed: "list[Account]", as_json: bool, if_none: str) -> None:
    if as_json:
        rows = [asdict(each) | {"created_at": each.created_at.isoformat()} for each in listed]
        print(json.dumps(rows))
    elif not listed:
        log.info(if_none)
    else:
        for each in listed:  # scripts read one name a line
            print(f"{each.name}\t{each.role}" if sys.stdout.isatty() else each.name)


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
    from leadwire.node.store.accounts import account_name
    from leadwire.node.store.audit import find_entries
    from leadwire.node.store.database import open_store

    with open_store(state, db, create=False) as store, store.reading() as connection:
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


def ask_password(from_stdin: bool, prompt: str = "Password") -> str:
    if from_stdin or not sys.stdin.isatty():
        return sys.stdin.buffer.readline().decode("utf-8-sig", "surrogateescape").rstrip("\r\n")
    return str(typer.prompt(prompt, hide_input=True, confirmation_prompt=True, err=True))


def operator() -> "Actor":
    from leadwire.node.store.audit import Actor

    try:
        return Actor(getpass.getuser(), "command line")
    except (KeyError, OSError):  # a container's user often has no name
        return Actor("", "command line")


def _on_one_line(text: str) -> str:
    """Patient IDs and file names come from outside, and must not be able to forge an entry."""
    return text if text.isprintable() else repr(text)
