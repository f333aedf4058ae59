"""The pseudo-random sequences of the frame format. SHAKE-256 makes them the same everywhere."""

import hashlib

import numpy as np
from numpy.typing import NDArray

Bits = NDArray[np.uint8]


def stream(label: str, length: int) -> bytes:
    return hashlib.shake_256(f"leadwire modem {label}".encode()).digest(length)


def random_bits(label: str, count: int) -> Bits:
    return np.unpackbits(np.frombuffer(stream(label, -(-count // 8)), np.uint8), count=count)


def signs(bits: Bits) -> NDArray[np.float32]:
    """+1 for a 0 and -1 for a 1. Soft bits, log P(0)/P(1), have the same sign."""
    return np.asarray(1 - 2 * bits.astype(np.float32))
