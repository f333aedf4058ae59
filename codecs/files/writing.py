"""A recording to a file, whole or not at all."""

import logging
import os
import tempfile
from contextlib import suppress
from functools import partial
from pathlib import Path

from leadwire.codecs.files.blocks import Progress, unwatched
from leadwire.codecs.files.formats import codec, identify
from leadwire.codecs.files.wfdb.header import load
from leadwire.codecs.recording import Recording
from leadwire.codecs.report import Report
from leadwire.dsp.errors import FormatError, LeadwireError
from leadwire.dsp.findings import Findings

log = logging.getLogger(__name__)

_WRITERS = {
    ".dcm": "dicom",
    ".hl7": "hl7",
    ".hea": "wfdb",
    ".edf": "edf",
    ".bdf": "edf",
    ".csv": "table",
    ".txt": "table",
    ".mat": "matlab",
    ".wav": "wav",
    ".json": "fhir",
}
WRITTEN_SUFFIXES = tuple(_WRITERS)
SUFFIXES = tuple(suffix for suffix in _WRITERS if suffix != ".json")  # those that are read too


def write(
    recording: Recording,
    path: str | os.PathLike[str],
    *,
    findings: Findings | None = None,
    report: Report | None = None,
    patient_system: str | None = None,
    progress: Progress | None = None,
) -> list[str]:
    """Write a recording in the format that the suffix names.

    Samples are never altered: a format that cannot hold them is refused. A failure leaves what
    was at `path` untouched.

    Args:
        recording: What to write.
        path: Where to write it, such as "ecg.dcm", "ecg.edf" or "ecg.csv".
        findings: Beats and episodes from `analyze`, for a format that can hold them.
        report: A preliminary or signed report, which FHIR and HL7 can hold.
        patient_system: For FHIR, the URI of whoever assigned the patient's ID.
        progress: Is called as the work goes on.

    Returns:
        In words, each thing that the format could not keep.

    Example:
        >>> leadwire.write(leadwire.read("ecg.dcm"), "ecg.csv")
        ["the patient's details"]
    """
    path = Path(path)
    try:
        if path.suffix.lower() not in _WRITERS:
            raise FormatError(f"the suffix must be one of {' '.join(WRITTEN_SUFFIXES)}")
        if not recording.length:
            raise FormatError("there are no samples")
        if path.is_dir():
            raise FormatError("it is a folder; name a file")
        if not path.parent.is_dir():
            raise FormatError(f"there is no folder {path.parent}; make it first")
        name = _WRITERS[path.suffix.lower()]
        writer = codec(name).write
        if name in ("fhir", "hl7"):
            writer = partial(writer, report=report)
        if name == "fhir" and patient_system:
            writer = partial(writer, patient_system=patient_system)
        with tempfile.TemporaryDirectory(prefix=".leadwire-", dir=path.parent) as folder:
            draft = Path(folder, path.name)
            not_kept: list[str] = writer(recording, draft, findings, progress or unwatched)
            _warn_of_leftovers(draft, path)
            _publish(draft, path)
    except FormatError as error:
        raise FormatError(f"cannot write {path}: {error}") from error
    except OSError as error:
        raise LeadwireError(f"cannot write {path}: {error.strerror or error}") from error
    return not_kept


def would_replace(source: Path, target: Path) -> bool:
    """Whether writing `target` would replace `source`, or a file that is read along with it."""
    needed = [source]
    with suppress(FormatError, OSError):  # reading it will say what is wrong
        name, opened = identify(source)
        if name == "wfdb":
            needed += [opened, *(opened.parent / signal.file for signal in load(opened).signals)]
        elif name == "matlab":
            needed.append(source.with_suffix(".hea"))
    written = [target, target.with_suffix(".dat")] if target.suffix.lower() == ".hea" else [target]
    return any(a.exists() and b.exists() and a.samefile(b) for a in written for b in needed)


def _warn_of_leftovers(draft: Path, path: Path) -> None:
    """Annotations may be someone's own work, so those of a replaced record are not removed."""
    for suffix in (".atr", ".q1c", ".qrs") if path.suffix.lower() == ".hea" else ():
        if (old := path.with_suffix(suffix)).exists() and not draft.with_suffix(suffix).exists():
            log.warning("%s was there before; remove it unless it annotates this signal", old)


def _publish(draft: Path, path: Path) -> None:
    """Move the draft and its companions into place; the file that was asked for comes last."""
    files = sorted(draft.parent.iterdir(), key=lambda file: file == draft)
    for file in files:
        target = path.with_name(file.name)
        if target.is_dir():
            raise FormatError(f"the folder {target} is in the way; choose another name")
        with file.open("rb+") as written:
            os.fsync(written.fileno())
        if target.exists():  # a file that was made private stays so
            file.chmod(target.stat().st_mode)
    for file in files:
        file.replace(path.with_name(file.name))
