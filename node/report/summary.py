"""What `leadwire analyze` says about one file: in words, or as a line of JSON."""

import json
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import asdict, dataclass, fields
from typing import Any, get_args

from leadwire.codecs.nomenclature import EPISODES
from leadwire.codecs.recording import Recording
from leadwire.dsp import ecg
from leadwire.dsp.ecg.variability import tachogram
from leadwire.dsp.findings import Beat, BeatLabel, Episode, Findings
from leadwire.node.clinical import words
from leadwire.node.clinical.analysis import LazyLead, gaps_of
from leadwire.node.report.holter import Ectopy, Holter
from leadwire.node.report.reading import Reading

LISTED_EPISODES = 5  # of each kind, in words; the JSON has all
BEATS_PER_PART = 2000
BEAT_KEYS = [field.name for field in fields(Beat)]
HOUR_COLUMNS = {
    "beats": "beats", "lowest": "lowest_bpm", "mean": "mean_bpm", "highest": "highest_bpm",
    "V": "v_beats", "S": "s_beats", "pauses": "pauses", "AF, s": "af_s",
}  # fmt: skip
CLASS_WORDS = ("normal", "supraventricular", "ventricular", "fusion", "unclassified")


@dataclass(frozen=True)
class Summary:
    file: str
    recording: Recording
    reading: Reading
    used: tuple[int, ...]  # the channels that were analysed
    with_features: bool = False

    @property
    def findings(self) -> Findings:
        return self.reading.findings

    @property
    def lead(self) -> int:
        return self.reading.lead

    def json_parts(self) -> Iterator[str]:
        """One JSON object, in parts: a day's beats would take 100 MB as dictionaries."""
        head = {
            "file": self.file,
            "kind": self.recording.kind,
            "sample_rate_hz": float(self.recording.rate_hz),
            "duration_s": round(self.recording.duration_s, 3),
            "lead": self.lead,
            "lead_name": self.recording.leads[self.lead].name,
            "leads_used": self._names(used=True),
            "channels_not_used": self._names(used=False),
            "measurements": self.reading.measurements,
            "episodes": [_without_nulls(episode) for episode in self.findings.episodes],
            "notes": self.findings.notes,
        }
        if self.recording.kind == "ecg":
            head |= self.reading.as_dict()
            cart = self.recording.reading
            head["cart"] = cart and vars(cart) | {"measurements": dict(cart.measurements)}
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
        leads = f"lead {self.lead} ({recording.leads[self.lead].name})"
        if len(self.used) > 1:
            leads = f"leads {', '.join(self._names(used=True))}; wave marks on {leads}"
        length = f"{words.clock(recording.duration_s)} at {recording.rate_hz:g} Hz"
        yield words.printable(f"{self.file}: {length}, {leads}")
        for heading, text in self._rows():
            if text:
                yield f"  {heading:<13}{words.printable(text)}"
        yield from (f"  {note}" for note in self.findings.notes if not self.reading.resting)

    def _names(self, used: bool) -> list[str]:
        leads = enumerate(self.recording.leads)
        return [lead.name for index, lead in leads if (index in self.used) == used]

    def _rows(self) -> Iterator[tuple[str, str]]:
        reading, m = self.reading, self.reading.measurements
        yield "Not used", ", ".join(self._names(used=False))
        if reading.resting:
            yield from _under("Reading", (f"{s.text} ({s.evidence})" for s in reading.statements))
        yield "Breathing", _figures(("{:.1f} a minute", m["breathing_rate_per_min"]))
        yield "Heart rate", _figures(("{:.1f} bpm", m["heart_rate_bpm"]))
        names = dict(zip(get_args(BeatLabel), CLASS_WORDS, strict=True))
        counts = Counter((beat.label, beat.paced) for beat in self.findings.beats)
        shares = ", ".join(
            f"{counts[label, paced]:,} {'paced' if paced else name} ({label})"
            for label, name in names.items()
            for paced in (True, False)
            if counts[label, paced]
        )
        yield "Beats", shares and f"{counts.total():,}: {shares}"
        yield "Intervals", _intervals(m) + " (Fridericia)" * bool(m["qtc_ms"])
        yield "Axes", _axes(m)
        if reading.resting and reading.resting.in_mv:
            levels = (f"{name} {each.st_mv:+.2f}" for name, each in reading.resting.leads.items())
            yield "ST level", f"{', '.join(levels)} mV at J + 60 ms"
        else:
            yield "ST level", _figures(("{:+.2f} mV at J + 60 ms", m["st_mv"]))
        if self.recording.kind == "ecg":
            yield from self._variability_rows()
        if self.recording.kind != "eeg":
            yield from _under("Episodes", list(_episode_lines(self.findings.episodes)) or ["none"])
        yield from _holter_rows(reading.holter) if reading.holter else ()
        marks = (
            f"{words.clock(s.at_s)} {s.text or 'mark'}: {s.described()}" for s in reading.symptoms
        )
        yield from _under("Symptoms", marks)
        yield from _under("Not assessed", map(str, reading.not_assessed))
        if cart := self.recording.reading:
            rate = _figures(("{:.0f} bpm", cart.measurements.get("heart_rate_bpm")))
            figures = filter(None, [rate, _intervals(cart.measurements), _axes(cart.measurements)])
            said = [cart.source, *cart.statements, "; ".join(figures)]
            yield from _under("Recorder", filter(None, said))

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


def _under(heading: str, lines: Iterable[str]) -> Iterator[tuple[str, str]]:
    return (("" if row else heading, line) for row, line in enumerate(lines))


def _intervals(m: Mapping[str, float | None]) -> str:
    names = ("PR", "QRS", "QT", "QTc")
    return _figures(*((name + " {:.0f} ms", m.get(f"{name.lower()}_ms")) for name in names))


def _axes(m: Mapping[str, float | None]) -> str:
    return _figures(*((n + " {:.0f}°", m.get(f"{n.lower()}_axis_deg")) for n in ("P", "QRS", "T")))


def _holter_rows(holter: Holter) -> Iterator[tuple[str, str]]:
    def ectopy(each: Ectopy) -> str:
        counts = f"{words.count(each.couplets, 'couplet')}, {words.count(each.runs, 'run')}"
        run = each.longest_run
        longest = (
            run and f", the longest {run.beats} beats at {run.bpm} bpm at {words.clock(run.at_s)}"
        )
        return f"{each.percent:g} % of beats, {counts}{longest or ''}"

    rates = (("lowest", holter.lowest), ("highest", holter.highest))
    yield (
        "Rate range",
        ", ".join(f"{n} {r.bpm} bpm at {words.clock(r.at_s)}" for n, r in rates if r),
    )
    if rr := holter.longest_rr:
        yield "Longest RR", f"{rr.duration_s:.2f} s at {words.clock(rr.at_s)}"
    yield "AF burden", f"{holter.af_percent:g} % of {words.duration(holter.analysed_s)} analysed"
    yield "V ectopy", ectopy(holter.ventricular)
    yield "S ectopy", ectopy(holter.supraventricular)
    if len(holter.hours) > 1:
        yield "Hours", f"{'from':>10}" + "".join(f"{title:>8}" for title in HOUR_COLUMNS)
        for hour in holter.hours:
            cells = (getattr(hour, key) for key in HOUR_COLUMNS.values())
            row = "".join("       –" if cell is None else f"{cell:8.0f}" for cell in cells)
            yield "", f"{words.clock(hour.start_s):>10}{row}"


def _episode_lines(episodes: tuple[Episode, ...]) -> Iterator[str]:
    for kind, code in EPISODES.items():
        if found := [episode for episode in episodes if episode.kind == kind]:
            total_s = sum(episode.end_s - episode.start_s for episode in found)
            times = [
                f"{words.clock(e.start_s)}–{words.clock(e.end_s)}" for e in found[:LISTED_EPISODES]
            ]
            more = f" and {len(found) - len(times)} more" if len(found) > len(times) else ""
            yield f"{code.meaning}, {words.clock(total_s)} in all: {', '.join(times)}{more}"


def _without_nulls(episode: Episode) -> dict[str, Any]:
    return {key: value for key, value in asdict(episode).items() if value is not None}


def _figures(*figures: tuple[str, float | None]) -> str:
    return ", ".join(form.format(value) for form, value in figures if value is not None)


def _numbered(values: dict[int, float]) -> str:
    return ", ".join(f"{number}: {value:g}" for number, value in values.items()) or "too short"
