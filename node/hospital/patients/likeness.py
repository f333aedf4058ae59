"""Could two descriptions be of one person? What either leaves out does not count against it."""

import re
import unicodedata
from dataclasses import replace

from leadwire.codecs.recording import Patient


def disagreements(one: Patient, other: Patient) -> list[str]:
    differing = {
        "name": not names_agree(one.name, other.name),
        "birth date": len({one.birth_date, other.birth_date} - {None}) > 1,
        "sex": {one.sex, other.sex} == {"M", "F"},
    }
    return [what for what, differs in differing.items() if differs]


def could_be_renamed(one: Patient, other: Patient) -> bool:
    """Whether they differ at most in the family name, as after a marriage."""
    given = [each.name.partition("^")[2] for each in (one, other)]
    if all(given) and names_agree(*given):
        one = replace(one, name="")
    return not disagreements(one, other)


def names_agree(one: str, other: str) -> bool:
    """`Smith` and `lucy smith` agree with `SMITH^Lucy^M`; `Smith^Jane` does not."""
    return any(
        _words(short, parts=2) <= _words(long)
        for first in _spellings(one)
        for second in _spellings(other)
        for short, long in ((first, second), (second, first))
    )


def _spellings(name: str) -> list[str]:
    """A DICOM name may be given in up to three scripts."""
    return [spelling for spelling in name.split("=") if spelling] or [""]


def _words(name: str, parts: int = 5) -> set[str]:
    plain = unicodedata.normalize("NFKD", " ".join(name.split("^")[:parts]).casefold())
    plain = "".join(mark for mark in plain if not unicodedata.combining(mark) and mark not in "'’ʼ")
    return set(re.findall(r"\w+", plain))
