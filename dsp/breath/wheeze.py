"""Wheezes."""

from leadwire.dsp.breath.autocorrelation import find_wheezes

__all__ = ["find_wheezes"]
