"""A recording to continuous EDF+ or BDF+, which every EDF program opens."""

from collections.abc import Sequence
from decimal import Decimal
from pathlib import Path

import numpy as np

from leadwire.codecs.files.blocks import Progress, bits_needed, blocks, pack
from leadwire.codecs.files.edf import identity
from leadwire.codecs.files.edf.annotations import PADDING, Event, events_of
from leadwire.codecs.files.edf.header import Channel, Header, encode
from leadwire.codecs.files.edf.scaling import channel_for, error_in_counts, rate_of, record_for
from leadwire.codecs.recording import Recording
from leadwire.dsp.errors import FormatError
from leadwire.dsp.findings import Findings

UNSEEN_COUNTS = 1e-3  # an error of scale that is not worth a word


def write(
    recording: Recording, path: Path, findings: Findings | None, progress: Progress
) -> list[str]:
    bits, family = (24, "BDF") if path.suffix.lower() == ".bdf" else (16, "EDF")
    if (needed := bits_needed(recording)) > bits:
        wider = ".bdf or .hea" if needed == 24 else ".hea"
        raise FormatError(f"the samples need more than the {bits} bits of {family}; write {wider}")
    frame_bytes = len(recording.leads) * bits // 8
    width, record_s = record_for(recording.rate_hz, recording.length, frame_bytes)
    records, padding = -(-recording.length // width), -recording.length % width
    channels = [
        channel_for(lead, int(row.min()), int(row.max()), bits, width)
        for lead, row in zip(recording.leads, recording.samples, strict=True)
    ]
    lists = _annotation_lists(recording, findings, records, record_s, padding)
    list_samples = -(-max(map(len, lists)) // (bits // 8))
    limits = (str(-(2 ** (bits - 1))), str(2 ** (bits - 1) - 1))
    listing = Channel(f"{family} Annotations", "", "", "-1", "1", *limits, "", str(list_samples))
    patient, start = identity.patient_field(recording.patient), identity.start_fields(recording)
    header = Header(bits, patient, *start, f"{family}+C", records, record_s, (*channels, listing))
    _write_records(recording, header, lists, path, progress)
    return _not_kept(recording, findings, header, padding)


def _annotation_lists(
    recording: Recording, findings: Findings | None, records: int, record_s: str, padding: int
) -> list[bytes]:
    """Every record is as large as the fullest, so events are dealt out evenly and not by time."""
    microseconds = recording.start.microsecond if recording.start else 0
    offset, step = Decimal(microseconds) / 10**6, Decimal(record_s)
    events = events_of(recording, findings, float(offset))
    if padding:
        events.append(Event(float(offset) + recording.duration_s, None, PADDING))
    lists = [f"+{offset + record * step:f}\x14\x14\0".encode() for record in range(records)]
    for at, event in enumerate(events):
        lists[at * records // len(events)] += event.encode()
    return lists


def _write_records(
    recording: Recording, header: Header, lists: Sequence[bytes], path: Path, progress: Progress
) -> None:
    *channels, listing = header.channels
    width, list_bytes = channels[0].width, listing.width * header.bits // 8
    floors = np.array([[int(channel.digital_min)] for channel in channels], np.int32)
    with path.open("wb") as file:
        file.write(encode(header))
        for start, samples, missing in blocks(recording, progress, width):
            values = np.where(missing, floors, samples)
            values = np.pad(values, ((0, 0), (0, -values.shape[1] % width)), "edge")
            by_record = values.reshape(len(channels), -1, width).swapaxes(0, 1)
            data = np.frombuffer(pack(by_record, header.bits), np.uint8).reshape(len(by_record), -1)
            texts = lists[start // width : start // width + len(data)]
            notes = np.array(texts, f"S{list_bytes}").view(np.uint8).reshape(len(data), -1)
            file.write(np.hstack([data, notes]).tobytes())


def _not_kept(
    recording: Recording, findings: Findings | None, header: Header, padding: int
) -> list[str]:
    pairs = list(zip(recording.leads, header.channels, strict=False))
    error = max(error_in_counts(lead, channel) for lead, channel in pairs)
    rate_hz = rate_of(header.channels[0].width, header.record_s)
    elsewhere = "for programs other than leadwire"
    losses = {
        f"the length, {elsewhere}: {padding} annotated samples fill the last data record": padding,
        f"the gaps, {elsewhere}: they are annotated and hold the lowest value": recording.gaps,
        f"the gain, {elsewhere}: values are off by up to {error:.2g} counts": error > UNSEEN_COUNTS,
        f"the exact rate, {elsewhere}: {rate_hz!r} Hz": rate_hz != recording.rate_hz,
        "lead names and units in full: EDF takes 16 and 8 ASCII characters": any(
            lead.name != channel.label or (lead.gain is not None and lead.unit != channel.unit)
            for lead, channel in pairs
        ),
        "the patient's details in full: EDF takes 80 ASCII characters, and a sex of M or F": (
            identity.parse_patient(header.patient, plus=True) != recording.patient
        ),
        "the beats and measurements among the findings": findings and findings.beats,
    }
    return [loss for loss in losses if losses[loss]]
