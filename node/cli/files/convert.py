"""`leadwire convert`: one file format to another."""

import json
import logging
from pathlib import Path
from typing import Annotated, Literal

import typer

from leadwire.node.cli.options import Columns, Deidentify, Gain, Json, LeadNames, Rate
from leadwire.node.cli.progress import progress_bar

log = logging.getLogger(__name__)


def convert(
    source: Annotated[
        Path,
        typer.Argument(metavar="IN", help="The file of a cart, Holter, watch, lab kit or board."),
    ],
    target: Annotated[
        Path,
        typer.Argument(
            metavar="OUT", help="Ends in .dcm .hl7 .json (FHIR) .hea .edf .bdf .csv .txt .mat .wav."
        ),
    ],
    rate: Rate = None,
    gain: Gain = None,
    lead_names: LeadNames = None,
    columns: Columns = None,
    kind: Annotated[
        Literal["ecg", "eeg", "breath"] | None,
        typer.Option(help="What the signal is.  [default: what the file says, else ecg]"),
    ] = None,
    limb_leads: Annotated[
        bool, typer.Option("--limb-leads", help="Derive I, II, III, aVR, aVL, aVF from any two.")
    ] = False,
    deidentify: Deidentify = False,
    as_json: Json = False,
) -> None:
    """Convert a recording to another format, and say what that format cannot keep."""
    from leadwire.codecs import files
    from leadwire.codecs.deidentify import deidentified
    from leadwire.codecs.files.request import listed

    if target.suffix.lower() not in files.WRITTEN_SUFFIXES:
        raise typer.BadParameter(f"OUT must end in one of {' '.join(files.WRITTEN_SUFFIXES)}")
    if files.would_replace(source, target):
        raise typer.BadParameter(f"writing {target} would replace part of IN; choose another name")
    with progress_bar(f"Reading {source.name}") as advance:
        recording = files.read(
            source,
            rate_hz=rate,
            gain=gain,
            lead_names=lead_names or (),
            columns=columns or (),
            kind=kind,
            progress=advance,
        )
    if limb_leads:
        recording = files.with_limb_leads(recording)
    if deidentify:
        recording = deidentified(recording)
    with progress_bar(f"Writing {target.name}") as advance:
        not_kept = files.write(recording, target, progress=advance)
    for loss in not_kept:
        log.warning("not kept: %s", loss)
    names = [lead.name for lead in recording.leads]
    if as_json:
        sizes = {"samples": recording.length, "gaps": len(recording.gaps)}
        signal = {"kind": recording.kind, "sample_rate_hz": recording.rate_hz, "leads": names}
        print(json.dumps({"file": str(target), **signal, **sizes, "not_kept": not_kept}))
    else:
        gaps = f"; gaps: {len(recording.gaps):,}" if recording.gaps else ""
        span = f"{recording.length:,} samples at {recording.rate_hz:g} Hz"
        print(f"{target}: {span} ({recording.duration_s:,.1f} s) of {listed(names)}{gaps}")
