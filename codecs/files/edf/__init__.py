"""EDF, EDF+ and their 24-bit form BDF, after the specifications at edfplus.info.

edfio is the reference in the tests. It is not used here because it does not place the records of
a discontinuous file in time, and holds several copies of a recording to write it.
"""

from leadwire.codecs.files.edf.reader import read
from leadwire.codecs.files.edf.writer import write

__all__ = ["read", "write"]
