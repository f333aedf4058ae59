"""The storage classes that leadwire writes, their limits (PS3.3 A.34), and how to meet them."""

import math
from dataclasses import dataclass, replace

import numpy as np

from leadwire.codecs.nomenclature import lead_code
from leadwire.codecs.recording import Gap, Recording

INT16 = np.iinfo(np.int16)
HOLTER_S = 3600  # a longer ECG is what viewers expect under the ambulatory class


@dataclass(frozen=True)
class StorageClass:
    uid: str
    modality: str
    description: str
    max_channels: int
    min_rate_hz: float = 0
    max_rate_hz: float = math.inf
    max_samples: float = math.inf

    def fits(self, recording: Recording) -> bool:
        return (
            len(recording.leads) <= self.max_channels
            and self.min_rate_hz <= recording.rate_hz <= self.max_rate_hz
            and recording.length <= self.max_samples
        )


WAVEFORM_ROOT = "1.2.840.10008.5.1.4.1.1.9."
KEY_OBJECT_SELECTION = "1.2.840.10008.5.1.4.1.1.88.59"
ENCAPSULATED_PDF = "1.2.840.10008.5.1.4.1.1.104.1"
TWELVE_LEAD = StorageClass(WAVEFORM_ROOT + "1.1", "ECG", "12-lead ECG", 13, 200, 1000, 16384)
GENERAL_ECG = StorageClass(WAVEFORM_ROOT + "1.2", "ECG", "ECG", 24, 200, 1000)
AMBULATORY_ECG = StorageClass(WAVEFORM_ROOT + "1.3", "ECG", "ECG", 12, 50, 1000)
GENERAL_AUDIO = StorageClass(WAVEFORM_ROOT + "4.2", "AU", "Breath sounds", 2, max_rate_hz=44100)
SCALP_EEG = StorageClass(WAVEFORM_ROOT + "7.1", "EEG", "EEG", 64)

_STANDARD_LEADS = {f"2:{term}" for term in (1, 2, 61, 62, 63, 64, 3, 4, 5, 6, 7, 8)}


def sop_class_for(recording: Recording) -> str:
    """The SOP class UID under which a recording is written."""
    return storage_class_for(recording).uid


def storage_class_for(recording: Recording) -> StorageClass:
    if recording.kind != "ecg":
        return GENERAL_AUDIO if recording.kind == "breath" else SCALP_EEG
    codes = {lead_code(lead.name, "ecg").value for lead in recording.leads}
    if codes >= _STANDARD_LEADS and TWELVE_LEAD.fits(recording):
        return TWELVE_LEAD
    slow_or_long = recording.rate_hz < GENERAL_ECG.min_rate_hz or recording.duration_s > HOLTER_S
    if slow_or_long and len(recording.leads) <= AMBULATORY_ECG.max_channels:
        return AMBULATORY_ECG
    return GENERAL_ECG


def conform(recording: Recording, limits: StorageClass) -> Recording:
    """The recording itself if the class can hold it, else the nearest one that it can."""
    shown = recording
    if len(shown.leads) > (count := limits.max_channels):
        gaps = tuple(gap for gap in shown.gaps if (gap.lead or 0) < count)
        shown = replace(shown, samples=shown.samples[:count], leads=shown.leads[:count], gaps=gaps)
    if shown.samples.min() < INT16.min or shown.samples.max() > INT16.max:
        shown = _narrowed(shown)
    if shown.rate_hz > limits.max_rate_hz:
        return _slowed(shown, math.ceil(shown.rate_hz / limits.max_rate_hz))
    if shown.rate_hz < limits.min_rate_hz:
        return _hastened(shown, math.ceil(limits.min_rate_hz / shown.rate_hz))
    return shown


def _narrowed(recording: Recording) -> Recording:
    """Each lead centred on zero and divided until it fits 16 bits."""
    samples = np.zeros(recording.samples.shape, np.int16)
    leads = []
    for index, lead in enumerate(recording.leads):
        measured = ~recording.missing(index)
        row = recording.samples[index][measured]
        low, high = (int(row.min()), int(row.max())) if row.size else (0, 0)
        centre = 0 if low <= 0 <= high else (low + high) // 2
        step = max(1, math.ceil(max(high - centre, centre - low) / INT16.max))
        samples[index, measured] = np.rint((row - centre) / step)
        gain = lead.gain and lead.gain / step
        leads.append(replace(lead, gain=gain, baseline=(lead.baseline - centre) / step))
    return replace(recording, samples=samples, leads=tuple(leads))


def _slowed(recording: Recording, factor: int) -> Recording:
    """The mean of each `factor` samples: unlike a longer filter, it leaves no mark at the ends."""
    starts = np.arange(0, recording.length, factor)
    sums = np.add.reduceat(recording.samples, starts, axis=1, dtype=np.int64)
    samples = np.rint(sums / np.diff(starts, append=recording.length)).astype(np.int16)
    gaps = tuple(
        Gap(gap.start // factor, math.ceil(gap.stop / factor), gap.reason, gap.lead)
        for gap in recording.gaps
    )
    return replace(recording, samples=samples, rate_hz=recording.rate_hz / factor, gaps=gaps)


def _hastened(recording: Recording, factor: int) -> Recording:
    """Each sample held `factor` times, so that no value is invented."""
    gaps = tuple(
        replace(gap, start=gap.start * factor, stop=gap.stop * factor) for gap in recording.gaps
    )
    samples = np.repeat(recording.samples, factor, axis=1)
    return replace(recording, samples=samples, rate_hz=recording.rate_hz * factor, gaps=gaps)
