"""Options that mean the same in every command. Nothing heavy is imported here."""

import math
from datetime import datetime
from pathlib import Path
from typing import Annotated

import typer


def positive(value: float | None) -> float | None:
    """Callback for a number that must be above zero."""
    if value is not None and not (math.isfinite(value) and value > 0):
        raise typer.BadParameter("must be a number above 0")
    return value


def moment(text: str) -> datetime:
    """Parser for an ISO time, which is local unless it names a zone."""
    try:
        return datetime.fromisoformat(text.strip()).astimezone()
    except (ValueError, OverflowError):
        raise typer.BadParameter(f"{text!r} is not a time like 2026-03-14T09:30:00") from None


def _patient_id(value: str | None) -> str | None:
    if value is None:
        return None
    value = value.strip()
    if not (0 < len(value) <= 64 and value.isprintable()):  # 64 is what DICOM can hold
        raise typer.BadParameter("a patient ID is 1 to 64 printable characters")
    return value


Json = Annotated[bool, typer.Option("--json", help="Print the result as JSON.")]
Seed = Annotated[int, typer.Option(min=0, help="Seed of the random draws.")]
Plot = Annotated[
    Path | None, typer.Option(metavar="OUT", help="Draw a picture: .png, .svg or .pdf.")
]
Deidentify = Annotated[
    bool, typer.Option("--deidentify", help="Leave out the patient, all dates and all comments.")
]

Rate = Annotated[
    float | None,
    typer.Option(
        "--rate", metavar="HZ", callback=positive, help="Sampling rate, if the source has none."
    ),
]
Gain = Annotated[
    float | None,
    typer.Option(
        "--gain", metavar="N", callback=positive, help="Counts per mV, if the source does not say."
    ),
]
LeadNames = Annotated[
    list[str] | None,
    typer.Option("--lead-name", metavar="NAME", help="Name of a lead; repeat it for each lead."),
]
Columns = Annotated[
    list[str] | None,
    typer.Option(
        "--column",
        metavar="NAME|N",
        help="The column of a table, or channel of a file, that holds signal; repeat for more.",
    ),
]

State = Annotated[
    Path | None,
    typer.Option(
        "--state",
        metavar="DIR",
        envvar="LEADWIRE_STATE",
        help="Folder for keys and data.  [default: your data folder]",
    ),
]
Database = Annotated[
    str | None,
    typer.Option(
        "--db",
        metavar="URL",
        envvar="LEADWIRE_DB",
        help="postgresql://… or sqlite:///…  [default: SQLite in the state folder]",
    ),
]


PatientId = Annotated[
    str | None,
    typer.Option("--patient-id", metavar="ID", callback=_patient_id, help="The patient's ID."),
]
BoardId = Annotated[
    str | None,
    typer.Option(
        "--board",
        metavar="ID|any",
        help="Read only the board with this identity.  [default: over TCP, the first that answers]",
    ),
]
Reset = Annotated[
    bool, typer.Option(help="Raise DTR and RTS on opening a port, which resets most boards.")
]
