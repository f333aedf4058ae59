"""What monitoring asks. It needs no sign-in, and holds no patient data."""

from fastapi import APIRouter
from fastapi.responses import JSONResponse, PlainTextResponse, Response

from leadwire.node.web.api.given import TheSite

router = APIRouter(tags=["monitoring"])


@router.get("/healthz", responses={503: {"description": "The broker or the database is down"}})
def health(site: TheSite) -> Response:
    """Whether the receiver can take signal in and store it."""
    report = site.health.check()
    return JSONResponse(report, 200 if report["ok"] else 503)


@router.get("/metrics", response_class=PlainTextResponse)
def metrics(site: TheSite) -> Response:
    """Counters and gauges in the text format of Prometheus."""
    return Response(site.health.metrics(), media_type="text/plain; version=0.0.4")
