"""What `leadwire analyze` says about one file: in words, or as a line of JSON."""

import json
from collections import Counter
from collections.abc import Iterator
from dataclasses import asdict, dataclass, fields
from typing import Any, get_args

from leadwire.codecs.nomenclature import EPISODES
from leadwire.codecs.recording import Recording
from leadwire.dsp import ecg
from leadwire.dsp.ecg.variability import tachogram
from leadwire.dsp.findings import Beat, BeatLabel, Episode, Findings
from leadwire.node.clinical.analysis import LazyLead, gaps_of

LISTED_EPISODES = 5  # of each kind, in words; the JSON has all
BEATS_PER_PART = 2000
BEAT_KEYS = [field.name for field in fields(Beat)]
CLASS_WORDS = ("normal", "supraventricular", "ventricular", "fusion", "paced or unclassified")


@dataclass(frozen=True)
class Summary:
    file: str
    recording: Recording
    lead: int
    findings: Findings
    with_features: bool = False

    def json_parts(self) -> Iterator[str]:
        """One JSON object, in parts: a day's beats would take 100 MB as dictionaries."""
        head = {
            "file": self.file,
            "kind": self.recording.kind,
            "sample_rate_hz": float(self.recording.rate_hz),
            "duration_s": round(self.recording.duration_s, 3),
            "lead": self.lead,
            "lead_name": self.recording.leads[self.lead].name,
            "measurements": asdict(self.findings.measurements),
            "episodes": [_without_nulls(episode) for episode in self.findings.episodes],
            "notes": self.findings.notes,
        }
        if self.recording.kind == "ecg":
            head["hrv"] = asdict(self._variability())
            head |= {"wavelet_features": self._features()} if self.with_features else {}
        yield json.dumps(head).removesuffix("}") + ', "beats": ['
        for first in range(0, len(self.findings.beats), BEATS_PER_PART):
            beats = self.findings.beats[first : first + BEATS_PER_PART]
            rows = [{key: getattr(beat, key) for key in BEAT_KEYS} for beat in beats]
            yield (", " if first else "") + json.dumps(rows)[1:-1]
        yield "]}"

    def lines(self) -> Iterator[str]:
        recording = self.recording
        yield (
            f"{self.file}: {_clock(recording.duration_s)} at {recording.rate_hz:g} Hz,"
            f" lead {self.lead} ({recording.leads[self.lead].name})"
        )
        for heading, text in self._rows():
            if text:
                yield f"  {heading:<13}{text}"
        yield from (f"  {note}" for note in self.findings.notes)

    def _rows(self) -> Iterator[tuple[str, str]]:
        m = self.findings.measurements
        yield "Breathing", _figures(("{:.1f} a minute", m.breathing_rate_per_min))
        yield "Heart rate", _figures(("{:.1f} bpm", m.heart_rate_bpm))
        counts = Counter(beat.label for beat in self.findings.beats)
        classes = zip(get_args(BeatLabel), CLASS_WORDS, strict=True)
        shares = ", ".join(f"{counts[c]:,} {words} ({c})" for c, words in classes if counts[c])
        yield "Beats", shares and f"{counts.total():,}: {shares}"
        yield "Intervals", _figures(
            ("PR {} ms", m.pr_ms),
            ("QRS {} ms", m.qrs_ms),
            ("QT {} ms", m.qt_ms),
            ("QTc {} ms (Fridericia)", m.qtc_ms),
        )  # fmt: skip
        yield "ST level", _figures(("{:+.2f} mV at J + 60 ms", m.st_mv))
        if self.recording.kind == "ecg":
            yield from self._variability_rows()
        if self.recording.kind != "eeg":
            lines = list(_episode_lines(self.findings.episodes)) or ["none"]
            yield from (("" if row else "Episodes", line) for row, line in enumerate(lines))

    def _variability_rows(self) -> Iterator[tuple[str, str]]:
        v = self._variability()
        yield "Variability", _figures(
            ("SDNN {:.0f} ms", v.sdnn_ms),
            ("RMSSD {:.0f} ms", v.rmssd_ms),
            ("pNN50 {:.1f} %", v.pnn50_percent),
        )  # fmt: skip
        yield "", _figures(
            ("LF {:.0f} ms²", v.lf_ms2), ("HF {:.0f} ms²", v.hf_ms2), ("LF/HF {:.2f}", v.lf_hf)
        )  # fmt: skip
        if self.with_features:
            features = self._features()
            yield "Wavelets", "SD of RR by scale, ms: " + _numbered(features["rr_sd_ms"])
            for lead in features["leads"]:
                yield "", f"SD ratio of {lead['name']} by level: {_numbered(lead['sd_ratio'])}"

    def _variability(self) -> ecg.Variability:
        gaps = gaps_of(self.recording, self.lead)
        return ecg.heart_rate_variability(self.findings, self.recording.rate_hz, gaps)

    def _features(self) -> dict[str, Any]:
        from leadwire.dsp.ecg.wavelet_features import approximation_ratios, rr_deviations_ms

        gaps = gaps_of(self.recording, self.lead)
        _, rr_ms, nn = tachogram(self.findings, self.recording.rate_hz, gaps)
        leads = [
            {"name": lead.name, "sd_ratio": approximation_ratios(LazyLead(self.recording, index))}
            for index, lead in enumerate(self.recording.leads)
        ]
        return {"rr_sd_ms": rr_deviations_ms(rr_ms[nn]), "leads": leads}


def _episode_lines(episodes: tuple[Episode, ...]) -> Iterator[str]:
    for kind, code in EPISODES.items():
        if found := [episode for episode in episodes if episode.kind == kind]:
            total_s = sum(episode.end_s - episode.start_s for episode in found)
            times = [f"{_clock(e.start_s)}–{_clock(e.end_s)}" for e in found[:LISTED_EPISODES]]
            more = f" and {len(found) - len(times)} more" if len(found) > len(times) else ""
            yield f"{code.meaning}, {_clock(total_s)} in all: {', '.join(times)}{more}"


def _without_nulls(episode: Episode) -> dict[str, Any]:
    return {key: value for key, value in asdict(episode).items() if value is not None}


def _figures(*figures: tuple[str, float | None]) -> str:
    return ", ".join(form.format(value) for form, value in figures if value is not None)


def _numbered(values: dict[int, float]) -> str:
    return ", ".join(f"{number}: {value:g}" for number, value in values.items()) or "too short"


def _clock(seconds: float) -> str:
    minutes, tenths = divmod(round(10 * seconds), 600)
    hours = f"{minutes // 60}:{minutes % 60:02}" if minutes >= 60 else minutes
    return f"{hours}:{tenths / 10:04.1f}"
