"""DICOM waveform objects: ECG, EEG and audio, written and read without loss."""

from leadwire.codecs.dicom.identity import Identity, derive_uid
from leadwire.codecs.dicom.reader import Waveform, read_waveform
from leadwire.codecs.dicom.storage_classes import sop_class_for
from leadwire.codecs.dicom.writer import write_waveform

__all__ = ["Identity", "Waveform", "derive_uid", "read_waveform", "sop_class_for", "write_waveform"]
