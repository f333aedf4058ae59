"""A modem: any bytes to sound and back, with error correction. docs/modem.md has the format."""

from leadwire.codecs.modem.message import Received, demodulate, modulate
from leadwire.codecs.modem.profiles import TELEPHONE, WIDE, Profile

__all__ = ["TELEPHONE", "WIDE", "Profile", "Received", "demodulate", "modulate"]
