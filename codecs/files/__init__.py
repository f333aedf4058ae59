"""Recordings from files and to files, in every format that leadwire knows."""

from leadwire.codecs.files.reading import read
from leadwire.codecs.files.writing import SUFFIXES, write

__all__ = ["SUFFIXES", "read", "write"]
