"""Patients as the page names them."""

from dataclasses import dataclass
from datetime import date

import sqlalchemy as sa

from leadwire.codecs.recording import Patient
from leadwire.node.clinical import names
from leadwire.node.hospital.report import with_demographics


@dataclass(frozen=True)
class Person:
    id: str
    name: str  # "Family, Given"
    birth_date: date | None
    sex: str

    @classmethod
    def of(cls, patient: Patient) -> "Person":
        return cls(patient.id, names.readable(patient.name), patient.birth_date, patient.sex)


def person(db: sa.Connection, patient: Patient) -> Person:
    """A patient with what the hospital's own systems have said about them."""
    return Person.of(with_demographics(db, patient))
