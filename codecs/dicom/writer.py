"""A recording as a DICOM file. The same input always gives the same bytes."""

from collections.abc import Sequence
from dataclasses import replace
from hashlib import sha256
from itertools import pairwise

import numpy as np

from leadwire.codecs.dicom.annotations import encode_annotations
from leadwire.codecs.dicom.channels import encode_channel, holds_exactly
from leadwire.codecs.dicom.elements import (
    Piece,
    Unjoined,
    Value,
    coded,
    decimal,
    encode,
    file_header,
    fit,
    unjoined,
)
from leadwire.codecs.dicom.identity import IMPLEMENTATION_NAME, Identity, derive_uid
from leadwire.codecs.dicom.private import Exact, encode_exact, shifted, standard_id
from leadwire.codecs.dicom.storage_classes import INT16, StorageClass, conform, storage_class_for
from leadwire.codecs.identifier import Authority
from leadwire.codecs.nomenclature import Code
from leadwire.codecs.packing import pack_samples
from leadwire.codecs.recording import Gap, Patient, Recording
from leadwire.codecs.timestamps import UNDATED, timestamp_parts
from leadwire.dsp.errors import FormatError
from leadwire.dsp.findings import Findings

UTC_SYNCHRONIZATION = "1.2.840.10008.15.1.1"
NO_SERIAL_NUMBER = "UNKNOWN"
_BASIC_PROFILE = Code("113100", "DCM", "Basic Application Confidentiality Profile")
_DEIDENTIFIED: dict[str, Value] = {
    "PatientIdentityRemoved": "YES",
    "DeidentificationMethod": _BASIC_PROFILE.meaning,
    "DeidentificationMethodCodeSequence": coded(_BASIC_PROFILE),
    "LongitudinalTemporalInformationModified": "REMOVED",
}


def write_waveform(
    recording: Recording,
    identity: Identity | None = None,
    *,
    findings: Findings | None = None,
    lead: int = 0,
    filter_choice: str = "",
    for_viewers: bool = True,
) -> bytes:
    """A conforming waveform object from which `read_waveform` restores the recording exactly.

    `findings` are those of `lead`. Without an identity, the UIDs derive from the content.
    An edge's segments are not `for_viewers`: receivers of any age must read the same counts.
    """
    return b"".join(
        waveform_pieces(recording, identity, findings, lead, filter_choice, for_viewers)
    )


def waveform_pieces(
    recording: Recording,
    identity: Identity | None = None,
    findings: Findings | None = None,
    lead: int = 0,
    filter_choice: str = "",
    for_viewers: bool = True,
) -> list[Piece]:
    """What `write_waveform` joins, for writing a long recording without another copy of it."""
    if not recording.length:
        raise FormatError("a DICOM waveform needs at least one sample")
    storage_class = storage_class_for(recording)
    recording, offsets = _centred(recording) if for_viewers else (recording, ())
    shown = conform(recording, storage_class)
    padding = _unused_value(shown) if shown.gaps else None
    group = _multiplex_group(shown, shown is recording, padding)
    annotations = encode_annotations(recording, shown, findings, lead, for_viewers)
    exact = replace(_exact(recording, shown, padding, filter_choice), offsets=offsets)
    private = [] if recording.deidentified else encode_exact(exact)
    identity = identity or _identity(recording, group, [*annotations, *unjoined(private).pieces])
    body = unjoined(
        private,
        **patient_module(recording.patient),
        **issuer_attributes(identity.issuer),
        **(_DEIDENTIFIED if recording.deidentified else {}),
        **_context(recording, identity, storage_class),
        WaveformAnnotationSequence=annotations or None,
        WaveformSequence=group,
    )
    return [file_header(storage_class.uid, identity.instance_uid), *body.pieces]


def patient_module(patient: Patient) -> dict[str, str]:
    return {
        "PatientName": fit(patient.name, "PN"),
        "PatientID": standard_id(patient.id),
        "PatientBirthDate": str(patient.birth_date or "").replace("-", ""),
        "PatientSex": patient.sex,
    }


def issuer_attributes(issuer: Authority) -> dict[str, Value]:
    universal = {
        "UniversalEntityID": issuer.universal_id,
        "UniversalEntityIDType": issuer.universal_type or "ISO",
    }
    return {
        "IssuerOfPatientID": issuer.name or None,
        "IssuerOfPatientIDQualifiersSequence": [encode(**universal)]
        if issuer.universal_id
        else None,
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


def _multiplex_group(shown: Recording, original: bool, padding: int | None) -> Unjoined:
    interleaved = np.array(shown.samples.T, "<i2", order="C")
    for gap in shown.gaps:
        interleaved[gap.start : gap.stop, slice(None) if gap.lead is None else gap.lead] = (
            padding or 0
        )
    return unjoined(
        WaveformOriginality="ORIGINAL" if original else "DERIVED",
        NumberOfWaveformChannels=len(shown.leads),
        NumberOfWaveformSamples=shown.length,
        SamplingFrequency=float(shown.rate_hz),
        MultiplexGroupLabel="RHYTHM" if shown.kind == "ecg" else None,
        ChannelDefinitionSequence=[encode_channel(lead, shown.kind) for lead in shown.leads],
        WaveformBitsAllocated=16,
        WaveformSampleInterpretation="SS",
        WaveformPaddingValue=padding and padding.to_bytes(2, "little", signed=True),
        WaveformData=interleaved.data.cast("B"),
    )


def _centred(recording: Recording) -> tuple[Recording, tuple[int, ...]]:
    """The recording with zero volts at 0, since viewers ignore a baseline, and what was taken off.

    It stays as it is where that could not be undone exactly, or would leave 16 bits.
    """
    offsets = tuple(round(lead.baseline) if lead.gain else 0 for lead in recording.leads)
    if recording.deidentified:  # it has no private block to restore them from
        return recording, ()
    if not any(offsets) or max(map(abs, offsets)) > INT16.max:
        return recording, ()
    low, high = (
        int(recording.samples.min()) - max(offsets),
        int(recording.samples.max()) - min(offsets),
    )
    if low < INT16.min or high > INT16.max:
        return recording, ()
    centred = shifted(recording, [-offset for offset in offsets])
    restored = shifted(centred.cut(0, 0), offsets)
    return (centred, offsets) if restored.leads == recording.leads else (recording, ())


def _unused_value(shown: Recording) -> int | None:
    """A value that no sample has: if possible just below them all, for viewers that draw it."""
    measured = (row[~shown.missing(at)] for at, row in enumerate(shown.samples))
    lowest = min((int(row.min()) for row in measured if row.size), default=0)
    if lowest > INT16.min:
        return lowest - 1 or -1  # a reader may not believe that 0 is padding
    unused = np.setdiff1d(np.arange(INT16.min, INT16.max + 1), np.append(shown.samples, 0))
    return int(unused[0]) if unused.size else None  # loud audio may leave none


def _exact(
    recording: Recording, shown: Recording, padding: int | None, filter_choice: str
) -> Exact:
    stand_in = shown is not recording
    rate_hz, patient = recording.rate_hz, recording.patient
    return Exact(
        filter_choice,
        pack_samples(recording.samples) if stand_in else None,
        rate_hz if stand_in or float(decimal(rate_hz)) != rate_hz else None,
        recording.leads if stand_in or not all(map(holds_exactly, recording.leads)) else None,
        recording.gaps
        if stand_in or not (padding and _padding_tells_all(recording.gaps))
        else None,
        recording.annotations,
        patient.id if standard_id(patient.id) != patient.id else None,
        patient.name if fit(patient.name, "PN") != patient.name else None,
        recording.start is None,
        recording.reading,
    )


def _padding_tells_all(gaps: tuple[Gap, ...]) -> bool:
    """Whether a reader would find these very gaps in the padding, which gives no reason."""
    apart = all(one.stop < other.start for one, other in pairwise(gaps))
    return apart and all(gap.reason == "lost" and gap.lead is None for gap in gaps)


def _identity(recording: Recording, group: Unjoined, the_rest: Sequence[Piece]) -> Identity:
    signal = (_digest(group.pieces), repr(recording.patient), str(recording.start))
    return Identity(
        derive_uid("study", *signal),
        derive_uid("series", *signal),
        derive_uid("instance", *signal, _digest(the_rest)),
    )


def _digest(pieces: Sequence[Piece]) -> str:
    digest = sha256()
    for piece in pieces:
        digest.update(piece)
    return digest.hexdigest()
