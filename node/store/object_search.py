"""Matching for Query/Retrieve (PS3.4 C.2.2.2), done by the database."""

from collections.abc import Iterator

import sqlalchemy as sa
from pydicom.dataset import Dataset

from leadwire.codecs.dicom.datasets import query, refusing_damage, text
from leadwire.codecs.dicom.summary import KEYWORDS, LEVEL_OF, LEVELS, UNIQUE_KEYS
from leadwire.dsp.errors import FormatError
from leadwire.node.store.objects import IN_USE
from leadwire.node.store.tables.hospital import dicom_objects as objects

MAX_ANSWERS = 10_000
MAX_RETRIEVED = 65_535  # a C-MOVE counts its sub-operations in 16 bits
_COUNTED = {
    "NumberOfPatientRelatedStudies": ("PATIENT", "study_uid"),
    "NumberOfPatientRelatedSeries": ("PATIENT", "series_uid"),
    "NumberOfPatientRelatedInstances": ("PATIENT", "instance_uid"),
    "NumberOfStudyRelatedSeries": ("STUDY", "series_uid"),
    "NumberOfStudyRelatedInstances": ("STUDY", "instance_uid"),
    "NumberOfSeriesRelatedInstances": ("SERIES", "instance_uid"),
}
_LISTED = {"ModalitiesInStudy": "modality", "SOPClassesInStudy": "sop_class_uid"}


def find(db: sa.Connection, keys: Dataset) -> list[Dataset]:
    """One answer for each patient, study, series or object that matches, from its newest object."""
    level = _level(keys)
    names = _names_down_to(level)
    unique = [objects.c[UNIQUE_KEYS[each]] for each in LEVELS[: LEVELS.index(level) + 1]]
    newest = (
        sa.select(sa.func.max(objects.c.id))
        .where(IN_USE, *_matching(keys, names))
        .group_by(*unique)
    )
    rows = db.execute(
        sa.select(*(objects.c[name] for name in names))
        .where(objects.c.id.in_(newest))
        .order_by(objects.c.id)
        .limit(MAX_ANSWERS + 1)
    ).all()
    if len(rows) > MAX_ANSWERS:
        raise FormatError(f"more than {MAX_ANSWERS} matches; narrow the query")
    return [_answer(db, keys, level, row._asdict()) for row in rows]


def select(db: sa.Connection, keys: Dataset) -> list[int]:
    """The objects that a C-GET or C-MOVE names. An empty key must never mean all of them."""
    level = _level(keys)
    with refusing_damage():
        given = {name: text(keys, KEYWORDS[name]) for name in UNIQUE_KEYS.values()}
    if not given[UNIQUE_KEYS[level]]:
        raise FormatError(f"a retrieval at level {level} needs {KEYWORDS[UNIQUE_KEYS[level]]}")
    named = [objects.c[name].in_(value.split("\\")) for name, value in given.items() if value]
    chosen = (
        sa.select(objects.c.id).where(IN_USE, *named).order_by(objects.c.start_at, objects.c.id)
    )
    found = list(db.scalars(chosen.limit(MAX_RETRIEVED + 1)))
    if len(found) > MAX_RETRIEVED:
        raise FormatError(f"more than {MAX_RETRIEVED} objects; retrieve them by series")
    return found


def _level(keys: Dataset) -> str:
    with refusing_damage():
        level = text(keys, "QueryRetrieveLevel")
    if level not in LEVELS:
        raise FormatError("QueryRetrieveLevel must be PATIENT, STUDY, SERIES or IMAGE")
    return level


def _names_down_to(level: str) -> list[str]:
    return [name for name in KEYWORDS if LEVELS.index(LEVEL_OF[name]) <= LEVELS.index(level)]


def _matching(keys: Dataset, names: list[str]) -> Iterator[sa.ColumnElement[bool]]:
    with refusing_damage():
        wanted = [(name, text(keys, KEYWORDS[name])) for name in names]
        wanted += [(name, text(keys, keyword)) for keyword, name in _LISTED.items()]
    for name, value in wanted:
        if "\0" in value:
            raise FormatError(f"{KEYWORDS[name]} holds a NUL")
        if value.strip("*"):
            yield _match(name, value)


def _match(name: str, value: str) -> sa.ColumnElement[bool]:
    column = objects.c[name]
    if name.endswith(("_date", "_time")):
        low, dash, high = value.partition("-")
        high = high if dash else low
        # Cut to the length of the bound, 10:15:30 is not after "1015".
        within = sa.func.substr(column, 1, len(high)) <= high
        return sa.and_(column != "", column >= low, within)
    if name == "patient_name":
        column, value = objects.c.folded_name, value.casefold().rstrip("^")
    elif "\\" in value or name.endswith("_uid"):
        return column.in_(value.split("\\"))
    if "*" not in value and "?" not in value:
        return sa.func.rtrim(column, "^") == value if name == "patient_name" else column == value
    pattern = value.translate(str.maketrans({"*": "%", "?": "_", "%": "/%", "_": "/_", "/": "//"}))
    return column.like(pattern, escape="/")


def _answer(db: sa.Connection, keys: Dataset, level: str, row: dict[str, str]) -> Dataset:
    values = {
        KEYWORDS[name]: value
        for name, value in row.items()
        if KEYWORDS[name] in keys or name in UNIQUE_KEYS.values()
    }

    def within(scope: str) -> list[sa.ColumnElement[bool]]:
        names = (UNIQUE_KEYS[each] for each in LEVELS[: LEVELS.index(scope) + 1])
        return [IN_USE, *(objects.c[name] == row[name] for name in names)]

    for keyword, (scope, name) in _COUNTED.items():
        if keyword in keys and UNIQUE_KEYS[scope] in row:
            count = sa.func.count(objects.c[name].distinct())
            values[keyword] = str(db.scalar(sa.select(count).where(*within(scope))))
    for keyword, name in _LISTED.items():
        if keyword in keys and level != "PATIENT":
            listed = db.scalars(sa.select(objects.c[name]).where(*within("STUDY")).distinct())
            values[keyword] = "\\".join(sorted(listed))
    answer = query(QueryRetrieveLevel=level, **values)
    with refusing_damage():
        for key in keys:  # what we do not index goes back empty
            if key.tag not in answer and key.keyword not in ("", "SpecificCharacterSet"):
                answer.add_new(key.tag, key.VR, None)
    return answer
