"""Recordings from files and to files, in every format that leadwire knows."""

from leadwire.codecs.files.limb_leads import with_limb_leads
from leadwire.codecs.files.reading import read
from leadwire.codecs.files.writing import SUFFIXES, WRITTEN_SUFFIXES, would_replace, write

__all__ = ["SUFFIXES", "WRITTEN_SUFFIXES", "read", "with_limb_leads", "would_replace", "write"]
