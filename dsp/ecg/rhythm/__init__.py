"""Episodes: what the beats, or their absence, add up to."""

from leadwire.dsp.ecg.rhythm.interpretation import ARRESTS, Rhythm, interpret

__all__ = ["ARRESTS", "Rhythm", "interpret"]
