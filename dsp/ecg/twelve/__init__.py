"""The resting twelve-lead ECG: median beats, what is measured on them, and learned chances."""

from leadwire.dsp.ecg.twelve.measure import LeadWaves
from leadwire.dsp.ecg.twelve.median import CHEST, LEADS, LIMB
from leadwire.dsp.ecg.twelve.resting import Resting, completed, examine, missing_leads

__all__ = [
    "CHEST",
    "LEADS",
    "LIMB",
    "LeadWaves",
    "Resting",
    "completed",
    "examine",
    "missing_leads",
]
