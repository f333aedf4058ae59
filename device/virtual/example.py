"""The ECG that a virtual board plays when it is given none."""

from dataclasses import replace

from leadwire.codecs import files
from leadwire.codecs.recording import Recording


def example_ecg() -> Recording:
    """Lead II of the ten seconds of real ECG that ship with pydicom."""
    from pydicom import examples

    twelve = files.read(examples.get_path("waveform"))
    return replace(twelve, samples=twelve.samples[1:2], leads=twelve.leads[1:2], annotations=())
