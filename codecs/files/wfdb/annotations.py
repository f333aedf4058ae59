"""MIT-format annotation files: 16-bit words, each a 6-bit code and a 10-bit interval."""

import re
import struct
from collections.abc import Iterable

import numpy as np

from leadwire.codecs.files.text.decoding import decode
from leadwire.codecs.recording import SYMPTOM, Annotation
from leadwire.dsp.errors import FormatError

# A symbol's place is its code; spaces are codes with no standard meaning.
_BY_CODE = ' NLRaVFJASEj/Q~ | sT*D"=pB^t+u?![]en@xf()r'
CODES = {symbol: code for code, symbol in enumerate(_BY_CODE) if symbol != " "}
COMMENT = '"'
MAX_TEXT_BYTES = 255

_SKIP, _AUX = 59, 63  # the codes between them set fields that an Annotation does not have
_MAX_INTERVAL, _MAX_SKIP = 2**10 - 1, 2**31 - 1


def parse(data: bytes, rate_hz: float, frame_rate_hz: float) -> tuple[Annotation, ...]:
    """The annotations, placed at `rate_hz`. They count frames unless the file says otherwise."""
    symbols = {code: symbol for symbol, code in CODES.items()}
    tick_rate_hz, defining, notes = frame_rate_hz, False, []
    for tick, code, text in _entries(data):
        if (tick, code) == (0, CODES[COMMENT]) and (defining or text.startswith("## ")):
            if resolution := re.fullmatch(r"## time resolution: (\d{1,9}\.?\d*)", text):
                tick_rate_hz = float(resolution[1]) or frame_rate_hz
            elif defining and (defined := re.match(r"(\d+) (\S+)", text)):
                symbols[int(defined[1])] = defined[2]
            else:
                defining = text == "## annotation type definitions"
        elif code:
            symbol = symbols.get(code, f"[{code}]")
            sample = round(tick * rate_hz / tick_rate_hz)
            if (symbol, text) == (COMMENT, SYMPTOM):
                symbol, text = text, ""
            notes.append(Annotation(sample, "" if symbol == COMMENT and text else symbol, text))
    return tuple(notes)


def encode(notes: Iterable[Annotation]) -> bytes:
    """A symbol that WFDB does not have becomes the start of a comment's text."""
    data, latest = bytearray(), 0
    for note in sorted(notes, key=lambda note: note.sample):
        interval, latest = note.sample - latest, note.sample
        while not 0 <= interval <= _MAX_INTERVAL:
            skip = max(min(interval, _MAX_SKIP), -_MAX_SKIP)
            data += struct.pack("<HhH", _SKIP << 10, skip >> 16, skip & 0xFFFF)
            interval -= skip
        data += struct.pack("<H", CODES.get(note.symbol, CODES[COMMENT]) << 10 | interval)
        words = note.text if note.symbol in CODES else f"{note.symbol} {note.text}".strip()
        if text := words.encode()[:MAX_TEXT_BYTES].decode(errors="ignore").encode():
            data += struct.pack("<H", _AUX << 10 | len(text)) + text + bytes(len(text) % 2)
    return bytes(data + bytes(2))


def _entries(data: bytes) -> list[tuple[int, int, str]]:
    words = np.frombuffer(data, "<u2", len(data) // 2).tolist()
    entries: list[tuple[int, int, str]] = []
    at = tick = 0
    while at < len(words):
        code, value = divmod(words[at], _MAX_INTERVAL + 1)
        at += 1
        if code == value == 0:
            return entries
        if code < _SKIP:
            tick += value
            entries.append((tick, code, ""))
        elif code == _SKIP:
            if at + 2 <= len(words):
                high, low = struct.unpack_from("<hH", data, 2 * at)
                tick += high << 16 | low
            at += 2
        elif code == _AUX:
            if entries:
                text = data[2 * at : 2 * at + value].split(b"\0")[0]
                entries[-1] = (*entries[-1][:2], decode(text))
            at += (value + 1) // 2
    raise FormatError("it is cut short")
