"""Who may sign in. There is no account until someone adds one."""

import functools
import secrets
import unicodedata
from datetime import datetime

import sqlalchemy as sa
from argon2 import PasswordHasher
from argon2.exceptions import VerificationError

from leadwire.dsp.errors import LeadwireError
from leadwire.node.store.clock import now
from leadwire.node.store.tables.accounts import sessions, sign_in_attempts, users
from leadwire.node.web.sessions import digest

MIN_PASSWORD_LENGTH = 8
MAX_PASSWORD_LENGTH = 256
MAX_NAME_LENGTH = 64

_hasher = PasswordHasher()  # Argon2id at the costs of RFC 9106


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


def all_users(db: sa.Connection) -> dict[str, datetime]:
    """Each name, and when it was added."""
    rows = db.execute(sa.select(users.c.name, users.c.created_at).order_by(users.c.name))
    return {row.name: row.created_at for row in rows}


def check_name(db: sa.Connection, name: str, *, exists: bool) -> None:
    """Raise unless the name is that of an account or, with `exists=False`, fit for a new one."""
    if not (0 < len(name) <= MAX_NAME_LENGTH and name.isprintable()):
        raise LeadwireError(f"a user's name takes 1 to {MAX_NAME_LENGTH} printable characters")
    found = password_hash_of(db, name) is not None
    if exists and not found:
        raise LeadwireError(f"there is no user {name}; `leadwire user list` names them")
    if found and not exists:
        raise LeadwireError(f"{name} exists already; `leadwire user passwd` changes the password")


def add_user(db: sa.Connection, name: str, password_hash: str) -> None:
    check_name(db, name, exists=False)
    db.execute(users.insert().values(name=name, password_hash=password_hash, created_at=now()))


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


@functools.cache
def _decoy_hash() -> str:
    return _hasher.hash(secrets.token_urlsafe())
