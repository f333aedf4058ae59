"""ECG analysis of one lead: beats, their classes and waves, rhythm, and variability."""

from leadwire.dsp.ecg.analysis import CONTEXT_S, WATCH_S, Delineator, analyze
from leadwire.dsp.ecg.beats.detection import Detector, detect_beats
from leadwire.dsp.ecg.limits import Limits
from leadwire.dsp.ecg.measurements import measure
from leadwire.dsp.ecg.variability import Variability, heart_rate_variability
from leadwire.dsp.leads import best_lead

__all__ = [
    "CONTEXT_S",
    "WATCH_S",
    "Delineator",
    "Detector",
    "Limits",
    "Variability",
    "analyze",
    "best_lead",
    "detect_beats",
    "heart_rate_variability",
    "measure",
]
