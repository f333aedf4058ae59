"""Sessions, one-time tickets and the limit on sign-in attempts, shared by all receivers."""

import hashlib
import secrets
from contextlib import suppress
from dataclasses import dataclass
from datetime import timedelta

import sqlalchemy as sa

from leadwire.node.clinical.roles import Role
from leadwire.node.store.clock import now
from leadwire.node.store.database import Store, StoreUnavailable
from leadwire.node.store.tables.accounts import api_tokens, sessions, sign_in_attempts, users

IDLE_LIMIT = timedelta(hours=12)  # an open page counts as use: a ward's screen must not go dark
RENEWED_EVERY = timedelta(minutes=10)  # not at each request, since a write holds up the receiver

ATTEMPT_WINDOW = timedelta(minutes=5)
# The tightest limit is for one name at one address, so a stranger cannot easily lock a nurse out.
ATTEMPTS_BY_NAME_AND_ADDRESS = 5
ATTEMPTS_BY_ADDRESS = 20
ATTEMPTS_BY_NAME = 50

TOKEN_HOLDER = "token:"  # before a token's name, wherever a user's name would stand


@dataclass(frozen=True)
class SignedIn:
    name: str
    role: Role


def digest(text: str) -> bytes:
    return hashlib.sha256(text.encode(errors="replace")).digest()


def open_session(db: sa.Connection, name: str, *, is_ticket: bool = False) -> str:
    """A new token for a user: a session's, or a ticket that can be traded once for a session."""
    db.execute(sessions.delete().where(sessions.c.expires_at < now()))
    token = secrets.token_urlsafe(24)
    db.execute(
        sessions.insert().values(
            digest=digest(token), user_name=name, is_ticket=is_ticket, expires_at=now() + IDLE_LIMIT
        )
    )
    return token


def spend_ticket(db: sa.Connection, ticket: str) -> str | None:
    """The user whom a ticket signs in. It never does so again."""
    this = _unexpired(ticket) & sessions.c.is_ticket
    spent = db.execute(sessions.delete().where(this).returning(sessions.c.user_name)).first()
    return spent.user_name if spent else None


def session_user(store: Store, token: str) -> SignedIn | None:
    """The user whom a token stands for. Using it keeps it alive."""
    this = _unexpired(token) & ~sessions.c.is_ticket
    with store.reading() as db:
        row = db.execute(sa.select(sessions, users.c.role).join(users).where(this)).first()
    if row and row.expires_at < now() + IDLE_LIMIT - RENEWED_EVERY:
        with suppress(StoreUnavailable), store.writing() as db:  # a full disk can still be read
            db.execute(sessions.update().where(this).values(expires_at=now() + IDLE_LIMIT))
    return SignedIn(row.user_name, row.role) if row else None


def token_holder(store: Store, api_token: str) -> SignedIn | None:
    with store.reading() as db:
        this = api_tokens.c.digest == digest(api_token)
        row = db.execute(sa.select(api_tokens).where(this)).first()
    return SignedIn(TOKEN_HOLDER + row.name, row.role) if row else None


def close_session(db: sa.Connection, token: str) -> None:
    db.execute(sessions.delete().where(sessions.c.digest == digest(token)))


def wait_before_attempt(db: sa.Connection, name: str, address: str) -> timedelta | None:
    """How long until this name may be tried again from this address; None if it may now."""
    column = sign_in_attempts.c
    by_name, by_address = column.name_digest == digest(name), column.address == address
    waits = []
    for these, limit in (
        (by_name & by_address, ATTEMPTS_BY_NAME_AND_ADDRESS),
        (by_address, ATTEMPTS_BY_ADDRESS),
        (by_name, ATTEMPTS_BY_NAME),
    ):
        newest_first = sa.select(column.at).where(these).order_by(column.at.desc())
        oldest_counted = db.scalar(newest_first.offset(limit - 1).limit(1))
        if oldest_counted and (wait := oldest_counted + ATTEMPT_WINDOW - now()) > timedelta():
            waits.append(wait)
    return max(waits, default=None)


def count_failure(db: sa.Connection, name: str, address: str) -> None:
    db.execute(sign_in_attempts.delete().where(sign_in_attempts.c.at < now() - ATTEMPT_WINDOW))
    db.execute(
        sign_in_attempts.insert().values(at=now(), name_digest=digest(name), address=address)
    )


def forgive_failures(db: sa.Connection, name: str, address: str) -> None:
    column = sign_in_attempts.c
    db.execute(
        sign_in_attempts.delete().where(
            column.name_digest == digest(name), column.address == address
        )
    )


def _unexpired(token: str) -> sa.ColumnElement[bool]:
    return (sessions.c.digest == digest(token)) & (sessions.c.expires_at > now())
