"""The app."""

from fastapi import FastAPI
from fastapi.responses import JSONResponse, Response

from leadwire.node.store.database import Store
from leadwire.node.web.site import Health, Site


def create_app(store: Store, health: Health, *, upload_limit_bytes: int) -> FastAPI:
    app = FastAPI(title="leadwire", docs_url=None, redoc_url=None)
    app.state.site = Site(store, health)

    @app.get("/healthz")
    def healthz() -> Response:
        report = health.check()
        return JSONResponse(report, 200 if report["ok"] else 503)

    @app.get("/metrics")
    def metrics() -> Response:
        return Response(health.metrics(), media_type="text/plain; version=0.0.4")

    return app
