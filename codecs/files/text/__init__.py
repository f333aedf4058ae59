"""Tables of numbers as people and their loggers save them, whatever the numbers mean."""

from leadwire.codecs.files.text.decoding import decode
from leadwire.codecs.files.text.layout import Layout
from leadwire.codecs.files.text.rows import Rows
from leadwire.codecs.files.text.tables import Table, open_table, read_table

__all__ = ["Layout", "Rows", "Table", "decode", "open_table", "read_table"]
