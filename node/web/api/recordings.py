"""Finding recordings, and looking through one."""

from typing import Annotated, Literal

from fastapi import APIRouter, Depends, Query, Response
from pydantic import AwareDatetime

from leadwire.node.web.api.given import Position, Text, TheSite, TheSource, Who, in_turn
from leadwire.node.web.viewer import spectra
from leadwire.node.web.viewer.sound import playable
from leadwire.node.web.viewer.source import About
from leadwire.node.web.viewer.stored import find_recordings
from leadwire.node.web.viewer.stretch import Stretch
from leadwire.node.web.viewer.window import Timeline, Window, read_timeline, read_window

router = APIRouter(prefix="/recordings", tags=["recordings"])

DEFAULT_SECONDS = 10

Columns = Annotated[int, Query(ge=10, le=20_000, description="About one for each pixel.")]


async def _stretch(
    source: TheSource,
    start_s: Annotated[Position | None, Query(description="Default: the beginning.")] = None,
    end_s: Annotated[Position | None, Query(description="Default: 10 s later.")] = None,
    lead: Annotated[
        list[int] | None, Query(description="From 0; repeat it for more. Default: the main lead.")
    ] = None,
    view: Literal["raw", "filtered"] = "raw",
) -> Stretch:
    about = source.about
    start_s = about.start_s if start_s is None else start_s
    start, stop = about.samples_between(
        start_s, start_s + DEFAULT_SECONDS if end_s is None else end_s
    )
    leads = list(dict.fromkeys(lead or [about.main_lead]))
    return Stretch(source, start, stop, leads, view == "filtered")


TheStretch = Annotated[Stretch, Depends(_stretch)]


@router.get("")
def list_recordings(
    site: TheSite,
    who: Who,
    patient_id: Text | None = None,
    search: Annotated[Text, Query(description="Part of a name, an ID or a device's label.")] = "",
    limit: Annotated[int, Query(ge=1, le=500)] = 100,
) -> list[About]:
    """Stored recordings, the latest to be acquired first."""
    site.views.note(who, "list of recordings", patient_id or "")
    with site.store.reading() as db:
        return find_recordings(db, patient_id, search, limit)


@router.get("/{recording_id}")
async def about_recording(source: TheSource) -> About:
    """Whose a recording is, its leads, and the positions at which it starts and ends."""
    return source.about


@router.get("/{recording_id}/position")
def position(source: TheSource, at: AwareDatetime) -> dict[str, float]:
    """Where a time of day lies in a recording, with the drift of the device's clock allowed for."""
    return {"position_s": source.position_s(at)}


@router.get("/{recording_id}/signal")
async def signal(asked: TheStretch, site: TheSite, columns: Columns = 5000) -> Window:
    """A stretch with its beats, episodes and gaps.

    Where there are over two samples for each column, a trace holds only each column's lowest and
    highest value.
    """
    return await in_turn(site, read_window, asked, columns)


@router.get("/{recording_id}/timeline")
async def timeline(source: TheSource, site: TheSite) -> Timeline:
    """Heart rate, episodes and gaps over a whole recording."""
    return await in_turn(site, read_timeline, source)


@router.get("/{recording_id}/spectrum")
async def spectrum(asked: TheStretch, site: TheSite) -> spectra.Spectrum:
    """The power spectrum of a stretch of one lead."""
    return await in_turn(site, spectra.spectrum, asked)


@router.get("/{recording_id}/scalogram")
async def scalogram(asked: TheStretch, site: TheSite, columns: Columns = 600) -> spectra.Heatmap:
    """The wavelet transform of a stretch of one lead."""
    return await in_turn(site, spectra.scalogram, asked, columns)


@router.get("/{recording_id}/spectrogram")
async def spectrogram(asked: TheStretch, site: TheSite, columns: Columns = 600) -> spectra.Heatmap:
    """The spectrogram of a stretch of breath sound."""
    return await in_turn(site, spectra.spectrogram, asked, columns)


@router.get("/{recording_id}/sound", response_class=Response)
async def sound(asked: TheStretch, site: TheSite) -> Response:
    """A stretch of breath sound as a WAV file to listen to, turned up to full scale."""
    wav = await in_turn(site, playable, asked)
    return Response(wav, media_type="audio/wav")
