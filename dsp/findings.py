"""What an analysis reports. Field names are the keys of `leadwire analyze --json`."""

from dataclasses import dataclass, field
from typing import Literal

BeatLabel = Literal["N", "S", "V", "F", "Q"]  # the AAMI classes
EpisodeKind = Literal[
    "af",
    "vt",
    "vf",
    "asystole",
    "pause",
    "bradycardia",
    "tachycardia",
    "leads_off",
    "noise",
    "wheeze",
]


@dataclass(frozen=True, slots=True)
class Beat:
    """Sample indices of one heartbeat's points; None where a wave is absent."""

    sample: int
    label: BeatLabel = "N"
    p_on: int | None = None
    p_peak: int | None = None
    p_off: int | None = None
    qrs_on: int | None = None
    qrs_off: int | None = None
    t_on: int | None = None
    t_peak: int | None = None
    t_off: int | None = None
    paced: bool = False  # its label is then Q, as AAMI has it


@dataclass(frozen=True, slots=True)
class Episode:
    """A stretch of time, counted from the first sample, in which something was the case."""

    kind: EpisodeKind
    start_s: float
    end_s: float
    pitch_hz: float | None = None  # wheezes only


@dataclass(frozen=True, slots=True)
class Measurements:
    """Figures for the whole signal; None where it cannot support one."""

    heart_rate_bpm: float | None = None
    rr_ms: float | None = None
    pr_ms: float | None = None
    qrs_ms: float | None = None
    qt_ms: float | None = None
    qtc_ms: float | None = None
    st_mv: float | None = None
    breathing_rate_per_min: float | None = None


@dataclass(frozen=True)
class Findings:
    """Everything found in a signal. `notes` says in words why something is missing."""

    beats: tuple[Beat, ...] = ()
    episodes: tuple[Episode, ...] = ()
    measurements: Measurements = field(default_factory=Measurements)
    notes: tuple[str, ...] = ()
    lead: int = 0  # the one that the wave marks were placed on
