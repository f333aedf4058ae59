"""`leadwire limits`: one patient's alarm limits."""

import json
from dataclasses import asdict
from typing import Annotated, Any

import typer

from leadwire.node.cli import options

ORIGINS = {"patient": "set for this patient", "edge": "the edge's", "receiver": "the receiver's"}


def _limit(unit: str, meaning: str) -> Any:
    return typer.Option(metavar=unit, help=meaning)


def limits(
    device: Annotated[
        str | None, typer.Argument(metavar="[DEVICE]", help="A device's ID or label.")
    ] = None,
    patient_id: Annotated[
        str | None, typer.Option(metavar="ID", help="Instead: the patient who wears it.")
    ] = None,
    bradycardia: Annotated[float | None, _limit("BPM", "The lowest heart rate.")] = None,
    tachycardia: Annotated[float | None, _limit("BPM", "The highest heart rate.")] = None,
    pause: Annotated[float | None, _limit("SECONDS", "Without a beat, for a pause.")] = None,
    asystole: Annotated[float | None, _limit("SECONDS", "Without a beat, for asystole.")] = None,
    vt_rate: Annotated[float | None, _limit("BPM", "The rate of a ventricular run.")] = None,
    vt_beats: Annotated[int | None, _limit("N", "The beats in a ventricular run.")] = None,
    clear: Annotated[bool, typer.Option("--clear", help="Go back to the usual limits.")] = False,
    state: options.State = None,
    db: options.Database = None,
    as_json: options.Json = False,
) -> None:
    """Show or set the alarm limits of a device's patient. They are sent to its edge.

    They clear when the device passes to another patient.
    """
    given = {
        "bradycardia_bpm": bradycardia,
        "tachycardia_bpm": tachycardia,
        "pause_s": pause,
        "asystole_s": asystole,
        "vt_bpm": vt_rate,
        "vt_beats": vt_beats,
    }
    changes = {name: value for name, value in given.items() if value is not None}
    if not (device or patient_id):
        raise typer.BadParameter("give a DEVICE or --patient-id")
    if clear and changes:
        raise typer.BadParameter("give --clear or new limits, not both")
    from leadwire.dsp.errors import SignalError
    from leadwire.node.cli.hospital.user import operator
    from leadwire.node.clinical.limits import in_words
    from leadwire.node.clinical.words import printable
    from leadwire.node.receiver.beds import change_limits, find_bed, limits_of
    from leadwire.node.store.database import open_store

    with open_store(state, db, create=False) as store, store.writing() as connection:
        status = find_bed(connection, device, patient_id)
        try:
            if clear or changes:
                change_limits(connection, status, None if clear else changes, operator())
        except SignalError as error:
            raise typer.BadParameter(str(error)) from None
        shown = limits_of(connection, status)
    if as_json:
        about = {"device": status.device.id, "patient_id": status.patient_id}
        print(json.dumps(about | asdict(shown)))
        return
    who = f"patient {status.patient_id}" if status.patient_id else "no patient"
    print(printable(f"{status.device.label or status.device.id}, {who}: {in_words(shown.limits)}."))
    confirmed = "" if shown.confirmed else " The edge has not confirmed them yet."
    print(f"These limits are {ORIGINS[shown.origin]}.{confirmed}")
