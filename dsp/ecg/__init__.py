"""ECG analysis of one lead or several: beats, their classes and waves, rhythm, and variability."""

from leadwire.dsp.ecg.analysis import (
    SLOWEST_HZ,
    WATCH_S,
    Channel,
    Delineator,
    Detector,
    analyze,
    analyze_leads,
    detect_beats,
)
from leadwire.dsp.ecg.limits import Limits
from leadwire.dsp.ecg.measurements import measure
from leadwire.dsp.ecg.rhythm import ARRESTS, Rhythm
from leadwire.dsp.ecg.stream import CONTEXT_S, Stream, advance
from leadwire.dsp.ecg.variability import Variability, heart_rate_variability
from leadwire.dsp.leads import best_lead

__all__ = [
    "ARRESTS",
    "CONTEXT_S",
    "SLOWEST_HZ",
    "WATCH_S",
    "Channel",
    "Delineator",
    "Detector",
    "Limits",
    "Rhythm",
    "Stream",
    "Variability",
    "advance",
    "analyze",
    "analyze_leads",
    "best_lead",
    "detect_beats",
    "heart_rate_variability",
    "measure",
]
