"""The routes put together, and the one place where errors become responses."""

from importlib.metadata import version
from pathlib import Path

from fastapi import APIRouter, FastAPI, Request
from fastapi.exceptions import RequestValidationError
from fastapi.responses import FileResponse, JSONResponse, Response
from fastapi.staticfiles import StaticFiles

from leadwire.dsp.errors import LeadwireError
from leadwire.node.store.audit import ViewLog
from leadwire.node.store.database import Store, StoreUnavailable
from leadwire.node.web import guard
from leadwire.node.web.api import (
    alarms,
    devices,
    files,
    limits,
    probes,
    recordings,
    reports,
    session,
    users,
    ward,
)
from leadwire.node.web.api.given import Problem
from leadwire.node.web.site import Health, Site
from leadwire.node.web.ward.feed import Feed

PAGE = Path(__file__).with_name("static")
MAX_BODY_BYTES = 16_384  # of anything but an upload
DESCRIPTION = (
    "Everything that the ward view shows and does. Sign in with `POST /api/v1/session`, and send "
    "the cookie that it sets, or send an API token as `Authorization: Bearer`. Each operation's "
    "`security` names the role that it takes. Times ending in `_at` are ISO 8601; positions "
    "ending in `_s` are seconds along a recording."
)


def create_app(store: Store, health: Health, *, upload_limit_bytes: int) -> FastAPI:
    app = FastAPI(
        title="leadwire",
        version=version("leadwire"),
        description=DESCRIPTION,
        docs_url=None,  # both load their scripts from the internet
        redoc_url=None,
        max_body_size=MAX_BODY_BYTES,
        generate_unique_id_function=lambda route: route.name,
    )
    app.state.site = Site(store, health, Feed(store), ViewLog(store))
    app.add_middleware(guard.Guard, store=store)
    app.add_exception_handler(LeadwireError, _explain)
    app.add_exception_handler(RequestValidationError, _explain)

    api = APIRouter(prefix=guard.API, responses={"4XX": {"model": Problem}})
    api.include_router(session.public_router)
    for part in (session, ward, alarms, limits, recordings, reports, files, devices, users):
        api.include_router(part.router)
    api.include_router(files.upload_router(upload_limit_bytes))
    app.include_router(api)
    app.include_router(probes.router)
    app.mount(guard.STATIC, StaticFiles(directory=PAGE))

    @app.get("/", include_in_schema=False)
    async def page(request: Request) -> Response:
        user = await guard.signed_in_user(store, request)
        return FileResponse(PAGE / ("index.html" if user else "sign-in.html"))

    return app


def _explain(request: Request, error: Exception) -> Response:
    if isinstance(error, RequestValidationError):  # without the input, which may be a password
        faults = (f"{fault['loc'][-1]}: {fault['msg']}" for fault in error.errors())
        return JSONResponse({"detail": "; ".join(faults)}, 422)
    if isinstance(error, StoreUnavailable):
        return JSONResponse({"detail": guard.NO_DATABASE}, 503)
    return JSONResponse({"detail": str(error)}, 400)
