"""The recording in a DICOM waveform object, ours or a cart's."""

from dataclasses import dataclass, replace
from datetime import UTC, tzinfo

import numpy as np
from pydicom.dataset import Dataset
from pydicom.uid import UID

from leadwire.codecs.dicom import datasets, groups
from leadwire.codecs.dicom.annotations import read_annotations, read_reading
from leadwire.codecs.dicom.channels import read_channel
from leadwire.codecs.dicom.datasets import number, text
from leadwire.codecs.dicom.identity import Identity
from leadwire.codecs.dicom.private import Exact, exact_patient, read_exact, shifted
from leadwire.codecs.dicom.storage_classes import WAVEFORM_ROOT
from leadwire.codecs.dicom.writer import NO_SERIAL_NUMBER
from leadwire.codecs.packing import unpack_samples
from leadwire.codecs.recording import MAX_GAPS, Kind, Recording, gaps_in
from leadwire.dsp.arrays import Integers, Mask, spans
from leadwire.dsp.errors import FormatError

KINDS: dict[str, Kind] = {
    "ECG": "ecg", "HD": "ecg", "EPS": "ecg", "": "ecg", "EEG": "eeg", "AU": "breath",
}  # fmt: skip
ECG_ROOT = WAVEFORM_ROOT + "1."
# Sample interpretation -> the type as stored, and a signed one that holds it.
SAMPLE_TYPES = {
    "SB": ("i1", "i2"),
    "UB": ("u1", "i2"),
    "SS": ("i2", "i2"),
    "US": ("u2", "i4"),
    "SL": ("i4", "i4"),
    "UL": ("u4", "i8"),
    "SV": ("i8", "i8"),
}
ZERO_RUN_S = 0.2  # summed over the channels; a live signal does not rest at exactly 0 for so long
# Packed samples may unpack to the larger of these: a size, and a multiple of the whole file's.
MIN_UNPACKED_BYTES, MAX_GROWTH = 32 * 2**20, 100


@dataclass(frozen=True)
class Waveform:
    recording: Recording
    identity: Identity
    sop_class_uid: str
    filter_choice: str = ""


def read_waveform(data: bytes, *, zone: tzinfo = UTC, limit_bytes: int | None = None) -> Waveform:
    """The rhythm of a waveform object. Times without a zone are taken to be in `zone`.

    `limit_bytes` caps what samples packed beside the standard ones may unpack to.
    """
    limit_bytes = limit_bytes or max(MIN_UNPACKED_BYTES, MAX_GROWTH * len(data))
    dataset = datasets.parse_body(data)
    with datasets.refusing_damage():
        sop_class_uid = text(dataset, "SOPClassUID")
        if not dataset.get("WaveformSequence"):
            name = UID(sop_class_uid).name[:64] or "of no known class"
            raise FormatError(f"the DICOM object ({name}) holds no waveform, or is cut short")
        exact = read_exact(dataset)
        identity = datasets.read_identity(dataset, zone)
        if exact and identity.device == NO_SERIAL_NUMBER:
            identity = replace(identity, device="")
        recording = _recording(dataset, exact, zone, limit_bytes)
        return Waveform(recording, identity, sop_class_uid, exact.filter_choice if exact else "")


def _recording(dataset: Dataset, exact: Exact | None, zone: tzinfo, limit_bytes: int) -> Recording:
    kind, items = _kind(dataset), dataset.WaveformSequence
    if exact is None:
        parts = {
            index: (groups.offset(items[index]), _foreign(dataset, index, kind, zone))
            for index in groups.rhythm_groups(items)
        }
        return replace(groups.combined(parts), reading=read_reading(dataset))
    shown = _group(dataset, 0, kind, zone, trust_labels=True)
    recording = Recording(
        unpack_samples(packed, limit_bytes) if (packed := exact.packed_samples) else shown.samples,
        exact.rate_hz or shown.rate_hz,
        exact.leads or shown.leads,
        None if exact.undated else shown.start,
        exact_patient(shown.patient, exact),
        exact.gaps or shown.gaps,
        kind,
        exact.annotations,
        exact.reading,
    )
    return shifted(recording, exact.offsets) if exact.offsets else recording


def _kind(dataset: Dataset) -> Kind:
    """By the modality, or by the class where a converter has left that at OT or misspelt it."""
    modality = text(dataset, "Modality")
    if kind := KINDS.get(modality.upper()):
        return kind
    if text(dataset, "SOPClassUID").startswith(ECG_ROOT):
        return "ecg"
    raise FormatError(f"the waveform is of modality {modality[:16]!r}, not ECG, EEG or audio")


def _foreign(dataset: Dataset, index: int, kind: Kind, zone: tzinfo) -> Recording:
    recording = _group(dataset, index, kind, zone, trust_labels=False)
    return replace(recording, annotations=read_annotations(dataset, index, recording))


def _group(
    dataset: Dataset, index: int, kind: Kind, zone: tzinfo, *, trust_labels: bool
) -> Recording:
    group = dataset.WaveformSequence[index]
    rate_hz = number(group, "SamplingFrequency") or 0.0
    samples, missing = _samples(group, rate_hz)
    leads = tuple(
        read_channel(channel, position, trust_label=trust_labels)
        for position, channel in enumerate(group.get("ChannelDefinitionSequence") or ())
    )
    gaps = () if missing is None else gaps_in(missing)
    start = datasets.read_start(dataset, zone)
    start = start and start + groups.offset(group)
    return Recording(samples, rate_hz, leads, start, datasets.read_patient(dataset), gaps, kind)


def _samples(group: Dataset, rate_hz: float) -> tuple[Integers, Mask | None]:
    """One row a channel, with zeros where the mask says that the samples are padding."""
    interpretation = text(group, "WaveformSampleInterpretation")
    if interpretation not in SAMPLE_TYPES:
        raise FormatError(f"waveform samples of type {interpretation[:16]!r} cannot be read")
    stored_as, held_as = SAMPLE_TYPES[interpretation]
    stored = np.dtype("<" + stored_as)
    channels, length = int(group.NumberOfWaveformChannels), int(group.NumberOfWaveformSamples)
    data = group.get("WaveformData") or b""
    if group.get("WaveformBitsAllocated") != stored.itemsize * 8:
        raise FormatError(f"Waveform Bits Allocated does not match samples of {interpretation}")
    if not 0 < channels * length * stored.itemsize <= len(data):
        raise FormatError(
            f"the waveform should hold {length} samples on {channels} channels but has "
            f"{len(data)} bytes; the file is empty or cut short"
        )
    interleaved = np.frombuffer(data, stored, channels * length).reshape(length, channels)
    samples = interleaved.T.astype(held_as, order="C")
    padding = group.get("WaveformPaddingValue")
    if not isinstance(padding, bytes) or len(padding) < stored.itemsize:
        return samples, None
    missing = samples == (value := np.frombuffer(padding, stored, 1)[0])
    if np.count_nonzero(missing[:, 1:] > missing[:, :-1]) > MAX_GAPS and value != 0:
        raise FormatError("the waveform is mostly padding, in too many pieces to be a recording")
    if value == 0:
        missing = _zero_runs(missing, rate_hz)
    samples[missing] = 0
    return samples, missing


def _zero_runs(zero: Mask, rate_hz: float) -> Mask:
    """Some writers declare 0 as padding and store real zeros too: believe only a run on all."""
    runs = spans(np.asarray(zero.all(axis=0)))
    long_enough = runs[:, 1] - runs[:, 0] >= max(2, ZERO_RUN_S * rate_hz / len(zero))
    missing = np.zeros_like(zero)
    for start, stop in runs[long_enough][:MAX_GAPS]:
        missing[:, start:stop] = True
    return missing
