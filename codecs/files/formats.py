"""Which format a file is in. Its content decides; the suffix only settles what content cannot."""

import glob
import re
import struct
from collections.abc import Sequence
from importlib import import_module
from pathlib import Path
from types import ModuleType

from leadwire.codecs.files.text.decoding import decode, is_text
from leadwire.codecs.files.wfdb.header import is_header, load
from leadwire.dsp.errors import FormatError

HEAD_BYTES = 8192
_SIGNATURES = {
    "dicom": rb".{128}DICM|[\x02\x08]\x00[\x00-\x20]\x00(UL|CS|UI|DA|[\x00-\x40]\x00\x00\x00)",
    "edf": rb"(0 {7}|\xffBIOSEMI).{160}[ \d]\d\D[ \d]\d\D.{10}[ \d]{8}",
    "wav": rb"(RIFF|RIFX|RF64).{4}WAVE|fLaC",
    "matlab": rb"MATLAB \d\.\d",
    "carts.ishne": rb"ISHNE1\.0",
    # Not every cart writes the signature, but all begin with section 0 and its pointer to itself.
    "carts.scp": rb".{16}SCPECG|.{8}\0\0..\0\0.{8}\0\0..\0\0[\x06\x07]\0\0\0\x01\0",
    "table.workbook": rb"PK\x03\x04",
}
_TEXTS = {
    "hl7": r"[\s\x0b]*(MSH|FHS|BHS)[^\w\s]{4}",
    # A sketch may print <512> or <ecg>512</ecg>, but a document opens a tag within a tag.
    "carts.xml": r"\s*<(\?xml|!--|!DOCTYPE|[A-Za-z_][^<>]*>\s*<[A-Za-z_!]|\w+\s+[\w:]+\s*=)",
    "table.json_lists": r'(\s*(```|//)[^\n]*\n)*\s*(\[\s*)*(\{\s*"|\[\s*\[\s*-?[\d.]+\s*,)',
}
_PACKED = {
    rb"\xd0\xcf\x11\xe0": "an old Excel or Office file; save it as .xlsx or CSV",
    rb"\x89HDF": "HDF5; export the samples as text or EDF",
    rb"ANN  1\.0": "the annotations of an ISHNE recording; name the .ecg file beside it",
    rb"\x93NUMPY|SQLite format|\{\\rtf": "a NumPy, SQLite or RTF file; save the samples as CSV",
    rb"\x1f\x8b\x08|BZh\d|\xfd7zXZ|\x28\xb5\x2f\xfd": "compressed; unpack it first",
    rb"%PDF|\x89PNG|\xff\xd8\xff": "a picture or a document; export the samples instead",
}
_BINARY_SUFFIXES = {
    ".scp": "carts.scp",
    ".dcm": "dicom",
    ".edf": "edf",
    ".bdf": "edf",
    ".wav": "wav",
    ".mat": "matlab",
}


def codec(name: str) -> ModuleType:
    """A format's module, imported only now so that no command pays for formats it does not use."""
    return import_module(f"{__package__}.{name}")


def identify(path: Path) -> tuple[str, Path]:
    """The name of the module that reads `path`, and the file that it should open."""
    if not path.is_file() and (header := Path(f"{path}.hea")).is_file():
        return "wfdb", header
    if path.is_dir():
        raise FormatError("it is a folder; name a file in it")
    if not path.is_file():
        raise FormatError("it is not a regular file" if path.exists() else "there is no such file")
    with path.open("rb") as file:
        head = file.read(HEAD_BYTES)
    if not head:
        raise FormatError("it is empty")
    suffix = path.suffix.lower()
    if suffix == ".dat" and (owner := _header_naming(path)):
        return "wfdb", owner
    for name, signature in _SIGNATURES.items():
        if re.match(signature, head, re.S):
            return name, path
    if _is_matlab_4(head):
        return "matlab", path
    for signature, advice in _PACKED.items():
        if re.match(signature, head):
            raise FormatError(f"it is {advice}")
    if is_text(head):
        text = decode(head)
        for name, opening in _TEXTS.items():
            if re.match(opening, text):
                return name, path
        return ("wfdb" if is_header(text, named_so=suffix == ".hea") else "table"), path
    if suffix in _BINARY_SUFFIXES:
        return _BINARY_SUFFIXES[suffix], path
    if owner := _header_naming(path):
        return "wfdb", owner
    raise FormatError(
        "it is not WFDB, EDF, DICOM, HL7, SCP-ECG, ISHNE, MATLAB, WAV, xlsx or text; WFDB samples"
        " need their .hea beside them"
    )


def records_among(paths: Sequence[Path]) -> list[Path]:
    """The files to read, of several that came together: not a WFDB record's signals or segments."""
    headers = [path for path in paths if path.suffix.lower() == ".hea"]
    segments = {name for path in headers for name, _ in load(path).segments}
    return [path for path in headers if path.stem not in segments] or list(paths)


def _header_naming(path: Path) -> Path | None:
    """The WFDB header that lists a signal file; nearly always the one of the same name."""
    listing = re.compile(rb"^\s*%s\s+\d" % re.escape(path.name.encode(errors="replace")), re.M)
    for pattern in (glob.escape(path.stem), "*"):
        for header in sorted(path.parent.glob(f"{pattern}.[hH][eE][aA]")):
            with header.open("rb") as file:
                if listing.search(file.read(HEAD_BYTES)):
                    return header
    return None


def _is_matlab_4(head: bytes) -> bool:
    """Level 4 has no signature, only a plausible header: type, rows, columns, complex, name."""
    for order in "<>" if len(head) > 20 else "":
        kind, _, _, is_complex, name_bytes = struct.unpack_from(f"{order}5I", head)
        named = re.fullmatch(rb"[A-Za-z]\w*\x00", head[20 : 20 + name_bytes])
        if kind < 1053 and is_complex < 2 and named:
            return True
    return False
