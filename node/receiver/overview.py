"""What `leadwire status` says of a receiver, as JSON and in words."""

from collections import defaultdict
from collections.abc import Iterator
from datetime import datetime
from typing import Any

import sqlalchemy as sa

from leadwire.node.clinical import words
from leadwire.node.hospital.report import exchange_lines, exchange_status
from leadwire.node.receiver.status import DeviceStatus, device_statuses
from leadwire.node.store.alarms import Alarm, find_alarms
from leadwire.node.store.clock import now
from leadwire.node.store.findings import count_unanalysed
from leadwire.node.store.quarantine import quarantined
from leadwire.node.store.runs import Run, find_runs
from leadwire.node.store.tallies import refused_frames

MAX_ALARMS = 1000
SHOWN = 10  # rows of each list after the devices; the JSON has them all

Row = dict[str, Any]


def gather(db: sa.Connection) -> Row:
    runs = find_runs(db)
    by_device, by_patient = defaultdict(list), defaultdict(list)
    for run in runs:
        by_device[run.device_id].append(run)
        by_patient[run.patient.id].append(run)
    return {
        "devices": [_device(each, by_device[each.device.id]) for each in device_statuses(db)],
        "runs_without_patient": [
            {"run": run.id, "device": run.device_id, "conflict": run.conflict, **_extent([run])}
            for run in by_patient.pop("", [])
        ],
        "patients": [{"patient_id": name, **_extent(its)} for name, its in by_patient.items()],
        "alarms": [_alarm(each) for each in find_alarms(db, unacknowledged=True, limit=MAX_ALARMS)],
        "quarantine": [
            {"device": each.device_id, "time": each.received_at.isoformat(), "reason": each.reason}
            for each in quarantined(db)
        ],
        "refused_frames": refused_frames(db),
        "unanalysed_segments": count_unanalysed(db),
        "exchange": exchange_status(db),
    }


def describe(report: Row) -> list[str]:
    return [words.printable(line) for line in _lines(report)]


def _device(status: DeviceStatus, runs: list[Run]) -> Row:
    device = status.device
    return {
        "id": device.id,
        "label": device.label,
        "patient_id": status.patient_id,
        "state": status.state,
        "text": status.text,
        "heart_rate_bpm": status.heart_rate_bpm,
        "last_seen": device.last_seen and device.last_seen.isoformat(),
        "behind_s": status.behind_s and round(status.behind_s, 1),
        "live_behind_s": status.live_behind_s and round(status.live_behind_s, 1),
        "preview": status.preview,
        "link_bit_per_s": status.link_bit_per_s,
        "outbox_lasts_s": status.outbox_lasts_s,
        "backlog": device.backlog,
        "stored": device.stored,
        "repeats": device.repeats,
        "refused": device.refused,
        "gaps_s": _gaps_s(runs),
        "clock_offset_s": round(status.run.clock_offset_s, 1) if status.run else 0.0,
    }


def _extent(runs: list[Run]) -> Row:
    return {
        "from": min(run.start_at for run in runs).isoformat(),
        "to": max(run.end_at for run in runs).isoformat(),
        "duration_s": round(sum((r.stop_sample - r.first_sample) / r.rate_hz for r in runs), 3),
        "gaps_s": _gaps_s(runs),
    }


def _gaps_s(runs: list[Run]) -> float:
    """Signal that was never measured, and signal that has yet to arrive."""
    return round(sum((run.gap_samples + run.awaited_samples) / run.rate_hz for run in runs), 3)


def _alarm(alarm: Alarm) -> Row:
    return {
        "id": alarm.id,
        "kind": alarm.kind,
        "priority": alarm.priority,
        "patient_id": alarm.patient_id,
        "device": alarm.device_id,
        "start": alarm.start_at.isoformat(),
        "end": alarm.end_at.isoformat(),
        "age_s": round(max(0.0, (now() - alarm.began_at).total_seconds()), 1),
        "delay_s": round(alarm.delay_s, 1),
    }


def _lines(report: Row) -> Iterator[str]:
    if report["devices"]:
        heads = "DEVICE", "PATIENT", "STATE", "BEHIND", "BACKLOG", "STORED", "GAPS", "REFUSED"
        yield from _table([heads, *map(_device_cells, report["devices"])])
    else:
        yield "No device is paired. Run `leadwire invite` and give the code to `leadwire edge`."
    for device in report["devices"]:
        if lasts_s := device["outbox_lasts_s"]:
            yield (
                f"The link of {device['id']} carries {device['link_bit_per_s'] / 1000:.1f} kbit/s, "
                f"too little for its exact signal. Its outbox will last {words.duration(lasts_s)}."
            )
        if offset_s := device["clock_offset_s"]:
            error = f"{words.duration(abs(offset_s))} {'slow' if offset_s > 0 else 'fast'}"
            yield f"The clock of {device['id']} is {error}; its times are corrected."
    yield from _section(
        "Stored signal",
        [(each["patient_id"], *_extent_cells(each)) for each in reversed(report["patients"])],
    )
    yield from _section(
        "Runs without a patient (`leadwire assign --run N --patient-id ID`)",
        [
            (f"run {each['run']}", each["device"], *_extent_cells(each), each["conflict"])
            for each in report["runs_without_patient"]
        ],
    )
    yield from _section(
        "Alarms not acknowledged",
        [
            (
                each["kind"],
                each["patient_id"] or each["device"],
                f"{words.duration(each['age_s'])} ago",
            )
            for each in sorted(report["alarms"], key=lambda each: each["priority"] != "high")
        ],
    )
    yield from _section(
        "In quarantine", [(each["device"], each["reason"]) for each in report["quarantine"]]
    )
    if refused := report["refused_frames"]:
        yield from ("", f"Refused as junk, forged or revoked: {words.count(refused, 'frame')}")
    if exchange := exchange_lines(report["exchange"]):
        yield from ("", *exchange)


def _device_cells(device: Row) -> tuple[str, ...]:
    bpm, behind_s = device["heart_rate_bpm"], device["behind_s"]
    return (
        f"{device['id']} {device['label']}".strip(),
        device["patient_id"] or "-",
        device["text"] + (f", {bpm:.0f} bpm" if bpm else ""),
        "-" if behind_s is None or device["state"] == "finished" else words.duration(behind_s),
        f"{device['backlog']:,}",
        f"{device['stored']:,}",
        words.duration(device["gaps_s"]) if device["gaps_s"] else "none",
        f"{device['refused']:,}",
    )


def _extent_cells(extent: Row) -> tuple[str, str]:
    start = datetime.fromisoformat(extent["from"]).astimezone()
    return words.duration(extent["duration_s"]), f"from {start:%F %T}"


def _section(title: str, rows: list[tuple[str, ...]]) -> Iterator[str]:
    if rows:
        yield from ("", f"{title}:", *("  " + line for line in _table(rows[:SHOWN])))
    if len(rows) > SHOWN:
        yield f"  and {len(rows) - SHOWN:,} more; --json lists them"


def _table(rows: list[tuple[str, ...]]) -> Iterator[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        yield "  ".join(map(str.ljust, row, widths)).rstrip()
