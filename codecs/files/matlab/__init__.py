"""MATLAB files: PhysioNet's `val` with its .hea or .info, and plain matrices."""

from leadwire.codecs.files.matlab.reader import read
from leadwire.codecs.files.matlab.writer import write

__all__ = ["read", "write"]
