"""`leadwire export`."""

import json
import logging
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from leadwire.node.cli import options

if TYPE_CHECKING:
    from leadwire.node.receiver.export import Exportable

log = logging.getLogger(__name__)


def export(
    out: Annotated[
        Path,
        typer.Argument(
            metavar="OUT", help="A .dcm .hl7 .json (FHIR) .hea .edf .csv .mat .wav .txt or .pdf."
        ),
    ],
    patient_id: options.PatientId = None,
    device: Annotated[
        str | None, typer.Option(metavar="ID", help="Only what this device recorded.")
    ] = None,
    since: Annotated[
        datetime | None,
        typer.Option(
            "--from", metavar="T", parser=options.moment, help="ISO time; local if no zone."
        ),
    ] = None,
    until: Annotated[
        datetime | None,
        typer.Option("--to", metavar="T", parser=options.moment, help="Where to stop."),
    ] = None,
    resample: Annotated[
        float | None,
        typer.Option(metavar="HZ", callback=options.positive, help="Make one file at this rate."),
    ] = None,
    deidentify: options.Deidentify = False,
    state: options.State = None,
    db: options.Database = None,
    as_json: options.Json = False,
) -> None:
    """Write what the receiver holds for a patient, in the format of OUT's suffix.

    Several runs (another rate, device or start) give OUT_1, OUT_2 and so on, oldest first.
    """
    from leadwire.codecs import files
    from leadwire.dsp.errors import LeadwireError
    from leadwire.node.receiver.export import Exportable, excerpt, resampled, stretches
    from leadwire.node.store.browsing import readable_runs
    from leadwire.node.store.database import open_store
    from leadwire.node.store.devices import device_id_for

    if not (patient_id or device):
        raise typer.BadParameter("give --patient-id or --device")
    if out.suffix.lower() not in (suffixes := (*files.WRITTEN_SUFFIXES, ".pdf")):
        raise typer.BadParameter(f"OUT must end in one of {' '.join(suffixes)}")
    if since and until and since >= until:
        raise typer.BadParameter("--from must come before --to")
    with open_store(state, db, create=False) as store, store.reading() as connection:
        device_id = device and device_id_for(connection, device)
        runs, damaged = readable_runs(connection, patient_id, device_id)
        for run_id in damaged:
            log.warning("not kept: run %d, whose row is damaged; a backup may have it", run_id)
        parts = stretches(connection, runs, since, until)
        if not runs:
            raise LeadwireError("the receiver holds no such signal; `leadwire status` lists it all")
        if not parts:
            held = f"{runs[0].start_at.astimezone():%FT%T} to {runs[-1].end_at.astimezone():%FT%T}"
            raise LeadwireError(f"there is no signal between those times; it runs from {held}")
        excerpts = (excerpt(connection, *part) for part in parts)
        if resample:
            every = list(excerpts)
            joined = resampled([each.recording for each in every], resample)
            damage = tuple(words for each in every for words in each.damage)
            whole = Exportable(joined, damage=damage, patient_system=every[0].patient_system)
            written = [_write(whole, out, deidentify)]
        else:
            paths = [out.with_stem(f"{out.stem}_{n + 1}") for n in range(len(parts))]
            written = [
                _write(each, path if len(parts) > 1 else out, deidentify)
                for each, path in zip(excerpts, paths, strict=True)
            ]
    print(
        json.dumps({"files": written}) if as_json else "\n".join(each["file"] for each in written)
    )


def _write(part: "Exportable", path: Path, deidentify: bool) -> dict[str, Any]:
    from leadwire.node.receiver.export import save

    part = part.deidentified() if deidentify else part
    recording, losses = part.recording, save(part, path)
    for loss in losses:
        log.warning("%s: not kept: %s", path, loss)
    return {
        "file": str(path),
        "start": recording.start and recording.start.isoformat(),
        "duration_s": recording.duration_s,
        "sample_rate_hz": recording.rate_hz,
        "leads": [lead.name for lead in recording.leads],
        "gaps": len(recording.gaps),
        "not_kept": losses,
    }
