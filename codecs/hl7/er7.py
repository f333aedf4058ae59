"""The pipe-and-hat encoding of HL7 v2 (chapter 2): delimiters, escapes and character sets.

hl7apy validates what this writes, but is too slow and too strict to carry messages.
"""

import codecs
import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, lru_cache

from leadwire.dsp.errors import FormatError

# A text, or the components of a field. Both are escaped; only `Encoded` is written as it is.
Field = str | tuple[str, ...]

NULL = '""'  # "erase what you have", as opposed to an empty field, "no news"
MAX_SEGMENTS = 1_000_000
HEADER_BYTES = 4096
MAX_FIELDS = 100  # the longest standard segment has 72
MAX_COMPONENTS = 11  # of a location or an identifier
CHARACTER_SETS = {
    **{f"8859/{part}": f"iso8859-{part}" for part in (*range(1, 10), 15)},
    "ASCII": "ascii",
    "UNICODE": "utf-8",
    "UNICODE UTF-8": "utf-8",
    "GB 18030-2000": "gb18030",
    "KS X 1001": "euc-kr",
    "BIG-5": "big5",
    "ISO IR87": "iso2022-jp",
    "ISO IR159": "iso2022-jp-2",
}
_WIDE_STARTS = {
    "MSH".encode(name): name for name in ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be")
}
_FRAMING = "\ufeff\x0b\x1c\x1a\0 \t\r\n"
_BATCH = ("FHS", "BHS", "BTS", "FTS")


class Encoded(str):
    """The text of a field that is ready for the wire."""


@dataclass(frozen=True)
class Syntax:
    """How one message is spelled."""

    field: str = "|"
    component: str = "^"
    repetition: str = "~"
    escape_mark: str = "\\"
    subcomponent: str = "&"
    encoding: str = "utf-8"

    @cached_property
    def _escapes(self) -> dict[str, str]:
        marks = (self.field, self.component, self.repetition, self.escape_mark, self.subcomponent)
        return dict(zip("FSRET", marks, strict=True))

    @cached_property
    def _unsafe(self) -> re.Pattern[str]:
        # Spaces at either end count, since readers trim them.
        marks = re.escape("".join(self._escapes.values()))
        return re.compile(f'[{marks}\x00-\x1f\x7f]|^ | \\Z|^"(?="\\Z)')

    def escape(self, text: str) -> str:
        def spell(match: re.Match[str]) -> str:
            names = [name for name, mark in self._escapes.items() if mark == match[0]]
            name = names[0] if names else f"X{ord(match[0]):02X}"
            return self.escape_mark + name + self.escape_mark

        return self._unsafe.sub(spell, text)

    def unescape(self, text: str) -> str:
        """A sequence that means nothing, such as part of a Windows path, stays as it is."""
        if self.escape_mark not in text:
            return text
        known = self._escapes | {".br": "\n", "H": "", "N": ""}

        def read(match: re.Match[str]) -> str:
            if match[1] in known:
                return known[match[1]]
            return _decode(bytes.fromhex(match[1][1:]), self.encoding)[0]

        mark = re.escape(self.escape_mark)
        return re.sub(rf"{mark}([FSRETHN]|\.br|X(?:[0-9A-Fa-f]{{2}})++){mark}", read, text)

    def segment(self, name: str, fields: Mapping[int, Field]) -> str:
        """One segment, from its fields by number."""
        texts = [name] + [""] * max(fields)
        for position, value in fields.items():
            if isinstance(value, tuple):
                texts[position] = self.component.join(map(self.escape, value)).rstrip(
                    self.component
                )
            else:
                texts[position] = value if isinstance(value, Encoded) else self.escape(value)
        if name == "MSH":  # whose first field is the separator itself
            texts[1:3] = [self.component + self.repetition + self.escape_mark + self.subcomponent]
        while not texts[-1]:
            texts.pop()
        return self.field.join(texts)

    def message(self, segments: Iterable[str]) -> bytes:
        return "\r".join([*segments, ""]).encode(self.encoding, "replace")


STANDARD = Syntax()


@dataclass(frozen=True, slots=True)
class Segment:
    """Fields and components count from 1, as in the standard. What is absent is empty."""

    fields: tuple[str, ...]
    syntax: Syntax = STANDARD

    @property
    def name(self) -> str:
        return self.fields[0]

    def raw(self, field: int) -> Encoded:
        return Encoded(self.fields[field] if field < len(self.fields) else "")

    def get(self, field: int, component: int = 1, repetition: int = 0) -> str:
        """The text of a component, or of its first subcomponent."""
        if field >= len(self.fields):
            return ""
        syntax, text = self.syntax, self.fields[field]
        if component == 1 and not repetition:  # the usual case, by the quickest way
            text = text.partition(syntax.component)[0].partition(syntax.repetition)[0]
        else:
            text = _nth(_nth(text, syntax.repetition, repetition), syntax.component, component - 1)
        text = text.partition(syntax.subcomponent)[0].strip(" ")
        if syntax.escape_mark in text:
            return syntax.unescape(text)
        return "" if text == NULL else text

    def parts(self, field: int, component: int, repetition: int = 0) -> tuple[str, ...]:
        """The texts of a component's subcomponents."""
        text = _nth(self.raw(field), self.syntax.repetition, repetition)
        text = _nth(text, self.syntax.component, component - 1)
        parts = (part.strip(" ") for part in text.split(self.syntax.subcomponent, MAX_FIELDS))
        return tuple("" if part == NULL else self.syntax.unescape(part) for part in parts)

    def restated(self, field: int) -> str:
        """A field's first repetition in the standard delimiters, whichever it came in."""
        components = (self.parts(field, at) for at in range(1, MAX_COMPONENTS + 1))
        texts = ("&".join(map(STANDARD.escape, parts)).rstrip("&") for parts in components)
        return "^".join(texts).rstrip("^")

    def has(self, field: int) -> bool:
        """Whether the sender says anything in a field, be it only to erase it."""
        return field < len(self.fields) and bool(self.fields[field].strip(" "))

    def repetitions(self, field: int) -> range:
        return range(min(self.raw(field).count(self.syntax.repetition) + 1, MAX_FIELDS))


@dataclass(frozen=True)
class Message:
    segments: tuple[Segment, ...]

    @property
    def header(self) -> Segment:
        return self.segments[0]

    @property
    def type(self) -> str:
        return self.header.get(9)

    @property
    def event(self) -> str:
        return self.header.get(9, 2) or self.first("EVN").get(1)  # there, before version 2.2

    @property
    def control_id(self) -> str:
        return self.header.get(10)

    def all(self, name: str) -> list[Segment]:
        return [segment for segment in self.segments if segment.fields[0] == name]

    def first(self, name: str) -> Segment:
        """The first segment of a name, or an empty one."""
        return next((segment for segment in self.segments if segment.name == name), Segment(("",)))


def parse(data: bytes) -> Message:
    """One message, whatever its delimiters, line ends and character set."""
    lines, encoding = _lines(data)
    usual = lines and encoding == STANDARD.encoding and lines[0].startswith("MSH|^~\\&|")
    syntax = STANDARD if usual else _syntax(lines[0] if lines else "", encoding)
    rows = [line.split(syntax.field, MAX_FIELDS) for line in lines]
    rows[0].insert(1, syntax.field)
    return Message(tuple([Segment(tuple(row), syntax) for row in rows]))


def _syntax(header: str, encoding: str) -> Syntax:
    if not re.match(r"MSH[^\w\s]", header):
        raise FormatError("this is not an HL7 v2 message: it does not start with an MSH segment")
    separator = header[3]
    # Samples copied out of source code or a web page keep their own escapes here.
    marks = _nth(header, separator, 1).replace("\\\\", "\\").replace("&amp;", "&")
    if not 2 <= len(set(marks)) == len(marks) <= 5 or re.search(r"[\w\s]", marks):
        raise FormatError(r"MSH-2 must hold the encoding characters, usually ^~\&")
    spare = [mark for mark in "\\&^~#" if mark not in marks + separator]
    component, repetition, escape_mark, subcomponent, *_ = *marks, *spare
    return Syntax(separator, component, repetition, escape_mark, subcomponent, encoding)


def parse_header(data: bytes) -> Message:
    """Enough of a message to know its MSH, however long the rest is."""
    return parse(data[:HEADER_BYTES])


def guess_control_id(data: bytes) -> str:
    """MSH-10 of what cannot be parsed, so that its sender can match our refusal to it."""
    header = re.search(rb"MSH\|[^\r\n]*", data[:HEADER_BYTES])
    return _nth(header[0].decode("latin-1"), "|", 9) if header else ""


def is_batch(data: bytes) -> bool:
    return data[:HEADER_BYTES].decode(errors="replace").lstrip(_FRAMING).startswith(_BATCH)


def split_messages(data: bytes) -> list[bytes]:
    """The messages of a file, each as it should go on the wire: segments ending in CR."""
    if wide := _wide_encoding(data):
        data = data.decode(wide, "replace").encode()
    messages: list[list[bytes]] = []
    for line in data.splitlines():
        line = line.lstrip(b"\x0b\x1c\x1a \t").removeprefix(codecs.BOM_UTF8).rstrip(b"\x1c")
        if not line or line[:3].decode("latin-1") in _BATCH:
            continue
        if line.startswith(b"MSH") or not messages:
            messages.append([])
        messages[-1].append(line + b"\r")
    return [b"".join(lines) for lines in messages]


@lru_cache(maxsize=64)
def declared_encoding(name: str) -> str | None:
    """Python's name for the character set in MSH-18, which some senders spell the IANA way."""
    with suppress(LookupError, ValueError):
        encoding = CHARACTER_SETS.get(name.upper()) or codecs.lookup(name).name
        if re.match(r"ascii|utf-8$|iso|cp\d|koi|gb|big5|euc|shift", encoding):
            return encoding if "MSH".encode(encoding) == b"MSH" else None
    return None


def _lines(data: bytes) -> tuple[list[str], str]:
    if data.count(b"\r") > MAX_SEGMENTS or data.count(b"\n") > MAX_SEGMENTS:
        raise FormatError(f"the HL7 message has more than {MAX_SEGMENTS} segments")
    if encoding := _wide_encoding(data):
        text = data.decode(encoding, "replace")
    else:
        header = re.search(rb"MSH(.)[^\r\n]*", data[:HEADER_BYTES])
        names = _nth(header[0].decode("latin-1"), header[1].decode("latin-1"), 17) if header else ""
        # The last repetition is the set that escape sequences switch to.
        text, encoding = _decode(data, declared_encoding(names.rpartition("~")[2].strip()))
    lines = [
        line.lstrip(_FRAMING).rstrip("\x1c\0") for line in text.replace("\n", "\r").split("\r")
    ]
    return [line for line in lines if line and not line.startswith(_BATCH)], encoding


def _decode(data: bytes, declared: str | None) -> tuple[str, str]:
    """Text is hardly ever valid UTF-8 by chance, so that outranks a declared 8-bit set."""
    first = (
        declared if declared and (data.isascii() or not declared.startswith("iso8859")) else None
    )
    for encoding in filter(None, (first, "utf-8", declared, "cp1252")):
        with suppress(UnicodeError):
            return data.decode(encoding), encoding
    return data.decode("latin-1"), "latin-1"


def _wide_encoding(data: bytes) -> str | None:
    for start, name in _WIDE_STARTS.items():
        if data[:32].removeprefix("\ufeff".encode(name)).startswith(start):
            return name
    return {codecs.BOM_UTF16_LE: "utf-16-le", codecs.BOM_UTF16_BE: "utf-16-be"}.get(data[:2])


def _nth(text: str, separator: str, index: int) -> str:
    parts = text.split(separator, index + 1)
    return parts[index] if index < len(parts) else ""
