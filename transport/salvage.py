"""Reading rows straight off the pages of a damaged SQLite file.

SQLite gives up at the first bad page of a tree, and so loses the good pages behind it. The format
is in https://www.sqlite.org/fileformat.html. Rows come with no table's name, and some may be
deleted or half written, so the caller must be able to tell a good one.
"""

import mmap
import struct
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path

FILE_HEADER_BYTES, LOG_HEADER_BYTES, FRAME_HEADER_BYTES = 100, 32, 24
USUAL_PAGE_BYTES = 4096
TABLE_LEAF = 0x0D
INTEGER_BYTES = (0, 1, 2, 3, 4, 6, 8)

Row = tuple[object, ...]


def surviving_rows(path: Path) -> Iterator[Row]:
    """Every row that can be read, with the write-ahead log laid over the file."""
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
        size = int.from_bytes(data[16:18])
        size = size if size >= 512 and size.bit_count() == 1 else USUAL_PAGE_BYTES
        logged = _logged_pages(path.with_name(path.name + "-wal"), size)

        def page(number: int) -> bytes:
            return logged.get(number) or data[(number - 1) * size : number * size]

        for number in sorted({*range(1, len(data) // size + 1), *logged}):
            leaf, start = page(number), FILE_HEADER_BYTES * (number == 1)
            cells = int.from_bytes(leaf[start + 3 : start + 5]) if leaf[start] == TABLE_LEAF else 0
            for at in range(start + 8, min(start + 8 + 2 * cells, size), 2):
                with suppress(IndexError, ValueError, struct.error):
                    yield _row(_payload(leaf, int.from_bytes(leaf[at : at + 2]), page, len(data)))


def _logged_pages(path: Path, size: int) -> dict[int, bytes]:
    log = path.read_bytes() if path.exists() else b""
    pages, step = {}, FRAME_HEADER_BYTES + size
    for at in range(LOG_HEADER_BYTES, len(log) - step + 1, step):
        if log[at + 8 : at + 16] == log[16:24]:  # frames with another salt are of an earlier log
            pages[int.from_bytes(log[at : at + 4])] = log[at + FRAME_HEADER_BYTES : at + step]
    return pages


def _payload(leaf: bytes, at: int, page: Callable[[int], bytes], file_bytes: int) -> bytes:
    length, at = _varint(leaf, at)
    _, at = _varint(leaf, at)  # the row's ID
    most, least = len(leaf) - 35, (len(leaf) - 12) * 32 // 255 - 23
    if length <= most:
        return leaf[at : at + length]
    local = least + (length - least) % (len(leaf) - 4)
    local = local if local <= most else least
    payload, following = bytearray(leaf[at : at + local]), leaf[at + local : at + local + 4]
    while len(payload) < length:
        overflow = page(int.from_bytes(following)) if any(following) else b""
        if len(overflow) != len(leaf) or len(payload) > file_bytes + 2**23:
            raise ValueError("the chain of pages is broken")
        payload += overflow[4:]
        following = overflow[:4]
    return bytes(payload[:length])


def _row(payload: bytes) -> Row:
    body, at = _varint(payload, 0)
    header_end = body
    values: list[object] = []
    while at < header_end:
        kind, at = _varint(payload, at)
        size = (kind - 12) // 2 if kind >= 12 else (*INTEGER_BYTES, 8, 0, 0)[kind]
        raw, body = payload[body : body + size], body + size
        if kind >= 12:
            values.append(raw.decode() if kind % 2 else raw)
        elif kind == 7:
            values.append(struct.unpack(">d", raw)[0])
        else:
            values.append(
                kind - 8 if kind > 7 else int.from_bytes(raw, signed=True) if kind else None
            )
    return tuple(values)


def _varint(data: bytes, at: int) -> tuple[int, int]:
    value = 0
    for index in range(at, at + 8):
        value = value << 7 | data[index] & 0x7F
        if data[index] < 0x80:
            return value, index + 1
    return value << 8 | data[at + 8], at + 9
