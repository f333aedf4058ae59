"""Files brought to be analysed. They stay in memory: never stored, forwarded or alarmed on."""

import logging
import secrets
from bisect import bisect_left
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from logging.handlers import BufferingHandler
from pathlib import Path

from leadwire.codecs.recording import Kind, Recording
from leadwire.dsp import ecg
from leadwire.dsp.errors import LeadwireError
from leadwire.dsp.findings import Findings
from leadwire.node.clinical.review import is_resting
from leadwire.node.receiver.export import Exportable
from leadwire.node.store.clock import now
from leadwire.node.web.people import Person
from leadwire.node.web.viewer.source import About, Choices, History, cart_rows
from leadwire.node.web.viewer.window import moved

KEPT_FOR = timedelta(hours=1)  # after it was last looked at
SHELF_BYTES = 256 * 2**20
MAX_VALUES = SHELF_BYTES // 4  # a small compressed file can stand for a great many samples
RATE_STEP_S = 5


@dataclass(frozen=True)
class Upload:
    about: About
    recording: Recording
    found: Findings
    heart_rates_bpm: list[tuple[float, float | None]]

    def signal(self, start: int, stop: int) -> Recording:
        return self.recording.cut(start, stop)

    def findings(self, start: int, stop: int) -> Findings:
        return _between(self.found, self.recording, start, stop)

    def choices(self, start: int, stop: int) -> Choices:
        return []

    def for_export(self, start: int, stop: int) -> Exportable:
        return Exportable(self.signal(start, stop), self.findings(start, stop))

    def history(self) -> History:
        rate_hz = self.recording.rate_hz
        gaps_s = [(gap.start / rate_hz, gap.stop / rate_hz) for gap in self.recording.gaps]
        return History(self.heart_rates_bpm, list(self.found.episodes), gaps_s)

    def position_s(self, moment: datetime) -> float:
        since_s = (moment - (self.recording.start or moment)).total_seconds()
        return min(max(0.0, since_s), self.about.end_s)


class Shelf:
    """The latest uploads, each for the eyes of whoever brought it."""

    def __init__(self) -> None:
        self._kept: dict[tuple[str, str], tuple[Upload, datetime]] = {}

    def put(self, upload: Upload, owner: str) -> None:
        kept, room = {(upload.about.id, owner): (upload, now())}, SHELF_BYTES
        room -= upload.recording.samples.nbytes
        for key, (other, seen) in sorted(self._kept.items(), key=lambda item: now() - item[1][1]):
            room -= other.recording.samples.nbytes
            if room >= 0 and now() - seen < KEPT_FOR:
                kept[key] = other, seen
        self._kept = kept

    def find(self, upload_id: str, owner: str) -> Upload | None:
        upload, seen = self._kept.get((upload_id, owner), (None, now()))
        if upload is None or now() - seen >= KEPT_FOR:
            return None
        self._kept[upload_id, owner] = upload, now()
        return upload


def analyse_file(
    path: Path, rate_hz: float | None, gain: float | None, kind: Kind | None
) -> Upload:
    """Read and analyse a file. This runs in a process of its own."""
    from leadwire.codecs import files
    from leadwire.node.clinical.analysis import analyze_recording

    warnings = BufferingHandler(capacity=1000)
    logging.getLogger("leadwire").addHandler(warnings)
    try:
        recording = files.read(path, rate_hz=rate_hz, gain=gain, kind=kind)
    except LeadwireError as error:
        raise LeadwireError(_for_the_page(str(error), path)) from None
    finally:
        logging.getLogger("leadwire").removeHandler(warnings)
    if recording.samples.size > MAX_VALUES:
        raise LeadwireError(f"{path.name} is too long for the page; use `leadwire analyze`")
    lead = ecg.best_lead([each.name for each in recording.leads])
    found = analyze_recording(recording, lead)
    names = [each.name for each in recording.leads]
    about = About(
        id="u" + secrets.token_hex(8),
        patient=Person.of(recording.patient),
        conflict="",
        device_id="",
        source=path.name,
        kind=recording.kind,
        rate_hz=recording.rate_hz,
        leads=recording.leads,
        main_lead=lead,
        start_s=0.0,
        end_s=recording.duration_s,
        start_at=recording.start,
        notes=(*(_for_the_page(each.getMessage(), path) for each in warnings.buffer), *found.notes),
        resting=recording.kind == "ecg" and is_resting(names, recording.duration_s),
        cart_rows=cart_rows(recording.leads),
    )
    return Upload(about, recording, found, _heart_rates_bpm(found, recording))


def _for_the_page(message: str, path: Path) -> str:
    """A reader's message without our scratch folder, and with the form's fields for its flags."""
    message = message.replace(f"{path.parent}/", "")
    return message.replace("--rate", "the sampling rate").replace("--gain", "the gain")


def _heart_rates_bpm(found: Findings, recording: Recording) -> list[tuple[float, float | None]]:
    rates, step = [], max(1, round(RATE_STEP_S * recording.rate_hz))
    for start in range(0, recording.length if found.beats else 0, step):
        low, high = (_first_beat_from(found, at) for at in (start - step, start + step))
        measured = ecg.measure(found.beats[low:high], recording.rate_hz)
        rates.append((start / recording.rate_hz, measured.heart_rate_bpm))
    return rates


def _between(found: Findings, recording: Recording, start: int, stop: int) -> Findings:
    if (start, stop) == (0, recording.length):
        return found
    start_s, end_s = start / recording.rate_hz, stop / recording.rate_hz
    beats = found.beats[_first_beat_from(found, start) : _first_beat_from(found, stop)]
    return Findings(
        tuple(moved(beat, -start) for beat in beats),
        tuple(
            replace(e, start_s=max(e.start_s - start_s, 0), end_s=min(e.end_s, end_s) - start_s)
            for e in found.episodes
            if e.start_s < end_s and e.end_s > start_s
        ),
        ecg.measure(beats, recording.rate_hz) if recording.kind == "ecg" else found.measurements,
    )


def _first_beat_from(found: Findings, sample: int) -> int:
    return bisect_left(found.beats, sample, key=lambda beat: beat.sample)
