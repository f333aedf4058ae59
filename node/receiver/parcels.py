"""Reading opened frames. This is the costly part, so it runs outside any transaction."""

from dataclasses import dataclass, field

from leadwire.codecs import dicom, hl7
from leadwire.codecs.recording import Recording
from leadwire.codecs.wire.bundle import MAX_SAMPLE_BYTES, unpack_bundle
from leadwire.codecs.wire.envelope import MAX_FRAME_BYTES, Kind
from leadwire.codecs.wire.layers import Slice, Up, greeted
from leadwire.codecs.wire.messages import Segment, Sending, decode_spans
from leadwire.codecs.wire.preview import unpack_preview
from leadwire.dsp.errors import FormatError
from leadwire.dsp.findings import Findings
from leadwire.node.receiver.inbox import Frame

MAX_FIRST_SAMPLE = 2**48  # far beyond any real run, and far within a 64-bit column
MAX_EPISODES = 64


@dataclass(frozen=True)
class Contents:
    """A segment's DICOM and HL7, read as far as they could be."""

    segment: Segment
    recording: Recording | None = None
    filter_choice: str = ""
    reported: Findings = field(default_factory=Findings)
    fault: str = ""


@dataclass(frozen=True)
class Parcel:
    """One frame: a whole segment in the first release's form, layers, or a greeting."""

    frame: Frame
    sending: Sending | None = None
    up: Up | None = None
    answer_to: tuple[bytes, int] | None = None  # the stream and number of a frame that wants a Down
    contents: tuple[Contents | None, ...] = ()  # of `sending`, or of each slice that is whole


def unpack(frame: Frame) -> Parcel:
    if frame.kind == Kind.SEGMENT:
        sending = Sending.decode(frame.body)
        return Parcel(frame, sending, contents=(read_segment(sending.segment),))
    if frame.kind == Kind.INVENTORY:
        spans = decode_spans(frame.body)
        number = greeted(spans[0]) if spans else None
        return Parcel(frame, answer_to=None if number is None else (spans[0].stream, number))
    if frame.kind != Kind.UP:
        raise FormatError("an edge sends no frame of this kind")
    up = Up.decode(frame.nonce, frame.body)
    for preview in up.previews:
        unpack_preview(preview.packed)
    if any(not each.offset <= each.size <= MAX_FRAME_BYTES for each in up.slices):
        raise FormatError("a slice lies outside its segment")
    contents = tuple(
        read_whole(each, each.data) if each.offset == 0 and len(each.data) >= each.size else None
        for each in up.slices
    )
    return Parcel(frame, up=up, answer_to=(up.stream, up.number), contents=contents)


def read_whole(last: Slice, encoded: bytes) -> Contents:
    """The segment that slices have made up."""
    try:
        segment = Segment.decode(encoded)
        if segment.name == last.name:
            return read_segment(segment)
    except FormatError:
        pass
    return Contents(Segment.unreadable(last.name, encoded), fault="its slices make no segment")


def read_segment(segment: Segment) -> Contents:
    try:
        dicom_bytes, hl7_bytes = unpack_bundle(segment.bundle)
        waveform = dicom.read_waveform(dicom_bytes, limit_bytes=MAX_SAMPLE_BYTES)
        said = hl7.read_oru(hl7_bytes)
        if segment.first_sample > MAX_FIRST_SAMPLE or len(said.episodes) > MAX_EPISODES:
            raise FormatError("its position or its number of episodes is absurd")
    except Exception as error:  # whatever a device sends, the others must still be served
        return Contents(segment, fault=reason_for(error))
    reported = Findings((), said.episodes, said.measurements, said.notes)
    return Contents(segment, waveform.recording, waveform.filter_choice, reported)


def reason_for(error: Exception) -> str:
    return str(error) if isinstance(error, FormatError) else f"it caused {type(error).__name__}"
