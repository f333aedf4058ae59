"""PhysioNet's WFDB records, after its header(5), signal(5) and annot(5) pages.

The wfdb package is the reference in the tests. It is not used here because importing it takes a
second and over half of the edge's memory allowance, and it holds several copies of a record.
"""

from leadwire.codecs.files.wfdb.reader import read
from leadwire.codecs.files.wfdb.writer import write

__all__ = ["read", "write"]
