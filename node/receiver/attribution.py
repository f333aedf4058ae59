"""When signal was really acquired, and so who was wearing the device. Nothing here does I/O."""

from collections.abc import Callable, Iterable, Sequence
from datetime import datetime

from leadwire.codecs.recording import SEGMENT_S
from leadwire.codecs.wire.layers import LONGEST_S, Dated
from leadwire.codecs.wire.messages import Flags, Sending
from leadwire.node.store.devices import Assignment
from leadwire.node.store.intake import Wearer
from leadwire.node.store.streams import Stream, Stretch
from leadwire.transport.dating import STEPPED_S, Offset

LIKELY_DELAY_S = 30.0  # a smaller disagreement is put down to the link, a larger to the clock
OVERLAP_S = 3.0  # of two streams; less is within what their dates can be wrong by
CLONED = (
    "two edges are sending as this device, perhaps from a copied SD card. Stop the one that is "
    "not at this bed, and start it with an empty --state folder and a code from `leadwire invite`"
)


def date_unmeasured(
    stream: Stream,
    sending: Sending,
    own_end_s: float,
    received_at: datetime,
    paired_at: datetime | None,
    history: Callable[[], Sequence[Assignment]],
) -> Dated:
    """Date a segment from an edge that has not measured our clock, and learn from it.

    There a steady delay looks just like a wrong clock. So the smallest delay seen in the stream
    gives one date, and the edge's own clock gives the other. If that one is impossible, the signal
    may be of anyone who has worn the device, until a receipt is seen to have made the round trip.
    """
    flags, received_s = sending.segment.flags, received_at.timestamp()
    by_age_s, paired_s = received_s - sending.age_s, paired_at.timestamp() if paired_at else 0.0
    number = sending.segment.name.number
    if Flags.LIVE in flags and not sending.age_in_doubt:
        own_sent_s = own_end_s + sending.age_s
        # With nothing unsettled, the edge had our receipt for the last segment when it sent this.
        answered = stream.newest_segment is not None and stream.newest_segment < number
        after_s = stream.heard_at.timestamp() if answered and not sending.backlog else paired_s
        new = Offset(min(after_s, received_s) - own_sent_s, received_s - own_sent_s, own_sent_s)
        stream.offset = (stream.offset and stream.offset.meet(new)) or new
    stream.heard_at, stream.newest_segment = received_at, max(stream.newest_segment or 0, number)
    if Flags.LIVE in flags and stream.offset:
        offset = stream.offset
        latest_s = min(own_end_s + offset.high_s, received_s)
        if Flags.EDGE_CLOCK not in flags:
            return Dated(latest_s, latest_s, latest_s)
        if offset.low_s - STEPPED_S <= 0 <= offset.high_s + STEPPED_S:
            at_s = own_end_s if offset.high_s < LIKELY_DELAY_S else latest_s
            return Dated(at_s, min(own_end_s, latest_s), latest_s)
        first_worn_s = min((each.since_s for each in history()), default=latest_s)
        return Dated(latest_s, min(max(own_end_s + offset.low_s, first_worn_s), latest_s), latest_s)
    if not sending.age_in_doubt:
        return Dated(by_age_s, by_age_s, by_age_s)
    if Flags.EDGE_CLOCK not in flags:
        return Dated(by_age_s, by_age_s - LONGEST_S, received_s)
    agree = abs(by_age_s - own_end_s) < LIKELY_DELAY_S
    return Dated(own_end_s if agree else by_age_s, *sorted((own_end_s, by_age_s)))


def wearer_of(
    history: Sequence[Assignment],
    end: Dated,
    duration_s: float,
    stated_id: str,
    cloned: Stretch | None = None,
) -> Wearer:
    """Whose signal this is, if every date that it can have gives the same answer.

    A change of wearer is itself only known to within a segment, so that much is allowed for.
    """
    slack_s = max(SEGMENT_S, duration_s)
    first_s, last_s = end.earliest_s - duration_s + slack_s, end.latest_s - slack_s
    if first_s >= last_s:
        first_s = last_s = min(max(end.at_s - duration_s, last_s), first_s)
    changes = [each.since_s for each in history if first_s < each.since_s <= last_s]
    possible = [in_force(history, at_s) for at_s in (first_s, *sorted(changes))]
    latest = possible[-1]
    patients = dict.fromkeys(each.patient_id if each.id else stated_id for each in possible)
    if cloned and end.latest_s > cloned[0] and latest.since_s <= cloned[1]:
        named = f" It names patient {stated_id}" if stated_id else ""
        return Wearer.in_doubt(latest.id, f"{CLONED}.{named}".removesuffix("."))
    if len(patients) > 1:
        either = " or ".join(patient_id or "nobody" for patient_id in patients)
        why = "the edge's clock or the link's delay leaves its time in doubt"
        return Wearer.in_doubt(latest.id, f"{why}, so this may be of {either}")
    chosen = in_force(history, min(max(end.at_s - duration_s, first_s), last_s))
    return Wearer(chosen.id, chosen.patient_id)


def in_force(history: Sequence[Assignment], at_s: float) -> Assignment:
    """The last word holds, even if it is backdated."""
    return next((each for each in reversed(history) if each.since_s <= at_s), Assignment())


def note_live(
    stream: Stream, others: Iterable[Stream], end: Dated, duration_s: float
) -> list[Stream]:
    """Take live signal of a stream. Returns the others that were live at the same time."""
    start_s, end_s = end.latest_s - duration_s, end.earliest_s
    known = stream.live or (start_s, end_s)
    live = stream.live = min(known[0], start_s), max(known[1], end_s)
    twins = []
    for other in others:
        if other is stream or other.live is None:
            continue
        both = max(live[0], other.live[0]), min(live[1], other.live[1])
        if both[1] - both[0] > OVERLAP_S and not all(
            _covers(x.cloned, both) for x in (stream, other)
        ):
            for each in (stream, other):
                before = each.cloned or both
                each.cloned = min(before[0], both[0]), max(before[1], both[1])
            twins.append(other)
    return twins


def _covers(outer: Stretch | None, inner: Stretch) -> bool:
    return outer is not None and outer[0] <= inner[0] and inner[1] <= outer[1]
