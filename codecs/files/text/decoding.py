"""Bytes to text, whichever encoding an editor, a shell or a spreadsheet chose."""

import codecs
import re

_MARKS = (  # the longer marks first: that of UTF-32 starts like that of UTF-16
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_UNMARKED = (
    (rb"[\t-~]\0\0\0", "utf-32-le"),
    (rb"\0\0\0[\t-~]", "utf-32-be"),
    (rb"[\t-~]\0", "utf-16-le"),
    (rb"\0[\t-~]", "utf-16-be"),
)
TEXT_SHARE = 0.75  # a board that boots at another baud rate starts its log with noise


def encoding_of(head: bytes) -> str:
    """The encoding of a file that starts with `head`.

    An unmarked code page cannot be known, but it affects only names: digits are the same in all.
    """
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    if b"\0" in head:
        for pattern, encoding in _UNMARKED:
            width = len("0".encode(encoding))
            units = re.findall(rb"(?s).{%d}" % width, head[:4096])
            if sum(bool(re.match(pattern, unit)) for unit in units) > TEXT_SHARE * len(units):
                return encoding
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head, final=head[-2:-1].isascii())
    except UnicodeDecodeError:
        # Cyrillic words are all high bytes; Western ones have an accent here and there.
        return "cp1251" if re.search(rb"[\xc0-\xff]{3}|\xec\xc2", head) else "cp1252"
    return "utf-8"


def decode(data: bytes) -> str:
    return data.decode(encoding_of(data), errors="replace")


def is_text(head: bytes) -> bool:
    """Whether the bytes are mostly printable, and hold the digits or words that text would."""
    text = decode(head).strip("\0")
    in_a_code_page = encoding_of(head).startswith("cp")  # in which any bytes are letters
    plain = len(re.findall(r"[\t\r\n -~]" if in_a_code_page else r"[\s\w -~]", text))
    control = len(re.findall(r"[\0-\x08\x0e-\x1a\ufffd]", text))
    return plain > len(text) / 2 and control < len(text) / 20
