"""One bed's tile: who, what state, what rhythm, and the newest signal."""

from dataclasses import dataclass, replace

import sqlalchemy as sa

from leadwire.codecs.recording import Kind, Patient
from leadwire.dsp import ecg
from leadwire.dsp.filters import filtered_view
from leadwire.dsp.findings import Findings
from leadwire.node.clinical.alarm_kinds import Priority
from leadwire.node.clinical.rhythm import Rhythm, rate_priority, rhythm_of
from leadwire.node.receiver.beds import BedLimits, is_taken_off, limits_of
from leadwire.node.receiver.status import NEWEST_S, SILENT_AFTER, DeviceStatus, State
from leadwire.node.store.clock import now
from leadwire.node.store.devices import wearer_at
from leadwire.node.store.findings import newest_rate, read_findings
from leadwire.node.store.runs import Run
from leadwire.node.store.signal import filter_choices, read_signal
from leadwire.node.web.people import Person, person
from leadwire.node.web.viewer.source import decoded_choices
from leadwire.node.web.viewer.stretch import own_choice
from leadwire.node.web.viewer.traces import Trace, bucket_for, trace_of
from leadwire.node.web.ward.previews import run_name

STRIP_S = 16  # the page plays a segment and a bit behind, and shows some seconds before that
COLUMNS_PER_S = 64  # a little under one for each pixel at 25 mm/s
STRIP_DIGITS = 3
ENDED = "monitoring ended"


@dataclass(frozen=True)
class Tile:
    device_id: str
    label: str
    patient: Person
    state: State
    state_text: str
    limits: BedLimits
    monitored: bool  # until a person ends that
    conflict: str = ""
    recording_id: str | None = None
    kind: Kind | None = None
    fresh: bool = False  # whether the newest exact sample is of this moment
    end_s: float | None = None  # the position of that sample
    behind_s: float | None = None  # and its age
    live_behind_s: float | None = None  # the age of the newest that can be drawn
    preview: bool = False  # the exact signal is late, so a preview speaks for the present
    outbox_lasts_s: float | None = None  # while the link is too slow for good
    heart_rate_bpm: float | None = None
    breathing_rate_per_min: float | None = None
    rhythm: str = ""
    rhythm_priority: Priority | None = None
    rate_priority: Priority | None = None  # while the heart rate is past a limit


@dataclass(frozen=True)
class Strip:
    """The newest signal of a tile's main lead."""

    recording_id: str
    start_s: float
    step_s: float
    trace: Trace
    run: str  # as previews name it
    acquired_s: float  # when its last value was, in seconds since 1970


def run_shown(status: DeviceStatus) -> Run | None:
    """A device that has moved to another patient must not show the last one's signal."""
    run = status.run
    return run if run and (run.conflict or run.patient.id == status.patient_id) else None


def tile_of(db: sa.Connection, status: DeviceStatus) -> Tile:
    device, run = status.device, run_shown(status)
    wearer = wearer_at(db, device.id, now())
    limits, monitored = limits_of(db, status, wearer), not is_taken_off(status, wearer)
    text = "no signal yet" if status.state == "no_signal" else status.text
    tile = Tile(
        device.id,
        device.label,
        person(db, run.patient if run else Patient(status.patient_id)),
        status.state,
        text if monitored else ENDED,
        limits,
        monitored,
        live_behind_s=status.live_behind_s,
        outbox_lasts_s=status.outbox_lasts_s,
    )
    if run:
        tile = _with_run(db, tile, status, run)
    if status.exact_is_late and _is_fresh(status, status.live_behind_s):
        # The edge counted this rate on its exact samples. A rhythm is not read from a preview.
        tile = replace(tile, kind="ecg", preview=True, heart_rate_bpm=status.heart_rate_bpm)
    return replace(tile, rate_priority=rate_priority(tile.heart_rate_bpm, limits.limits))


def _with_run(db: sa.Connection, tile: Tile, status: DeviceStatus, run: Run) -> Tile:
    fresh = run.live and _is_fresh(status, status.behind_s)
    readable = fresh and not status.exact_is_late and status.state not in ("leads_off", "noisy")
    found = _newest_findings(db, run) if readable else None
    measured = (found or Findings()).measurements
    watched_s = run.stored_samples / run.rate_hz if run.kind == "ecg" else 0
    rhythm = rhythm_of(found, run.rate_hz, watched_s) if found else Rhythm()
    return replace(
        tile,
        conflict=run.conflict,
        recording_id=str(run.id),
        kind=run.kind,
        fresh=fresh,
        end_s=run.stop_sample / run.rate_hz,
        behind_s=status.behind_s,
        heart_rate_bpm=measured.heart_rate_bpm,
        breathing_rate_per_min=measured.breathing_rate_per_min,
        rhythm=rhythm.text,
        rhythm_priority=rhythm.priority,
    )


def _is_fresh(status: DeviceStatus, age_s: float | None) -> bool:
    arriving = status.state not in ("link_down", "no_board", "finished")
    return arriving and (age_s or 0) < SILENT_AFTER.total_seconds()


def strip_of(db: sa.Connection, run: Run, filtered: bool) -> Strip:
    bucket = bucket_for(round(run.rate_hz), COLUMNS_PER_S)
    start = max(run.first_sample, run.stop_sample - round(STRIP_S * run.rate_hz))
    start -= start % bucket
    recording = read_signal(db, run, start, run.stop_sample)
    lead = ecg.best_lead([each.name for each in run.leads])
    values = recording.signal(lead)
    if filtered and run.kind == "ecg":
        choices = decoded_choices(filter_choices(db, run, start, run.stop_sample))
        values = filtered_view(values, run.rate_hz, choices or own_choice(recording, lead))
    trace, step = trace_of(run.leads[lead], values, bucket, STRIP_DIGITS)
    return Strip(
        str(run.id),
        start / run.rate_hz,
        step / run.rate_hz,
        trace,
        run_name(run.token),
        run.acquired_at.timestamp(),
    )


def _newest_findings(db: sa.Connection, run: Run) -> Findings | None:
    """Analysis trails the signal a little. None if it trails too far to speak for the present."""
    newest, reach = newest_rate(db, run), round(NEWEST_S * run.rate_hz)
    if newest is None or run.stop_sample - newest[0] > reach:
        return None
    return read_findings(db, run, newest[0] - reach, newest[0])
