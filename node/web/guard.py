"""The gate before every route: a new route is closed to strangers unless it is named here."""

from urllib.parse import urlsplit

from anyio import to_thread
from starlette.datastructures import Headers, MutableHeaders
from starlette.requests import HTTPConnection
from starlette.responses import JSONResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from leadwire.node.store.accounts import TOKEN_PREFIX
from leadwire.node.store.database import Store, StoreUnavailable
from leadwire.node.store.sessions import SignedIn, session_user, token_holder

API = "/api/v1"
COOKIE = "leadwire_session"
PUBLIC_PATHS = {"/", "/healthz", "/metrics", "/openapi.json"}
STATIC = "/static"
SIGN_IN = "POST", f"{API}/session"
NO_DATABASE = "the receiver cannot use its database; its log says why"
HEADERS = {
    "Content-Security-Policy": (
        "default-src 'self'; base-uri 'none'; form-action 'self'; frame-ancestors 'none'"
    ),
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}


class Guard:
    """Middleware, so that it acts before a request's body is read."""

    def __init__(self, app: ASGIApp, store: Store) -> None:
        self._app, self._store = app, store

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self._app(scope, receive, send)
            return
        static = scope["path"].startswith(f"{STATIC}/")

        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                caching = {"Cache-Control": "no-cache" if static else "no-store"}
                MutableHeaders(scope=message).update(HEADERS | caching)
            await send(message)

        public = static or scope["path"] in PUBLIC_PATHS
        refusal = None if public else await self._refusal(HTTPConnection(scope))
        await (refusal or self._app)(scope, receive, send_with_headers)

    async def _refusal(self, request: HTTPConnection) -> Response | None:
        if _from_another_origin(request.headers):
            return JSONResponse({"detail": "requests from another origin are refused"}, 403)
        if (request.scope["method"], request.scope["path"]) == SIGN_IN:
            return None
        try:
            request.state.user = await signed_in_user(self._store, request)
        except StoreUnavailable:
            return JSONResponse({"detail": NO_DATABASE}, 503)
        return None if request.state.user else JSONResponse({"detail": "sign in first"}, 401)


async def signed_in_user(store: Store, request: HTTPConnection) -> SignedIn | None:
    scheme, _, api_token = request.headers.get("authorization", "").partition(" ")
    if scheme.lower() == "bearer" and api_token.strip().startswith(TOKEN_PREFIX):
        # A proxy in front of us may send credentials of its own, which are not for us.
        return await to_thread.run_sync(token_holder, store, api_token.strip())
    token = request.cookies.get(COOKIE)
    return await to_thread.run_sync(session_user, store, token) if token else None


def _from_another_origin(headers: Headers) -> bool:
    """Browsers send Sec-Fetch-Site over HTTPS and loopback, and else Origin; scripts, neither."""
    if site := headers.get("sec-fetch-site"):
        return site not in ("same-origin", "none")
    try:
        return "origin" in headers and urlsplit(headers["origin"]).netloc != headers.get("host")
    except ValueError:
        return True
