"""DICOM objects on disk: finding them, saving what a peer sends, and writing media."""

import os
import re
import tempfile
from collections.abc import Iterable, Iterator
from hashlib import sha256
from pathlib import Path

from leadwire.codecs import files
from leadwire.codecs.dicom import media, write_waveform
from leadwire.codecs.dicom.datasets import is_dicom, parse
from leadwire.codecs.dicom.summary import Summary, same_content, summarise
from leadwire.dsp.errors import FormatError, LeadwireError

DICOMDIR = "DICOMDIR"
SNIFF_BYTES = 1024


def expand(paths: Iterable[Path]) -> list[Path]:
    """Files as they are; for a DICOMDIR what it lists; for a folder that, or its DICOM files."""
    found: list[Path] = []
    for path in paths:
        index = _child(path, DICOMDIR) if path.is_dir() else path
        if index and index.name.upper() == DICOMDIR:
            found += _listed_in(index)
        elif path.is_dir():
            inside = [each for each in sorted(path.rglob("*")) if _holds_object(each)]
            if not inside:
                raise LeadwireError(f"there is no DICOM file in {path}")
            found += inside
        else:
            path.stat()  # fail before anything is sent or written
            found.append(path)
    return found


def load(path: Path) -> tuple[bytes, Summary]:
    """A DICOM file as it is, or any other recording as a new object."""
    data = path.read_bytes() if _holds_object(path) else write_waveform(files.read(path))
    try:
        return data, summarise(parse(data))
    except FormatError as error:
        raise FormatError(f"{path}: {error}") from None


def save(folder: Path, data: bytes) -> Path:
    """Name an object after its UID if that is harmless, and never replace another."""
    uid, digest = summarise(parse(data)).instance_uid, sha256(data).hexdigest()[:16]
    stem = uid if re.fullmatch(r"[0-9][0-9.]{0,63}", uid) else digest
    path = folder / f"{stem}.dcm"
    if path.exists() and not (_holds_object(path) and same_content(path.read_bytes(), data)):
        path = folder / f"{stem}-{digest}.dcm"
    if not path.exists():
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".leadwire-", dir=folder) as drafts:
            _write(Path(drafts, path.name), data).replace(path)
    return path


def write_media(folder: Path, sources: Iterable[Path]) -> None:
    """Write the objects and their DICOMDIR, all or nothing."""
    if folder.is_dir() and (_child(folder, DICOMDIR) or _child(folder, media.FOLDER)):
        raise LeadwireError(f"{folder} already holds DICOM media; choose an empty folder")
    folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".leadwire-", dir=folder) as drafts:
        Path(drafts, media.FOLDER).mkdir()
        summaries: list[Summary] = []
        placed: dict[str, Path] = {}
        for source in sources:
            data, summary = load(source)
            if twin := placed.get(summary.instance_uid):
                if same_content(twin.read_bytes(), data):
                    continue
                raise FormatError(f"{source} has the UID of another object; leave one of them out")
            try:
                data = media.for_media(data)
            except FormatError as error:
                raise FormatError(f"{source}: {error}") from None
            placed[summary.instance_uid] = _write(Path(drafts, *media.file_id(len(placed))), data)
            summaries.append(summary)
        _write(Path(drafts, DICOMDIR), media.write_directory(summaries))
        for name in (media.FOLDER, DICOMDIR):
            Path(drafts, name).replace(folder / name)


def _listed_in(index: Path) -> Iterator[Path]:
    try:
        listed = media.read_directory(index.read_bytes())
    except FormatError as error:
        raise FormatError(f"{index}: {error}") from None
    for parts in listed:
        path: Path | None = index.parent
        for part in parts:
            path = path and _child(path, part)
        if path is None or not path.is_file():
            raise LeadwireError(f"{index} lists {'/'.join(parts)}, which is not there")
        if not path.resolve().is_relative_to(index.parent.resolve()):
            raise FormatError(f"{index} lists {'/'.join(parts)}, a link out of its folder")
        yield path


def _child(folder: Path, name: str) -> Path | None:
    """Some systems show the names on a disc in lower case."""
    return next((path for each in (name, name.lower()) if (path := folder / each).exists()), None)


def _holds_object(path: Path) -> bool:
    if not path.is_file() or path.name.upper() == DICOMDIR:
        return False
    with path.open("rb") as file:
        return is_dicom(file.read(SNIFF_BYTES))


def _write(path: Path, data: bytes) -> Path:
    with path.open("xb") as file:
        file.write(data)
        file.flush()
        os.fsync(file.fileno())
    return path
