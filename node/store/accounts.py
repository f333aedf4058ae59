"""Who may sign in, and the tokens of scripts. There is no account until someone adds one."""

import functools
import secrets
import unicodedata
from dataclasses import dataclass
from datetime import datetime

import sqlalchemy as sa
from argon2 import PasswordHasher
from argon2.exceptions import VerificationError

from leadwire.dsp.errors import LeadwireError
from leadwire.node.clinical.roles import Role
from leadwire.node.store.clock import now
from leadwire.node.store.sessions import TOKEN_HOLDER, digest
from leadwire.node.store.tables.accounts import api_tokens, sessions, sign_in_attempts, users

MIN_PASSWORD_LENGTH = 8
MAX_PASSWORD_LENGTH = 256
MAX_NAME_LENGTH = 64
TOKEN_PREFIX = "lw_"  # so that one is known for a secret, and never taken for a flag

_hasher = PasswordHasher()  # Argon2id at the costs of RFC 9106


@dataclass(frozen=True)
class Account:
    """A user, or an API token."""

    name: str
    role: Role
    created_at: datetime


def account_name(typed: str) -> str:
    """A name as it is stored. Phones capitalise what is typed and add a space after it."""
    return unicodedata.normalize("NFKC", typed).strip().lower()


def hash_password(password: str) -> str:
    """Slow on purpose, so call it outside a transaction."""
    if not MIN_PASSWORD_LENGTH <= len(password) <= MAX_PASSWORD_LENGTH:
        raise LeadwireError(
            f"a password takes {MIN_PASSWORD_LENGTH} to {MAX_PASSWORD_LENGTH} characters"
        )
    if not password.isprintable():
        raise LeadwireError("the password holds characters that cannot be typed; save it as UTF-8")
    return _hasher.hash(unicodedata.normalize("NFKC", password))


def password_matches(stored_hash: str | None, password: str) -> bool:
    """Takes as long without an account as with one, so that timing gives no name away."""
    try:
        _hasher.verify(stored_hash or _decoy_hash(), unicodedata.normalize("NFKC", password))
    except VerificationError:
        return False
    return stored_hash is not None


def password_hash_of(db: sa.Connection, name: str) -> str | None:
    user = db.execute(sa.select(users).where(users.c.name == name)).first()
    return user.password_hash if user else None


def all_users(db: sa.Connection) -> list[Account]:
    return _listed(db, users)


def check_name(db: sa.Connection, name: str, *, exists: bool) -> None:
    """Raise unless the name is that of an account or, with `exists=False`, fit for a new one."""
    _check_spelling(name, "user")
    if name.startswith(TOKEN_HOLDER) and not exists:
        raise LeadwireError(f"the audit log names tokens {TOKEN_HOLDER}NAME; choose another name")
    found = password_hash_of(db, name) is not None
    if exists and not found:
        raise LeadwireError(f"there is no user {name}; `leadwire user list` names them")
    if found and not exists:
        raise LeadwireError(f"{name} exists already; `leadwire user passwd` changes the password")


def add_user(db: sa.Connection, name: str, password_hash: str, role: Role = "admin") -> None:
    check_name(db, name, exists=False)
    db.execute(
        users.insert().values(name=name, password_hash=password_hash, role=role, created_at=now())
    )


def set_role(db: sa.Connection, name: str, role: Role) -> None:
    """It holds from the user's next request on."""
    check_name(db, name, exists=True)
    db.execute(users.update().where(users.c.name == name).values(role=role))


def set_password(db: sa.Connection, name: str, password_hash: str) -> None:
    """Change a password, sign its owner out everywhere, and lift any limit on signing in."""
    check_name(db, name, exists=True)
    db.execute(users.update().where(users.c.name == name).values(password_hash=password_hash))
    db.execute(sessions.delete().where(sessions.c.user_name == name))
    db.execute(sign_in_attempts.delete().where(sign_in_attempts.c.name_digest == digest(name)))


def remove_user(db: sa.Connection, name: str) -> None:
    """End an account and its sessions. What it did stays in the audit log."""
    check_name(db, name, exists=True)
    db.execute(users.delete().where(users.c.name == name))


def add_token(db: sa.Connection, name: str, role: Role) -> str:
    """A new API token. It cannot be shown again."""
    _check_spelling(name, "token")
    if any(each.name == name for each in all_tokens(db)):
        raise LeadwireError(f"a token is called {name} already; revoke it or choose another name")
    token = TOKEN_PREFIX + secrets.token_urlsafe(32)
    row = {"name": name, "digest": digest(token), "role": role, "created_at": now()}
    db.execute(api_tokens.insert().values(row))
    return token


def revoke_token(db: sa.Connection, name: str) -> None:
    if not db.execute(api_tokens.delete().where(api_tokens.c.name == name)).rowcount:
        raise LeadwireError(f"there is no token {name}; `leadwire token list` names them")


def all_tokens(db: sa.Connection) -> list[Account]:
    return _listed(db, api_tokens)


def _listed(db: sa.Connection, table: sa.Table) -> list[Account]:
    query = sa.select(*table.c["name", "role", "created_at"]).order_by(table.c.name)
    return [Account(*row) for row in db.execute(query)]


def _check_spelling(name: str, of: str) -> None:
    if not (0 < len(name) <= MAX_NAME_LENGTH and name.isprintable()):
        raise LeadwireError(f"a {of}'s name takes 1 to {MAX_NAME_LENGTH} printable characters")


@functools.cache
def _decoy_hash() -> str:
    return _hasher.hash(secrets.token_urlsafe())
