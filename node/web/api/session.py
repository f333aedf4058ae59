"""Signing in and out, and the log of what people did in between."""

import math
from dataclasses import dataclass
from typing import Annotated

from anyio import to_thread
from fastapi import APIRouter, HTTPException, Query, Request, Response
from pydantic import Field

from leadwire.node.clinical import words
from leadwire.node.store import accounts, audit, sessions
from leadwire.node.store.database import Store
from leadwire.node.store.sessions import SignedIn
from leadwire.node.web.api.given import MAX_ROW_ID, Admin, Text, TheSite, Who, address_of
from leadwire.node.web.guard import COOKIE

public_router = APIRouter(tags=["session"])
router = APIRouter(tags=["session"])

Secret = Annotated[str, Field(max_length=accounts.MAX_PASSWORD_LENGTH)]


@dataclass(frozen=True)
class Credentials:
    """A name and its password, or else a one-time ticket."""

    name: Text = ""
    password: Secret = ""
    ticket: Secret = ""


@public_router.post("/session")
async def sign_in(
    given: Credentials, request: Request, response: Response, site: TheSite
) -> SignedIn:
    """Sign in, and get the session's cookie. Too many failures give 429 with `Retry-After`."""
    # One at a time, so that attempts made side by side cannot slip under the limit together.
    token = await to_thread.run_sync(
        _attempt, site.store, given, address_of(request), limiter=site.password_turns
    )
    secure = request.url.scheme == "https"
    response.set_cookie(COOKIE, token, httponly=True, samesite="lax", secure=secure)
    if user := await to_thread.run_sync(sessions.session_user, site.store, token):
        return user
    raise HTTPException(401, "the account was removed")


@router.get("/session")
async def current_user(request: Request, who: Who) -> SignedIn:
    """Who is signed in, and in which role."""
    user: SignedIn = request.state.user
    return user


@router.delete("/session", status_code=204)
def sign_out(request: Request, response: Response, site: TheSite, who: Who) -> None:
    """End this session, its live streams included."""
    with site.store.writing() as db:
        sessions.close_session(db, request.cookies.get(COOKIE, ""))
        audit.record(db, who, "sign_out")
    response.delete_cookie(COOKIE)


@router.get("/audit")
def audit_log(
    site: TheSite,
    who: Admin,
    user: Text = "",
    patient_id: Text = "",
    before_id: Annotated[int | None, Query(ge=0, le=MAX_ROW_ID)] = None,
    limit: Annotated[int, Query(ge=1, le=1000)] = 100,
) -> list[audit.Entry]:
    """Who viewed, exported, acknowledged or changed what, newest first."""
    site.views.note(who, "audit log")
    name = accounts.account_name(user)
    with site.store.reading() as db:
        return audit.find_entries(
            db, user_name=name, patient_id=patient_id, before_id=before_id, limit=limit
        )


def _attempt(store: Store, given: Credentials, address: str) -> str:
    """A new session's token, or else the refusal."""
    tried = accounts.account_name(given.name)
    with store.reading() as db:
        wait = sessions.wait_before_attempt(db, tried, address)
        stored_hash = accounts.password_hash_of(db, tried)
    if wait:
        wait_s = math.ceil(wait.total_seconds())
        refusal = f"too many attempts; try again in {words.duration(wait_s)}"
        raise HTTPException(429, refusal, {"Retry-After": str(wait_s)})
    matches = not given.ticket and accounts.password_matches(stored_hash, given.password)
    with store.writing() as db:
        unchanged = accounts.password_hash_of(db, tried) == stored_hash  # hashing took a while
        if name := tried if matches and unchanged else sessions.spend_ticket(db, given.ticket):
            sessions.forgive_failures(db, name, address)
            audit.record(db, audit.Actor(name, address), "sign_in")
            return sessions.open_session(db, name)
        sessions.count_failure(db, tried, address)
        audit.record(db, audit.Actor(tried if stored_hash else "", address), "sign_in_failed")
    raise HTTPException(
        401,
        "this link was used already or has expired" if given.ticket else "wrong name or password",
    )
