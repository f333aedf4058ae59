"""What an edge reports with a segment beside its samples: episodes, symptoms and its limits."""

from datetime import timedelta

import sqlalchemy as sa

from leadwire.codecs.recording import SYMPTOM
from leadwire.node.clinical.alarm_kinds import PRIORITIES
from leadwire.node.clinical.limits import from_notes
from leadwire.node.store.alarms import raise_alarm
from leadwire.node.store.database import insert
from leadwire.node.store.intake import Arrival
from leadwire.node.store.limits import note_edge_limits
from leadwire.node.store.runs import Run
from leadwire.node.store.tables.alarms import symptoms

MAX_SYMPTOMS = 16  # in one segment


def has_news(arrival: Arrival) -> bool:
    """False if there is nothing for `take_reported` to take, as in most segments."""
    return bool(
        arrival.reported.notes or arrival.reported.episodes or arrival.recording.annotations
    )


def take_reported(db: sa.Connection, run: Run, arrival: Arrival) -> None:
    """Call it once the segment is stored in `run`."""
    start = arrival.start + timedelta(seconds=run.clock_offset_s)
    if limits := from_notes(arrival.reported.notes):
        note_edge_limits(db, run, limits)
    for episode in arrival.reported.episodes:
        if run.kind == "ecg" and episode.kind in PRIORITIES:
            ends = (start + timedelta(seconds=at_s) for at_s in (episode.start_s, episode.end_s))
            raise_alarm(db, run, episode.kind, *ends)
    marks = [note.sample for note in arrival.recording.annotations if note.symbol == SYMPTOM]
    for sample in marks[:MAX_SYMPTOMS]:
        row = {"run_id": run.id, "sample": arrival.first_sample + sample}
        db.execute(insert(db, symptoms).on_conflict_do_nothing(), row)
        moment = start + timedelta(seconds=sample / run.rate_hz)
        raise_alarm(db, run, SYMPTOM, moment, moment)
