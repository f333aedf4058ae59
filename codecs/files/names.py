"""What the names of channels and units say about a signal."""

import re
import unicodedata
from collections.abc import Sequence

import numpy as np

from leadwire.codecs.recording import Kind

NO_UNIT = "NU"  # PhysioNet's "normalised units": scaled numbers of no known unit
FULL_SCALE = "FS"  # the unit of floating-point audio
COUNTS = "adu"  # what stands for the unit where a format needs one and the gain is unknown

_STANDARD_LEAD = re.compile(
    r"(?:(?:ecg|ekg|lead)[ _-]*)*(?:ml|d)?(i{1,3}|av[rlf]|v[1-9]r?|mcl[1-6]|cm5)", re.I
)
_ECG_WORD = re.compile(r"e[ck]g|[эе]кг|cardio|^lead[ _]?\d+$", re.I)
_SITE = r"(?:fp|af|fc|ft|cp|tp|po|[fctpoi])(?:z|10|[1-9])"  # of the 10-10 system
_EEG = re.compile(rf"eeg.*|{_SITE}(?:[-:_]\w+)?\.*", re.I)
_VOLTS = {"v": "V", "mv": "mV", "uv": "uV", "nv": "nV", "в": "V", "мв": "mV", "мкв": "uV"}


def standard_lead(name: str) -> str | None:
    """The lead that a name stands for, if any: II for MLII, Lead II, ECG ii and the like."""
    match = _STANDARD_LEAD.fullmatch(name.strip())
    return match[1].upper().replace("AV", "aV") if match else None


def is_ecg(name: str) -> bool:
    return bool(standard_lead(name) or _ECG_WORD.search(name))


def is_eeg(name: str) -> bool:
    return bool(_EEG.fullmatch(name.strip()))


def kind_of(names: Sequence[str]) -> Kind:
    """EEG if more channels are named after the scalp than after the heart."""
    return "eeg" if sum(map(is_eeg, names)) > sum(map(is_ecg, names)) else "ecg"


def volt_unit(spelling: str) -> str | None:
    """V, mV, uV or nV, however it is spelled; None for anything else."""
    short = re.sub(r"volts?$", "v", spelling.replace(" ", "").casefold())
    for prefix, letter in (("milli", "m"), ("micro", "u"), ("nano", "n"), ("μ", "u")):
        short = short.replace(prefix, letter)
    return _VOLTS.get(short)


def unnamed(count: int, stem: str = "ECG") -> list[str]:
    """Names for leads that came without any."""
    return [stem] if count == 1 else [f"{stem}{number + 1}" for number in range(count)]


def in_ascii(text: str) -> str:
    """One line of printable ASCII: accents are dropped, and other letters become "?"."""
    letters = unicodedata.normalize("NFKD", " ".join(text.split())).replace("μ", "u")
    return re.sub(r"[^ -~]", "?", "".join(c for c in letters if not unicodedata.combining(c)))


def shortest(value: float) -> str:
    """The shortest decimal that reads back as `value`, with no exponent."""
    return np.format_float_positional(float(value), trim="-")
