"""Searching an archive one level at a time, which is all that the standard makes it support."""

from pydicom.dataset import Dataset

from leadwire.codecs.dicom.datasets import query, refusing_damage, text
from leadwire.codecs.dicom.summary import KEYWORDS, LEVEL_OF, UNIQUE_KEYS
from leadwire.transport.dicom import user

Row = dict[str, str]  # by the field names of `Summary`

_STUDY_ROOT = ("STUDY", "SERIES", "IMAGE")
_OF_STUDY = {"modalities": "ModalitiesInStudy", "objects": "NumberOfStudyRelatedInstances"}


def search(call: user.Call, level: str, match: Row) -> list[Row]:
    """What lies at `level` in the studies that match, each with the values of those above it."""
    rows: list[Row] = [{}]
    for depth, current in enumerate(_STUDY_ROOT[: _STUDY_ROOT.index(level) + 1]):
        asked = {
            name: keyword
            for name, keyword in KEYWORDS.items()
            if LEVEL_OF[name].replace("PATIENT", "STUDY") == current
        }
        asked |= {} if depth else _OF_STUDY
        keys = {keyword: match.get(name, "") for name, keyword in asked.items()}
        above = [UNIQUE_KEYS[each] for each in _STUDY_ROOT[:depth]]
        found = []
        for row in rows:
            within = {KEYWORDS[name]: row[name] for name in above}
            for answer in user.find(call, query(QueryRetrieveLevel=current, **keys, **within)):
                with refusing_damage():
                    found.append(row | {name: text(answer, key) for name, key in asked.items()})
        # An empty UID would match everything at the next level.
        rows = [row for row in found if row[UNIQUE_KEYS[current]]]
    return rows


def study_keys(study: Row) -> Dataset:
    return query(QueryRetrieveLevel="STUDY", StudyInstanceUID=study["study_uid"])
