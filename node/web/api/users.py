"""Accounts and API tokens, for an administrator."""

from dataclasses import dataclass
from functools import partial

from anyio import to_thread
from fastapi import APIRouter, HTTPException

from leadwire.node.clinical.roles import Role
from leadwire.node.store import accounts, audit
from leadwire.node.store.accounts import Account
from leadwire.node.web.api.given import Admin, Text, TheSite
from leadwire.node.web.api.session import Secret

router = APIRouter(tags=["accounts"])


@dataclass(frozen=True)
class NewUser:
    name: Text
    password: Secret
    role: Role


@dataclass(frozen=True)
class NewRole:
    role: Role


@dataclass(frozen=True)
class NewToken:
    name: Text
    role: Role


@router.get("/users")
def list_users(site: TheSite, who: Admin) -> list[Account]:
    """Who may sign in."""
    with site.store.reading() as db:
        return accounts.all_users(db)


@router.post("/users", status_code=204)
async def add_user(new: NewUser, site: TheSite, who: Admin) -> None:
    """Add an account."""
    hashing = partial(accounts.hash_password, new.password)
    password_hash = await to_thread.run_sync(hashing, limiter=site.password_turns)

    def write() -> None:
        name = accounts.account_name(new.name)
        with site.store.writing() as db:
            accounts.add_user(db, name, password_hash, new.role)
            audit.record(db, who, "user_add", f"{name}, {new.role}")

    await to_thread.run_sync(write)


@router.put("/users/{name:path}/role", status_code=204)
def set_role(name: Text, new: NewRole, site: TheSite, who: Admin) -> None:
    """Change what another account may do, its open pages included."""
    name = _another(name, who)
    with site.store.writing() as db:
        accounts.set_role(db, name, new.role)
        audit.record(db, who, "user_role", f"{name}, {new.role}")


@router.delete("/users/{name:path}", status_code=204)
def remove_user(name: Text, site: TheSite, who: Admin) -> None:
    """Remove another account, and sign it out everywhere."""
    name = _another(name, who)
    with site.store.writing() as db:
        accounts.remove_user(db, name)
        audit.record(db, who, "user_remove", name)


@router.get("/tokens")
def list_tokens(site: TheSite, who: Admin) -> list[Account]:
    """The names and roles of the API tokens."""
    with site.store.reading() as db:
        return accounts.all_tokens(db)


@router.post("/tokens", status_code=201)
def add_token(new: NewToken, site: TheSite, who: Admin) -> dict[str, str]:
    """A new API `token` for a script. It is shown this once."""
    name = accounts.account_name(new.name)
    with site.store.writing() as db:
        token = accounts.add_token(db, name, new.role)
        audit.record(db, who, "token_add", f"{name}, {new.role}")
    return {"token": token}


@router.delete("/tokens/{name:path}", status_code=204)
def revoke_token(name: Text, site: TheSite, who: Admin) -> None:
    """End an API token, its live streams included."""
    name = accounts.account_name(name)
    with site.store.writing() as db:
        accounts.revoke_token(db, name)
        audit.record(db, who, "token_revoke", name)


def _another(typed: str, who: audit.Actor) -> str:
    """So that the last administrator cannot shut everybody out by a slip."""
    if (name := accounts.account_name(typed)) == who.name:
        raise HTTPException(409, "this is your own account; ask another administrator")
    return name
