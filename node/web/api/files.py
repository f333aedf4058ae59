"""Files out and in. Both are worked on in another process, where they cannot hold up a receipt."""

import json
import shutil
import tempfile
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path, PureWindowsPath
from typing import Annotated

from anyio import BrokenWorkerProcess, to_process, to_thread
from fastapi import APIRouter, File, Form, UploadFile
from fastapi.responses import FileResponse, Response
from starlette.background import BackgroundTask

from leadwire.codecs.files.formats import records_among
from leadwire.codecs.recording import Kind
from leadwire.dsp.errors import LeadwireError
from leadwire.node.store import audit
from leadwire.node.web.api.given import Position, Result, TheSite, TheSource, Who
from leadwire.node.web.site import Site
from leadwire.node.web.viewer.downloads import FORMATS, Format, write_file
from leadwire.node.web.viewer.source import About
from leadwire.node.web.viewer.uploads import analyse_file

router = APIRouter(tags=["files"])

MAX_NAME_BYTES = 255

Positive = Annotated[float | None, Form(gt=0, allow_inf_nan=False)]


@router.get("/recordings/{recording_id}/download", response_class=FileResponse)
async def download(
    source: TheSource,
    site: TheSite,
    who: Who,
    format: Format,
    start_s: Position | None = None,
    end_s: Position | None = None,
    deidentify: bool = False,
) -> Response:
    """The unfiltered samples of a range, or of the whole recording, or else a PDF report.

    WFDB comes as a zip archive. The header `Leadwire-Not-Kept` lists, in JSON, what the format
    has no place for.
    """
    about = source.about
    start, stop = about.samples_between(start_s, end_s)
    with ExitStack() as scratch:
        folder = Path(scratch.enter_context(tempfile.TemporaryDirectory(prefix="leadwire-")))
        path, name, not_kept = await apart(
            site, write_file, source, start, stop, format, deidentify, folder
        )
        seconds = f"{start / about.rate_hz:.0f} to {stop / about.rate_hz:.0f} s"
        await _record(site, who, "export", f"recording {about.id}, {seconds}, {format}", about)
        return FileResponse(
            path,
            filename=name,
            media_type=FORMATS[format][1],
            headers={"Leadwire-Not-Kept": json.dumps(not_kept)},
            background=BackgroundTask(scratch.pop_all().close),
        )


def upload_router(limit_bytes: int) -> APIRouter:
    uploads = APIRouter(tags=["files"])

    @uploads.get("/uploads")
    async def upload_limit(who: Who) -> dict[str, int]:
        """The most that one upload may hold; more gets 413."""
        return {"limit_bytes": limit_bytes}

    uploads.post("/uploads", status_code=201, max_body_size=limit_bytes)(upload)
    return uploads


async def upload(
    file: Annotated[list[UploadFile], File(description="One file, or all those of a WFDB record.")],
    site: TheSite,
    who: Who,
    rate_hz: Positive = None,
    gain: Positive = None,
    kind: Annotated[Kind | None, Form()] = None,
) -> About:
    """Analyse a file. The result is a recording that only its uploader sees, kept for an hour."""
    with tempfile.TemporaryDirectory(prefix="leadwire-") as folder:
        path = await to_thread.run_sync(_save, file, Path(folder))
        analysed = await apart(site, analyse_file, path, rate_hz, gain, kind)
    await _record(
        site, who, "upload", f"{path.name} as recording {analysed.about.id}", analysed.about
    )
    site.uploads.put(analysed, who.name)
    return analysed.about


def _save(files: list[UploadFile], folder: Path) -> Path:
    """Put the files side by side under their own names, and return the one to open."""
    paths = []
    for file in files:
        name = PureWindowsPath(file.filename or "").name  # drops folders of either spelling
        if not (name.strip(".") and name.isprintable() and len(name.encode()) <= MAX_NAME_BYTES):
            raise LeadwireError("a file has no usable name; rename it")
        paths.append(folder / name)
        with paths[-1].open("wb") as saved:
            shutil.copyfileobj(file.file, saved)
    candidates = records_among(paths) if len(paths) > 1 else paths
    if len(candidates) > 1:
        raise LeadwireError("upload one recording at a time: one file, or a .hea with its signals")
    return candidates[0]


async def apart(site: Site, job: Callable[..., Result], *arguments: object) -> Result:
    """Run a job in another process."""
    try:
        return await to_process.run_sync(job, *arguments, cancellable=True, limiter=site.file_turns)
    except (BrokenWorkerProcess, MemoryError) as error:
        raise LeadwireError("the work was cut short, probably for lack of memory") from error


async def _record(
    site: Site, who: audit.Actor, action: audit.Action, detail: str, about: About
) -> None:
    def write() -> None:
        with site.store.writing() as db:
            audit.record(db, who, action, detail, about.patient.id)

    await to_thread.run_sync(write)
