"""A recording as a DICOM file. The same input always gives the same bytes."""

from hashlib import sha256

import numpy as np

from leadwire.codecs.dicom.annotations import encode_annotations
from leadwire.codecs.dicom.channels import Band, encode_channel, holds_exactly
from leadwire.codecs.dicom.elements import Value, decimal, encode, file_header, fit
from leadwire.codecs.dicom.identity import IMPLEMENTATION_NAME, Identity, derive_uid
from leadwire.codecs.dicom.private import Exact, encode_exact, standard_id
from leadwire.codecs.dicom.storage_classes import INT16, StorageClass, conform, storage_class_for
from leadwire.codecs.packing import pack_samples
from leadwire.codecs.recording import Gap, Patient, Recording, gaps_in
from leadwire.codecs.timestamps import UNDATED, timestamp_parts
from leadwire.dsp.arrays import Integers
from leadwire.dsp.errors import FormatError, LeadwireError
from leadwire.dsp.findings import Findings

UTC_SYNCHRONIZATION = "1.2.840.10008.15.1.1"
NO_SERIAL_NUMBER = "UNKNOWN"


def write_waveform(
    recording: Recording,
    identity: Identity | None = None,
    *,
    findings: Findings | None = None,
    lead: int = 0,
    filter_choice: str = "",
) -> bytes:
    """A conforming waveform object from which `read_waveform` restores the recording exactly.

    `findings` are those of `lead`. Without an identity, the UIDs derive from the content.
    """
    if not recording.length:
        raise FormatError("a DICOM waveform needs at least one sample")
    storage_class = storage_class_for(recording)
    shown = conform(recording, storage_class)
    group, padded_gaps = _multiplex_group(shown, shown is recording, _band(filter_choice))
    annotations = encode_annotations(recording, shown, findings, lead)
    private = encode_exact(_exact(recording, shown, padded_gaps, filter_choice))
    identity = identity or _identity(recording, group, [*annotations, encode(private)])
    return file_header(storage_class.uid, identity.instance_uid) + encode(
        private,
        **patient_attributes(recording.patient),
        **_context(recording, identity, storage_class),
        WaveformAnnotationSequence=annotations or None,
        WaveformSequence=[group],
    )


def patient_attributes(patient: Patient) -> dict[str, str]:
    return {
        "PatientName": fit(patient.name, "PN"),
        "PatientID": standard_id(patient.id),
        "PatientBirthDate": str(patient.birth_date or "").replace("-", ""),
        "PatientSex": patient.sex,
    }


def _context(
    recording: Recording, identity: Identity, storage_class: StorageClass
) -> dict[str, Value]:
    """The modules that say what the object is, and when and by what it was made."""
    start = recording.start or UNDATED
    day, clock, zone = timestamp_parts(start)
    study_start = identity.study_start or recording.start
    study_day, study_clock, _ = (
        timestamp_parts(study_start.astimezone(start.tzinfo)) if study_start else ("", "", "")
    )
    audio = recording.kind == "breath"  # the one class here that requires Synchronization
    return {
        "SpecificCharacterSet": "ISO_IR 192",
        "SOPClassUID": storage_class.uid,
        "SOPInstanceUID": identity.instance_uid,
        "TimezoneOffsetFromUTC": zone,
        "StudyInstanceUID": identity.study_uid,
        "StudyDate": study_day,
        "StudyTime": study_clock,
        "StudyID": "1",
        "AccessionNumber": identity.accession,
        "ReferringPhysicianName": "",
        "Modality": storage_class.modality,
        "SeriesInstanceUID": identity.series_uid,
        "SeriesNumber": identity.series_number,
        "SeriesDescription": storage_class.description,
        "Manufacturer": "leadwire",
        "ManufacturerModelName": "leadwire",
        "DeviceSerialNumber": identity.device or NO_SERIAL_NUMBER,
        "SoftwareVersions": IMPLEMENTATION_NAME,
        "SynchronizationFrameOfReferenceUID": UTC_SYNCHRONIZATION if audio else None,
        "SynchronizationTrigger": "NO TRIGGER" if audio else None,
        "AcquisitionTimeSynchronized": "N" if audio else None,
        "InstanceNumber": identity.instance_number,
        "ContentDate": day,
        "ContentTime": clock,
        "AcquisitionDateTime": day + clock + zone,
        "AcquisitionContextSequence": b"",
    }


def _multiplex_group(
    shown: Recording, original: bool, band: Band | None
) -> tuple[bytes, tuple[Gap, ...]]:
    """The item of the Waveform Sequence, and the gaps that its padding alone describes."""
    samples, padding = shown.samples.astype("<i2", copy=False), None
    padded_gaps: tuple[Gap, ...] = ()
    if shown.gaps and (padding := _unused_value(samples)) is not None:
        missing = np.array([shown.missing(lead) for lead in range(len(shown.leads))])
        samples = np.where(missing, np.int16(padding), samples).astype("<i2", copy=False)
        padded_gaps = gaps_in(missing)
    group = encode(
        WaveformOriginality="ORIGINAL" if original else "DERIVED",
        NumberOfWaveformChannels=len(shown.leads),
        NumberOfWaveformSamples=shown.length,
        SamplingFrequency=float(shown.rate_hz),
        MultiplexGroupLabel="RHYTHM" if shown.kind == "ecg" else None,
        ChannelDefinitionSequence=[encode_channel(lead, shown.kind, band) for lead in shown.leads],
        WaveformBitsAllocated=16,
        WaveformSampleInterpretation="SS",
        WaveformPaddingValue=padding and padding.to_bytes(2, "little", signed=True),
        WaveformData=samples.T.tobytes(),
    )
    return group, padded_gaps


def _unused_value(samples: Integers) -> int | None:
    """The lowest value that no sample has. Loud audio may leave none."""
    if samples.min() > INT16.min:
        return int(INT16.min)
    unused = np.setdiff1d(np.arange(INT16.min, INT16.max + 1), np.append(samples, 0))
    return int(unused[0]) if unused.size else None


def _exact(
    recording: Recording, shown: Recording, padded_gaps: tuple[Gap, ...], filter_choice: str
) -> Exact:
    stand_in = shown is not recording
    rate_hz, patient = recording.rate_hz, recording.patient
    return Exact(
        filter_choice,
        pack_samples(recording.samples) if stand_in else None,
        rate_hz if stand_in or float(decimal(rate_hz)) != rate_hz else None,
        recording.leads if stand_in or not all(map(holds_exactly, recording.leads)) else None,
        recording.gaps if stand_in or padded_gaps != recording.gaps else None,
        recording.annotations,
        patient.id if standard_id(patient.id) != patient.id else None,
        patient.name if fit(patient.name, "PN") != patient.name else None,
        recording.start is None,
    )


def _band(filter_choice: str) -> Band | None:
    if not filter_choice:
        return None
    from leadwire.dsp.filters import FilterChoice

    try:
        choice = FilterChoice.decode(filter_choice)
    except LeadwireError:  # from a newer edge: it is still carried, in the private block
        return None
    return Band(choice.low_hz, choice.high_hz, choice.notch_hz)


def _identity(recording: Recording, group: bytes, the_rest: list[bytes]) -> Identity:
    signal = (sha256(group).hexdigest(), repr(recording.patient), str(recording.start))
    return Identity(
        derive_uid("study", *signal),
        derive_uid("series", *signal),
        derive_uid("instance", *signal, sha256(b"".join(the_rest)).hexdigest()),
    )
