"""The analysis of a recording, whatever its kind. Files, the receiver and the edge all use it."""

from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np

from leadwire.codecs.recording import Recording
from leadwire.dsp import ecg
from leadwire.dsp.arrays import Floats, Mask
from leadwire.dsp.errors import SignalError
from leadwire.dsp.findings import Findings
from leadwire.dsp.leads import ecg_channels

# Each ECG method's name stands for a detector and a delineator.
ECG_METHODS: dict[str, tuple[ecg.Detector, ecg.Delineator]] = {
    "default": ("default", "default"),
    "swt": ("swt", "default"),
    "cwt": ("default", "cwt"),
    "swt+cwt": ("swt", "cwt"),
}
DEFAULT_LIMITS = ecg.Limits()


@dataclass(frozen=True)
class LazyLead:
    """`recording.signal(lead)`, made a slice at a time: a day of it would fill the memory."""

    recording: Recording
    lead: int

    def __len__(self) -> int:
        return self.recording.length

    def __getitem__(self, span: slice) -> Floats:
        start, stop, _ = span.indices(len(self))
        return self.recording.cut(start, stop).signal(self.lead)


def gaps_of(recording: Recording, lead: int) -> list[tuple[int, int]]:
    return [(gap.start, gap.stop) for gap in recording.gaps if gap.lead in (None, lead)]


def analyze_recording(
    recording: Recording,
    lead: int | None = None,
    *,
    limits: ecg.Limits = DEFAULT_LIMITS,
    waves: bool = True,
    method: str = "default",
) -> Findings:
    """Find the beats, rhythm and intervals of an ECG, or the wheezes of a breath sound.

    Args:
        recording: What to analyse.
        lead: The number of the only lead to read, from 0. Without it every ECG lead is read.
        limits: The rates and durations at which an ECG's episodes begin.
        waves: Whether to mark an ECG's P, QRS and T waves, which its intervals need.
        method: Another detector, for comparison: a key of `ECG_METHODS`, or "autocorrelation"
            for a breath sound.

    Returns:
        The beats, episodes and measurements.

    Example:
        >>> findings = leadwire.analyze(leadwire.read("ecg.dcm"))
        >>> round(findings.measurements.heart_rate_bpm), len(findings.episodes)
        (70, 0)
    """
    if lead is not None and not 0 <= lead < len(recording.leads):
        raise SignalError(f"there is no lead {lead}; choose from {_choices(recording)}")
    if recording.kind == "eeg":
        return Findings(notes=("An EEG gets no cardiac analysis.",), lead=lead or 0)
    if recording.kind == "breath":
        from leadwire.dsp import breath

        found = breath.analyze(recording.signal(lead or 0), recording.rate_hz, method=method)
        return replace(found, lead=lead or 0)
    if method not in ECG_METHODS:
        raise SignalError(f"an ECG has no method {method}; choose from {', '.join(ECG_METHODS)}")
    read = recording.ecg_leads if lead is None else (lead,)
    if not read:
        raise SignalError(
            f"no channel is an ECG; to read one as such, choose a lead from {_choices(recording)}"
        )
    channels = [
        ecg.Channel(
            LazyLead(recording, at), recording.leads[at].has_millivolts, _leads_off(recording, at)
        )
        for at in read
    ]
    detector, delineator = ECG_METHODS[method]
    found = ecg.analyze_leads(
        channels,
        recording.rate_hz,
        main=_main(recording, read),
        limits=limits,
        waves=waves,
        detector=detector,
        delineator=delineator,
    )
    return replace(found, lead=read[found.lead])


class Follower:
    """The analysis of a run whose signal is still coming, from its sample `start` on.

    It goes by the channels' names alone: a lead that is flat at first may be put on later.
    `opening` are the kinds of episode that are known to be under way at `start`.
    """

    def __init__(self, like: Recording, start: int = 0, opening: Collection[str] = ()) -> None:
        self._read = _named_ecg(like)
        in_mv = [like.leads[at].has_millivolts for at in self._read]
        arrest = next((kind for kind in ecg.ARRESTS if kind in opening), None)
        self.stream = ecg.Stream(like.rate_hz, in_mv, _main(like, self._read), start, arrest)

    @staticmethod
    def can_follow(like: Recording) -> bool:
        return like.kind == "ecg" and like.rate_hz >= ecg.SLOWEST_HZ and bool(_named_ecg(like))

    @property
    def stop(self) -> int:
        """The sample that comes next."""
        return self.stream.stop

    def feed(self, piece: Recording) -> None:
        off = (
            np.array([piece.missing(at, "leads_off") for at in self._read]) if piece.gaps else None
        )
        self.stream.feed(np.array([piece.signal(at) for at in self._read]), off)


def _named_ecg(like: Recording) -> tuple[int, ...]:
    return ecg_channels([lead.name for lead in like.leads], [lead.unit for lead in like.leads])


def _main(recording: Recording, read: tuple[int, ...]) -> int:
    return read.index(ecg.best_lead([lead.name for lead in recording.leads], read))


def _leads_off(recording: Recording, lead: int) -> Mask | None:
    fell_off = any(gap.reason == "leads_off" for gap in recording.gaps)
    return recording.missing(lead, "leads_off") if fell_off else None


def _choices(recording: Recording) -> str:
    return ", ".join(f"{at} ({lead.name})" for at, lead in enumerate(recording.leads))
