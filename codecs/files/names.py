"""What the names of channels and units say about a signal."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from leadwire.codecs.files.request import listed
from leadwire.codecs.recording import Kind, Recording
from leadwire.dsp.errors import SignalError
from leadwire.dsp.leads import ecg_channels, is_ecg, is_eeg

NO_UNIT = "NU"  # PhysioNet's "normalised units": scaled numbers of no known unit
FULL_SCALE = "FS"  # the unit of floating-point audio
COUNTS = "adu"  # what stands for the unit where a format needs one and the gain is unknown

_VOLTS = {"v": "V", "mv": "mV", "uv": "uV", "nv": "nV", "в": "V", "мв": "mV", "мкв": "uV"}


def kind_of(names: Sequence[str]) -> Kind:
    """EEG if channels are named after the scalp, and none after the heart."""
    return "eeg" if any(map(is_eeg, names)) and not any(map(is_ecg, names)) else "ecg"


def with_ecg_named(recording: Recording) -> Recording:
    """With "ECG" in the names of leads that only content or unit shows to be the ECG.

    A receiver sees a few seconds at a time, perhaps of an arrest, so it has to go by the names.
    """
    names = [lead.name for lead in recording.leads]
    if recording.kind != "ecg" or ecg_channels(names) == recording.ecg_leads:
        return recording
    if not recording.ecg_leads:
        raise SignalError(
            f"none of its channels ({listed(names)}) is an ECG; if one is, pick it with --column"
            " and name it with --lead-name ECG"
        )
    leads = tuple(
        replace(lead, name=f"ECG {lead.name}")
        if at in recording.ecg_leads and not is_ecg(lead.name)
        else lead
        for at, lead in enumerate(recording.leads)
    )
    return replace(recording, leads=leads)


def volt_unit(spelling: str) -> str | None:
    """V, mV, uV or nV, however it is spelled; None for anything else."""
    short = re.sub(r"volts?$", "v", spelling.replace(" ", "").casefold())
    for prefix, letter in (("milli", "m"), ("micro", "u"), ("nano", "n"), ("μ", "u")):
        short = short.replace(prefix, letter)
    return _VOLTS.get(short)


class Invented(str):
    """A name that the file did not give, so that it says nothing of what the channel holds."""


def unnamed(count: int, stem: str = "ECG") -> list[str]:
    """Names for leads that came without any."""
    return [Invented(f"{stem}{number + 1 if count > 1 else ''}") for number in range(count)]


def in_ascii(text: str) -> str:
    """One line of printable ASCII: accents are dropped, and other letters become "?"."""
    letters = unicodedata.normalize("NFKD", " ".join(text.split())).replace("μ", "u")
    return re.sub(r"[^ -~]", "?", "".join(c for c in letters if not unicodedata.combining(c)))


def shortest(value: float) -> str:
    """The shortest decimal that reads back as `value`, with no exponent."""
    return np.format_float_positional(float(value), trim="-")
