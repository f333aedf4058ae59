"""`leadwire dicom`: a client for a PACS or a worklist, and for media."""

import json
import re
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from leadwire.node.cli import options
from leadwire.node.cli.groups import grouped
from leadwire.node.cli.hospital.exchange_options import DICOM_PEER, LinkOptions, wrong_call

if TYPE_CHECKING:
    from leadwire.transport.dicom.user import Call

Peer = Annotated[str, typer.Argument(metavar=DICOM_PEER, help="The other system.")]
Modality = Annotated[str, typer.Option(metavar="CODE", help="Such as ECG, EEG or AU.")]
SOURCES = "DICOM files, folders, a DICOMDIR, or recordings in any other format."
COLUMNS = {
    "study": ("patient_id", "patient_name", "study_date", "accession", "objects", "study_uid"),
    "series": ("patient_id", "modality", "series_number", "series_description", "series_uid"),
    "image": ("patient_id", "content_date", "content_time", "instance_number", "instance_uid"),
}


def _dates(value: str) -> str:
    """`2026-01-31`, or a range of them with `..` between, as DICOM writes it."""
    day = r"(\d{4})-?(\d\d)-?(\d\d)"
    if value and not re.fullmatch(rf"{day}|({day})?(\.\.|-)({day})?", value):
        raise typer.BadParameter("write a day as 2026-01-31, or a range as 2026-01-01..2026-01-31")
    return re.sub(day, r"\1\2\3", value).replace("..", "-")


@dataclass(frozen=True)
class CallOptions(LinkOptions):
    ae_title: Annotated[str, typer.Option(metavar="AE", help="Our own AE title.")] = "LEADWIRE"

    def call(self, peer: str) -> "Call":
        from leadwire.transport.dicom.user import Call
        from leadwire.transport.tcp.peers import Address, ae_title

        with wrong_call():
            address, title = Address.parse_dicom(peer), ae_title(self.ae_title)
        return Call(address, title, self.context(), self.timeout)


@dataclass(frozen=True)
class Match:
    patient_id: Annotated[str, typer.Option(metavar="ID", help="Only this patient.")] = ""
    patient_name: Annotated[
        str, typer.Option(metavar="NAME", help="Family^Given; * and ? are wildcards.")
    ] = ""
    accession: Annotated[str, typer.Option(metavar="NUMBER", help="Only this accession.")] = ""
    date: Annotated[
        str, typer.Option(metavar="DAY[..DAY]", callback=_dates, help="Such as 2026-01-31.")
    ] = ""


@dataclass(frozen=True)
class StudyMatch(Match):
    study_uid: Annotated[str, typer.Option(metavar="UID", help="Only this study.")] = ""

    def keys(self) -> dict[str, str]:
        keys = asdict(self)
        keys["study_date"] = keys.pop("date")
        return keys


@grouped
def echo(peer: Peer, *, as_json: options.Json = False, link: CallOptions) -> None:
    """Ask whether a system is there and will talk to us (C-ECHO)."""
    from leadwire.transport.dicom import user

    user.echo(call := link.call(peer))
    print(json.dumps({"peer": str(call.peer), "ok": True}) if as_json else f"{call.peer} answers")


@grouped
def send(
    peer: Peer,
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", help=SOURCES)],
    *,
    as_json: options.Json = False,
    link: CallOptions,
) -> None:
    """Store waveforms in a PACS (C-STORE). Exits 1 unless all were stored."""
    from leadwire.dsp.errors import FormatError, LeadwireError
    from leadwire.node.clinical.words import printable
    from leadwire.node.hospital import dicom_files
    from leadwire.transport.dicom import user
    from leadwire.transport.tcp.peers import Rejected

    call, paths, failed = link.call(peer), dicom_files.expand(files), 0
    with user.storing(call) as store:
        for path in paths:
            row: dict[str, Any] = {"file": str(path), "stored": True}
            try:
                data, summary = dicom_files.load(path)
                store(data)
                row["instance_uid"] = summary.instance_uid
            except (FormatError, Rejected) as error:
                row |= {"stored": False, "reason": str(error).removeprefix(f"{path}: ")}
                failed += 1
            line = printable(f"{path}: {row.get('reason', 'stored')}")
            print(json.dumps(row) if as_json else line, flush=True)
    if failed:
        raise LeadwireError(f"{failed} of {len(paths)} files were not stored")


@grouped
def find(
    peer: Peer,
    *,
    match: StudyMatch,
    level: Annotated[
        Literal["study", "series", "image"], typer.Option(help="What to list.")
    ] = "study",
    as_json: options.Json = False,
    link: CallOptions,
) -> None:
    """List the studies, series or objects that a PACS has (C-FIND)."""
    from leadwire.transport.dicom.queries import search

    _print_rows(search(link.call(peer), level.upper(), match.keys()), COLUMNS[level], as_json)


@grouped
def get(
    peer: Peer,
    out: Annotated[
        Path | None, typer.Argument(metavar="[DIR]", help="The folder to save the objects in.")
    ] = None,
    *,
    match: StudyMatch,
    move_to: Annotated[
        str | None,
        typer.Option(metavar="AE", help="Have the PACS send them to this AE title (C-MOVE)."),
    ] = None,
    as_json: options.Json = False,
    link: CallOptions,
) -> None:
    """Fetch the waveforms of the matching studies (C-GET), or have them sent elsewhere."""
    from leadwire.dsp.errors import LeadwireError
    from leadwire.node.clinical.words import count
    from leadwire.node.hospital.dicom_files import save
    from leadwire.transport.dicom import queries, user
    from leadwire.transport.tcp.peers import ae_title

    if (out is None) == (move_to is None):
        raise typer.BadParameter("give either a folder or --move-to")
    if not any(match.keys().values()):
        raise typer.BadParameter("say which studies, with --patient-id or --study-uid for example")
    with wrong_call():
        destination = "" if move_to is None else ae_title(move_to)
    call, saved, completed, failed = link.call(peer), list[str](), 0, 0
    if not (studies := queries.search(call, "STUDY", match.keys())):
        raise LeadwireError(f"{call.peer} has no such study; `leadwire dicom find` lists its own")
    for keys in map(queries.study_keys, studies):
        if out:
            result = user.get(call, keys, lambda data: saved.append(str(save(out, data))))
        else:
            result = user.move(call, keys, destination)
        completed, failed = completed + result.completed, failed + result.failed
    if as_json:
        print(json.dumps({"completed": completed, "failed": failed, "files": saved}))
    else:
        print("\n".join(saved) if out else f"{count(completed, 'object')} sent to {destination}")
    if failed:
        cause = "are not waveforms" if out else f"cannot reach {destination}"
        raise LeadwireError(f"{count(failed, 'object')} did not come; perhaps they {cause}")


@grouped
def worklist(
    peer: Peer,
    *,
    match: Match,
    modality: Modality = "",
    station: Annotated[str, typer.Option(metavar="AE", help="Only for this station.")] = "",
    as_json: options.Json = False,
    link: CallOptions,
) -> None:
    """List what is scheduled (Modality Worklist)."""
    from leadwire.codecs.dicom.worklist import read_worklist_item, worklist_query
    from leadwire.transport.dicom import user

    keys = worklist_query(**asdict(match), modality=modality, station=station)
    rows = [
        {
            "patient_id": patient.id,
            "patient_name": patient.name,
            "birth_date": str(patient.birth_date or ""),
            "sex": patient.sex,
            "scheduled": f"{order.scheduled:%Y-%m-%dT%H:%M}" if order.scheduled else "",
            "modality": order.modality,
            "accession": order.accession,
            "description": order.description,
            "study_uid": order.study_uid,
        }
        for patient, order in map(
            read_worklist_item, user.find(link.call(peer), keys, user.WORKLIST)
        )
    ]
    shown = ("patient_id", "patient_name", "scheduled", "modality", "accession", "description")
    _print_rows(rows, shown, as_json)


def media(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The folder with the DICOMDIR.")],
    files: Annotated[
        list[Path] | None, typer.Argument(metavar="[FILE]...", help=f"To write: {SOURCES}")
    ] = None,
    as_json: options.Json = False,
) -> None:
    """Write files to DIR with a DICOMDIR, for a disc or a stick. Without files, list DIR."""
    from leadwire.node.hospital import dicom_files

    if files:
        dicom_files.write_media(folder, dicom_files.expand(files))
    rows = [
        {"file": str(path), **asdict(dicom_files.load(path)[1])}
        for path in dicom_files.expand([folder])
    ]
    _print_rows(rows, ("file", "patient_id", "patient_name", "modality", "content_date"), as_json)


def _print_rows(rows: list[dict[str, str]], columns: tuple[str, ...], as_json: bool) -> None:
    from leadwire.node.clinical.words import printable

    if as_json or not rows:
        print(json.dumps(rows) if as_json else "nothing matches")
        return
    table = [[name.replace("_", " ").upper() for name in columns]]
    table += [[printable(row.get(name, "")) for name in columns] for row in rows]
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    for line in table:
        print("  ".join(map(str.ljust, line, widths)).rstrip())
