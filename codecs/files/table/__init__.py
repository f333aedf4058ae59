"""CSV files and serial logs: which columns mean what, and when each row was sampled."""

from leadwire.codecs.files.table.reader import read
from leadwire.codecs.files.table.writer import write

__all__ = ["read", "write"]
