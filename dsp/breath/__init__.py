"""Breath sounds: wheezes with their pitch, and the breathing rate."""

from leadwire.dsp.breath.analysis import METHODS, analyze

__all__ = ["METHODS", "analyze"]
