"""The published filters and the usual smoothers, each under its own name, to compare with."""

from leadwire.dsp.filters.classic.methods import METHODS, Filtered, apply

__all__ = ["METHODS", "Filtered", "apply"]
