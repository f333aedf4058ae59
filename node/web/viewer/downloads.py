"""A range of a recording as a file, named after its patient."""

import re
import zipfile
from pathlib import Path
from typing import Literal

from leadwire.codecs.recording import Recording
from leadwire.dsp.errors import LeadwireError
from leadwire.node.clinical import names, words
from leadwire.node.receiver.export import save
from leadwire.node.web.viewer.source import Source

Format = Literal["dicom", "hl7", "fhir", "edf", "wfdb", "csv", "wav", "pdf"]

# The suffix that selects the writer, and the type of what is sent.
FORMATS: dict[Format, tuple[str, str]] = {
    "dicom": (".dcm", "application/dicom"),
    "hl7": (".hl7", "application/hl7-v2"),
    "fhir": (".json", "application/fhir+json"),
    "edf": (".edf", "application/octet-stream"),
    "wfdb": (".hea", "application/zip"),
    "csv": (".csv", "text/csv"),
    "wav": (".wav", "audio/wav"),
    "pdf": (".pdf", "application/pdf"),
}
MAX_VALUES = 300_000_000  # a day of three leads at 1 kHz, or 600 MB in memory
MAX_STEM_BYTES = 160  # file systems allow 255 for the whole name


def write_file(
    source: Source, start: int, stop: int, format: Format, deidentify: bool, folder: Path
) -> tuple[Path, str, list[str]]:
    """The file, the name to offer, and what it could not keep. Runs in a process of its own."""
    if (stop - start) * len(source.about.leads) > MAX_VALUES:
        raise LeadwireError(
            "that is too much for one download; take less, or use `leadwire export`"
        )
    part = source.for_export(start, stop)
    part = part.deidentified() if deidentify else part
    recording = part.recording
    when = f"{recording.start:%Y%m%d_%H%M%S}" if recording.start else ""
    path = folder / f"{recording.kind}_{when or 'record'}{FORMATS[format][0]}"
    try:
        not_kept = save(part, path)
    except LeadwireError as error:
        raise LeadwireError(str(error).replace(str(path), format.upper())) from None
    if format == "wfdb":
        path = _zipped(folder)
    return path, "_".join(filter(None, [_whose(recording), when])) + path.suffix, not_kept


def _zipped(folder: Path) -> Path:
    """A WFDB record is several files, whose names must stay as its header gives them."""
    members, path = sorted(folder.iterdir()), folder / "record.zip"
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for member in members:
            archive.write(member, member.name)
    return path


def _whose(recording: Recording) -> str:
    """The patient's name and ID as they are spelled, short of what would make them a path."""
    text = "_".join(filter(None, [names.readable(recording.patient.name), recording.patient.id]))
    text = re.sub(r"[/\\]", "_", words.printable(text)).strip(". ")
    return text.encode()[:MAX_STEM_BYTES].decode(errors="ignore") or recording.kind
