"""What only the viewer and `export` ask of the store."""

from itertools import islice, pairwise

import sqlalchemy as sa

from leadwire.codecs.recording import Gap, merge_gaps
from leadwire.node.store.runs import Run, get_run
from leadwire.node.store.signal import passing_over_damage, stored_spans
from leadwire.node.store.tables.devices import devices
from leadwire.node.store.tables.hospital import patients
from leadwire.node.store.tables.signal import runs, segments


def search_runs(db: sa.Connection, patient_id: str | None, search: str, limit: int) -> list[Run]:
    """The newest runs that match. Searched here, since SQLite folds the case of ASCII only."""
    registered = patients.c.id == runs.c.patient_id
    query = (
        sa.select(
            runs.c.id, runs.c.patient_id, runs.c.patient_name, patients.c.name, devices.c.label
        )
        .outerjoin(devices, devices.c.id == runs.c.device_id)
        .outerjoin(patients, registered)
        .order_by(runs.c.acquired_at.desc(), runs.c.id.desc())
    )
    if patient_id is not None:
        query = query.where(runs.c.patient_id == patient_id)
    wanted = search.casefold().replace(",", " ").split()
    with db.execute(query) as rows:
        texts = ((run_id, " ".join(filter(None, text)).casefold()) for run_id, *text in rows)
        matches = (run_id for run_id, text in texts if all(word in text for word in wanted))
        ids = list(islice(matches, limit))
    return [run for run_id in ids if (run := get_run(db, run_id))]


def readable_runs(
    db: sa.Connection, patient_id: str | None, device_id: str | None
) -> tuple[list[Run], list[int]]:
    """The runs that match, oldest first, and the IDs of those whose own row is damaged."""
    which = {"patient_id": patient_id, "device_id": device_id}
    query = sa.select(runs.c.id).filter_by(**{key: value for key, value in which.items() if value})
    found, ids = {}, db.scalars(query).all()
    for run_id in ids:
        with passing_over_damage(db):
            found[run_id] = get_run(db, run_id)
    readable = sorted(filter(None, found.values()), key=lambda run: (run.start_at, run.id))
    return readable, [run_id for run_id in ids if run_id not in found]


def label_of(db: sa.Connection, device_id: str) -> str:
    return db.scalar(sa.select(devices.c.label).where(devices.c.id == device_id)) or device_id


def gaps_of(db: sa.Connection, run: Run) -> tuple[Gap, ...]:
    """What has not arrived, and what was never measured."""
    gaps = []
    if run.awaited_samples:
        gaps += [Gap(before[1], after[0]) for before, after in pairwise(stored_spans(db, run))]
    if run.gap_samples:
        marked = sa.select(segments.c.first_sample, segments.c.gaps).where(
            segments.c.run_id == run.id, sa.cast(segments.c.gaps, sa.Text) != "[]"
        )
        for first, its_gaps in db.execute(marked):
            gaps += [Gap(first + start, first + stop) for start, stop, *_ in its_gaps]
    return merge_gaps(gaps)
