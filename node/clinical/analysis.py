"""The analysis of a recording, whatever its kind. Files, the receiver and the edge all use it."""

from dataclasses import dataclass, replace

from leadwire.codecs.recording import Recording
from leadwire.dsp import ecg
from leadwire.dsp.arrays import Floats
from leadwire.dsp.errors import SignalError
from leadwire.dsp.findings import Findings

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
    if lead is None:
        lead = ecg.best_lead([each.name for each in recording.leads])
    return replace(_analyze_lead(recording, lead, limits, waves, method), lead=lead)


def _analyze_lead(
    recording: Recording, lead: int, limits: ecg.Limits, waves: bool, method: str
) -> Findings:
    if not 0 <= lead < len(recording.leads):
        choices = ", ".join(f"{i} ({each.name})" for i, each in enumerate(recording.leads))
        raise SignalError(f"there is no lead {lead}; choose from {choices}")
    if recording.kind == "eeg":
        return Findings(notes=("An EEG gets no cardiac analysis.",))
    if recording.kind == "breath":
        from leadwire.dsp import breath

        return breath.analyze(recording.signal(lead), recording.rate_hz, method=method)
    if method not in ECG_METHODS:
        raise SignalError(f"an ECG has no method {method}; choose from {', '.join(ECG_METHODS)}")
    detector, delineator = ECG_METHODS[method]
    fell_off = any(gap.reason == "leads_off" for gap in recording.gaps)
    return ecg.analyze(
        LazyLead(recording, lead),
        recording.rate_hz,
        in_mv=recording.leads[lead].has_millivolts,
        leads_off=recording.missing(lead, "leads_off") if fell_off else None,
        limits=limits,
        waves=waves,
        detector=detector,
        delineator=delineator,
    )
