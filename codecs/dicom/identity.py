"""What names an object and places it in a study."""

import uuid
from dataclasses import dataclass, field
from datetime import datetime

from leadwire.codecs.identifier import Authority

_NAMESPACE = uuid.UUID("6f0c7d0e-51b7-4c43-9a55-1ead3173ec60")


@dataclass(frozen=True)
class Identity:
    """The UIDs of an object, and what it shares with the rest of its study."""

    study_uid: str
    series_uid: str
    instance_uid: str
    instance_number: int = 1
    device: str = ""
    accession: str = ""
    study_start: datetime | None = None  # None: when this object's own signal starts
    series_number: int = 1
    issuer: Authority = field(default_factory=Authority)  # of the patient ID


def derive_uid(*parts: str) -> str:
    """A UID of at most 44 characters that depends on `parts` alone (PS3.5 B.2)."""
    return f"2.25.{uuid.uuid5(_NAMESPACE, ascii(parts)).int}"


IMPLEMENTATION_UID = derive_uid("implementation")
IMPLEMENTATION_NAME = "LEADWIRE_1"  # follows the layout of what is written, not the release
