"""The real matrices and the text in a MAT-file of level 4 or 5.

scipy is the reference in the tests. It is not used here because one damaged type code in a file
makes it end the whole process with a bus error.
"""

import math
import struct
import zlib
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from leadwire.dsp.errors import FormatError

Variable = tuple[str, NDArray[Any] | str]

DESCRIPTION = "leadwire"
OBJECT = "\0object"  # stands for the value of a table, a timetable or the like
MAX_VARIABLES = 10_000
MAX_DEPTH = 8  # of structs within structs
_HEADER_BYTES = 128
_LEVEL_4_TYPES = ("f8", "f4", "i4", "i2", "u2", "u1")
_LEVEL_5_TYPES = {
    1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8",
    16: "u1", 17: "u2", 18: "u4",
}  # fmt: skip
_MATRIX, _COMPRESSED = 14, 15
_STRUCT, _TEXT, _NUMERIC, _OBJECT = 2, 4, range(6, 16), 17
_COMPLEX_OR_LOGICAL = 0x0A00
_HDF5 = (b"\x00\x02IM", b"\x02\x00MI")


def load(path: Path) -> dict[str, NDArray[Any] | str]:
    """Variables by name; the fields of a struct are named `struct.field`."""
    data = np.fromfile(path, np.uint8).data  # matrices are views of this, and not copies
    if bytes(data[124:_HEADER_BYTES]) in _HDF5:
        raise FormatError("it is in MATLAB's HDF5 form; save it again with -v7")
    try:
        return dict(islice(_level_4(data) if 0 in data[:4] else _level_5(data), MAX_VARIABLES))
    except (ValueError, LookupError, struct.error, zlib.error) as error:
        raise FormatError("it is cut short or damaged; get the file again") from error


def _level_4(data: memoryview) -> Iterator[Variable]:
    order = "<" if int.from_bytes(data[:4], "little") < 1000 else ">"
    while data:
        kind, rows, columns, is_complex, name_bytes = struct.unpack_from(f"{order}5I", data)
        name, data = _take(data[20:], name_bytes)
        dtype = np.dtype(order + _LEVEL_4_TYPES[kind % 1000 // 10])
        values, data = _take(data, rows * columns * dtype.itemsize * (2 if is_complex else 1))
        if not is_complex and kind % 10 < 2:
            matrix = np.frombuffer(values, dtype).reshape((rows, columns), order="F")
            yield _name(name), _text(matrix.ravel("F"), rows) if kind % 10 else matrix


def _level_5(data: memoryview) -> Iterator[Variable]:
    order = {b"IM": "<", b"MI": ">"}[bytes(data[126:_HEADER_BYTES])]
    for kind, body in _elements(data[_HEADER_BYTES:], order):
        if kind == _COMPRESSED:
            kind, body = _inflated(body, order)
        if kind != _MATRIX:
            raise ValueError(kind)
        yield from _matrix(body, order, ())


def _elements(data: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    while data:
        kind, size = struct.unpack_from(f"{order}2I", data)
        if kind >> 16:  # up to four bytes, packed into the tag
            yield kind & 0xFFFF, data[4:8][: kind >> 16]
            data = data[8:]
        else:
            body, data = _take(data[8:], size)
            yield kind, body
            data = data if kind == _COMPRESSED else data[-size % 8 :]


def _inflated(body: memoryview, order: str) -> tuple[int, memoryview]:
    """The one element in a compressed one. No more is inflated than its own tag announces."""
    inflater, element, step = zlib.decompressobj(), bytearray(), 2**14
    for start in range(0, len(body), step):
        element += inflater.decompress(body[start : start + step])
        if len(element) >= 8 and len(element) > struct.unpack_from(f"{order}2I", element)[1] + 16:
            break
    if not (inflater.eof and element):
        raise ValueError("cut short")
    return next(_elements(memoryview(element), order))


def _matrix(body: memoryview, order: str, path: tuple[str, ...]) -> Iterator[Variable]:
    """Nothing for what cannot be signal: cells, objects, sparse and complex matrices."""
    if not body or len(path) > MAX_DEPTH:
        return
    parts = list(islice(_elements(body, order), MAX_VARIABLES))
    (flags,) = struct.unpack_from(f"{order}I", parts[0][1])
    if flags & 0xFF == _OBJECT and not path:
        yield _name(parts[1][1]), OBJECT
    if flags & _COMPLEX_OR_LOGICAL or flags & 0xFF not in (_STRUCT, _TEXT, *_NUMERIC):
        return
    shape = np.frombuffer(parts[1][1], f"{order}u4").tolist()
    path = path or (_name(parts[2][1]),)
    if not path[0]:  # MATLAB's own store of tables and other objects, which looks like bytes
        return
    if flags & 0xFF != _STRUCT:
        values = np.frombuffer(parts[3][1], order + _LEVEL_5_TYPES[parts[3][0]])
        name, is_text = ".".join(path), flags & 0xFF == _TEXT
        yield name, _text(values, shape[0]) if is_text else values.reshape(shape, order="F")
    elif math.prod(shape) == 1:
        (width,) = struct.unpack(f"{order}I", parts[3][1])
        for at, (_, field) in enumerate(parts[5:]):
            name = _name(parts[4][1][at * width : (at + 1) * width])
            yield from _matrix(field, order, (*path, name))


def _take(data: memoryview, size: int) -> tuple[memoryview, memoryview]:
    if size > len(data):
        raise ValueError("cut short")
    return data[:size], data[size:]


def _name(data: memoryview) -> str:
    name = bytes(data).split(b"\0")[0].decode("ascii")
    if not name.isprintable():
        raise ValueError(name)
    return name


def _text(codes: NDArray[Any], rows: int) -> str:
    """A line for each row of a matrix of characters, which is stored by columns."""
    data = bytes(np.nan_to_num(codes).clip(0, 255).astype(np.uint8).tobytes())
    try:
        text = data.decode()
    except UnicodeDecodeError:
        text = data.decode("latin-1")
    rows = min(rows, len(text))
    return "\n".join(text[row::rows] for row in range(rows))
