"""ECG analysis of one lead: beats, their classes and waves, rhythm, and variability."""

from leadwire.dsp.ecg.analysis import CONTEXT_S, WATCH_S, analyze
from leadwire.dsp.ecg.beats.detection import detect_beats
from leadwire.dsp.ecg.leads import best_lead, limb_leads
from leadwire.dsp.ecg.limits import Limits
from leadwire.dsp.ecg.measurements import measure

__all__ = [
    "CONTEXT_S",
    "WATCH_S",
    "Limits",
    "analyze",
    "best_lead",
    "detect_beats",
    "limb_leads",
    "measure",
]
