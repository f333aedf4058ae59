"""What routes are given: the site, who is asking, and checked parameters."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, TypeVar

from anyio import to_thread
from fastapi import Depends, HTTPException, Path, Request, Security
from fastapi.security import APIKeyCookie, HTTPBearer, SecurityScopes
from pydantic import AfterValidator, FiniteFloat, StringConstraints

from leadwire.node.clinical.roles import ROLES, includes
from leadwire.node.store.audit import Actor
from leadwire.node.store.sessions import SignedIn
from leadwire.node.web.guard import COOKIE
from leadwire.node.web.site import Site
from leadwire.node.web.viewer.source import Source
from leadwire.node.web.viewer.stored import open_run

MAX_ROW_ID = 2**63 - 1

Result = TypeVar("Result")


@dataclass(frozen=True)
class Problem:
    """Why a request failed, in one line for people."""

    detail: str


def _printable(text: str) -> str:
    if not text.isprintable():
        raise ValueError("it holds characters that cannot be shown")
    return text


Text = Annotated[
    str, StringConstraints(strip_whitespace=True, max_length=64), AfterValidator(_printable)
]
Position = FiniteFloat  # seconds along a recording


def address_of(request: Request) -> str:
    return request.client.host if request.client else ""


async def _site(request: Request) -> Site:
    site: Site = request.app.state.site
    return site


# The guard has checked one of these by the time a route runs. Naming them documents them.
_COOKIE = APIKeyCookie(name=COOKIE, auto_error=False)
_BEARER = HTTPBearer(auto_error=False, description="An API token, from `leadwire token add`.")


async def _actor(
    request: Request,
    needed: SecurityScopes,
    cookie: Annotated[object, Depends(_COOKIE)],
    bearer: Annotated[object, Depends(_BEARER)],
) -> Actor:
    user: SignedIn = request.state.user
    for role in ROLES:
        if role in needed.scopes and not includes(user.role, role):
            raise HTTPException(403, f"this takes the role {role}, and yours is {user.role}")
    return Actor(user.name, address_of(request))


TheSite = Annotated[Site, Depends(_site)]
# A route states the role that it needs by asking for one of these. /openapi.json shows it.
Viewer = Annotated[Actor, Security(_actor, scopes=["viewer"])]
Clinician = Annotated[Actor, Security(_actor, scopes=["clinician"])]
Admin = Annotated[Actor, Security(_actor, scopes=["admin"])]
Who = Viewer


def _source(recording_id: Annotated[str, Path(max_length=18)], site: TheSite, who: Who) -> Source:
    """The recording that the path names. Whoever gets it is logged as having viewed it."""
    if recording_id.isascii() and recording_id.isdigit():
        if run := open_run(site.store, int(recording_id)):
            site.views.note(who, f"recording {recording_id}", run.about.patient.id)
            return run
    elif upload := site.uploads.find(recording_id, who.name):
        return upload
    raise HTTPException(404, "there is no such recording; it may have expired")


TheSource = Annotated[Source, Depends(_source)]


async def in_turn(site: Site, work: Callable[..., Result], *arguments: object) -> Result:
    return await to_thread.run_sync(work, *arguments, limiter=site.signal_turns)
