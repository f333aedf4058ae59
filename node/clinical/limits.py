"""Whose limits hold, and how they are written down.

Those that a clinician has set for the patient come first, then those that the edge was started
with, and then the receiver's. Both sides choose so, and therefore use the same.
"""

from collections.abc import Iterable
from dataclasses import asdict
from typing import Any, Literal

from leadwire.dsp.ecg.limits import Limits
from leadwire.dsp.errors import SignalError

Origin = Literal["patient", "edge", "receiver"]

USUAL = Limits()
NOTE = "Alarm limits:"
# Each limit's name and unit, and the range in which it may be set for a patient. Beyond that, a
# slip of the finger would switch an alarm off.
SETTABLE: dict[str, tuple[str, str, float, float]] = {
    "bradycardia_bpm": ("Bradycardia below", "bpm", 20, 150),
    "tachycardia_bpm": ("Tachycardia above", "bpm", 60, 250),
    "pause_s": ("Pause from", "s", 1, 10),
    "asystole_s": ("Asystole from", "s", 2, 10),
    "vt_bpm": ("Ventricular run above", "bpm", 60, 200),
    "vt_beats": ("Ventricular run from", "beats", 3, 20),
}


def changed(limits: Limits, changes: dict[str, float]) -> Limits:
    """Limits for a patient, refused if a change is outside its range."""
    for name, value in changes.items():
        words, unit, lowest, highest = SETTABLE[name]
        if not lowest <= value <= highest:
            raise SignalError(
                f"“{words.lower()}” takes {lowest} to {highest} {unit}, not {value:g}"
            )
    values: dict[str, Any] = asdict(limits) | changes
    return Limits(**values)


def in_words(limits: Limits) -> str:
    return ", ".join(
        f"{words.lower()} {getattr(limits, name):g} {unit}"
        for name, (words, unit, _, _) in SETTABLE.items()
    )


def as_directive(limits: Limits, origin: Origin, patient_id: str) -> dict[str, Any] | None:
    """What the hospital tells an edge. `patient_id` is given if the edge itself names them."""
    if origin != "patient" and limits == USUAL:
        return None
    return {"limits": asdict(limits), "origin": origin, "patient_id": patient_id}


def limits_at_edge(own: Limits, directive: dict[str, Any] | None, patient_id: str) -> Limits:
    if directive is None:
        return own
    directed = Limits(**directive["limits"])
    if directive["origin"] == "patient":
        return directed if directive["patient_id"] in ("", patient_id) else own
    return directed if own == USUAL else own


def as_notes(own: Limits) -> tuple[str, ...]:
    """What an edge says of its own limits in each segment: those that are not the usual ones."""
    unusual = [f"{name}={value:g}" for name, value in asdict(own).items() - asdict(USUAL).items()]
    return (" ".join([NOTE, *sorted(unusual)]),) if unusual else ()


def from_notes(notes: Iterable[str]) -> Limits | None:
    for note in notes:
        if note.startswith(NOTE):
            pairs = (each.partition("=") for each in note.removeprefix(NOTE).split())
            try:
                values: dict[str, Any] = {
                    name: int(text) if name == "vt_beats" else float(text)
                    for name, _, text in pairs
                    if name in SETTABLE
                }
                return Limits(**values)
            except (ValueError, SignalError):  # its signal is worth storing all the same
                return None
    return None
