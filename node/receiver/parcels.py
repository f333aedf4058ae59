"""Reading opened frames. This is the costly part, so it runs outside any transaction."""

from dataclasses import dataclass, field

from leadwire.codecs.dicom.series import read_in_series
from leadwire.codecs.hl7.oru import read_findings
from leadwire.codecs.recording import Recording
from leadwire.codecs.wire.bundle import MAX_SAMPLE_BYTES, open_bundle, split_bundle
from leadwire.codecs.wire.envelope import MAX_FRAME_BYTES, Kind
from leadwire.codecs.wire.layers import Slice, Up, greeted
from leadwire.codecs.wire.messages import Segment, Sending, decode_spans
from leadwire.codecs.wire.preview import unpack_preview
from leadwire.dsp.arrays import Integers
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
    original: bytes = b""  # the bundle, less `packed`
    packed: bytes = b""  # its samples, if they are the recording's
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
        dicom, hl7, lifted = open_bundle(segment.bundle)
        recording, filter_choice = read_in_series(dicom, MAX_SAMPLE_BYTES)
        reported = read_findings(hl7)
        if segment.first_sample > MAX_FIRST_SAMPLE or len(reported.episodes) > MAX_EPISODES:
            raise FormatError("its position or its number of episodes is absurd")
    except Exception as error:  # whatever a device sends, the others must still be served
        return Contents(segment, fault=reason_for(error))
    kept = split_bundle(segment.bundle) if _holds(lifted, recording) else (segment.bundle, b"")
    return Contents(segment, recording, filter_choice, reported, *kept)


def _holds(lifted: Integers, recording: Recording) -> bool:
    """Whether a bundle's samples are the recording's, gaps apart, and not a stand-in for them."""
    if (lifted.shape, lifted.dtype) != (recording.samples.shape, recording.samples.dtype):
        return False
    for gap in recording.gaps:
        lifted[slice(None) if gap.lead is None else gap.lead, gap.start : gap.stop] = 0
    return lifted.tobytes() == recording.samples.tobytes()


def reason_for(error: Exception) -> str:
    return str(error) if isinstance(error, FormatError) else f"it caused {type(error).__name__}"
