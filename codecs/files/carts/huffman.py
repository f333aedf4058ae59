"""The Huffman codes of SCP-ECG: a prefix gives a value, a number of bits, or another table."""

import struct
from dataclasses import dataclass

DEFAULT = 19999  # in place of the number of tables
LONGEST_PREFIX = 32


@dataclass(frozen=True)
class Code:
    value: int = 0
    value_bits: int = 0  # if not 0, so many bits follow the prefix and hold the value
    switches: bool = False  # to the table whose number, from 1, is `value`


Table = dict[str, Code]  # by prefix, in ones and zeros

_DEFAULT_TABLE: Table = {
    "0": Code(),
    **{f"{'1' * size}00": Code(size) for size in range(1, 9)},
    **{f"{'1' * size}01": Code(-size) for size in range(1, 9)},
    "1111111110": Code(value_bits=8),
    "1111111111": Code(value_bits=16),
}


def tables_in(body: bytes) -> list[Table]:
    (count,), at = struct.unpack_from("<H", body), 2
    if count == DEFAULT:
        return [_DEFAULT_TABLE]
    tables = []
    for _ in range(count):
        (size,), table = struct.unpack_from("<H", body, at), {}
        for entry in range(size):
            *lengths, mode, value, prefix = struct.unpack_from("<BBBhI", body, at + 2 + 9 * entry)
            bits, total = sorted(lengths)  # carts differ on which comes first
            if total - bits > 32 or not total or (not bits and not mode):
                raise ValueError(total)
            table[f"{prefix:032b}"[::-1][:bits]] = Code(value, total - bits, switches=mode == 0)
        tables.append(table)
        at += 2 + 9 * size
    return tables


def decode(data: bytes, tables: list[Table]) -> list[int]:
    """Every whole value in `data`."""
    bits = f"{int.from_bytes(data):0{8 * len(data)}b}" if data else ""
    values, table, at, end = [], tables[0], 0, 0
    while end <= len(bits) and end - at <= LONGEST_PREFIX:
        if code := table.get(bits[at:end]):
            at = end + code.value_bits
            if code.switches:
                table = tables[code.value - 1]
            elif not code.value_bits:
                values.append(code.value)
            elif at <= len(bits):
                values.append(int(bits[end:at], 2) - (int(bits[end]) << code.value_bits))
            end = at - 1  # a table that only packs values of a fixed width has an empty prefix
        end += 1
    return values
