"""A whole recording from a cart or a monitor, into the store."""

from dataclasses import replace

import sqlalchemy as sa

from leadwire.codecs.recording import MAX_ID_CHARACTERS, Patient, Recording
from leadwire.dsp.errors import FormatError
from leadwire.node.store import patients
from leadwire.node.store.intake import add_recording
from leadwire.node.store.runs import Run

MAX_HOURS = 72  # it is stored in one transaction, which the edges' acknowledgements wait for
PLAUSIBLE_YEARS = range(1900, 2200)  # a cart whose clock was never set may say the year 1


def take_recording(
    db: sa.Connection, recording: Recording, sender: str, token: str, doubt: str = ""
) -> Run:
    """With a `doubt`, the run has no patient until a person names one."""
    recording = checked(replace(recording, patient=Patient()) if doubt else recording)
    run = add_recording(db, recording, sender=sender, token=token)
    if doubt and not run.patient.id:
        patients.name_run(db, run.id, Patient(), doubt)
    return run


def checked(recording: Recording) -> Recording:
    if recording.duration_s > MAX_HOURS * 3600:
        raise FormatError(f"the recording is longer than {MAX_HOURS} hours; send it in parts")
    if len(recording.patient.id) > MAX_ID_CHARACTERS:
        raise FormatError("the patient ID is too long")
    if recording.start and recording.start.year not in PLAUSIBLE_YEARS:
        return replace(recording, start=None)
    return recording
