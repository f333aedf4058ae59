"""How the hospital numbers its patients and names its systems.

A receiver writes this from its options, so that every command addresses messages alike.
"""

from dataclasses import asdict

import sqlalchemy as sa

from leadwire.codecs.fhir import system_of
from leadwire.codecs.hl7.outgoing import Addressing, Naming
from leadwire.codecs.identifier import Authority
from leadwire.node.store.database import insert
from leadwire.node.store.tables.hospital import site_names


def read_naming(db: sa.Connection) -> Naming:
    names = {row.name: row.value for row in db.execute(sa.select(site_names))}
    authority, id_type = Authority.parse(names.pop("authority", "")), names.pop("id_type", "")
    fhir_system = names.pop("fhir_system", "")
    return Naming(authority, id_type, Addressing(**names), fhir_system)


def patient_system(db: sa.Connection) -> str:
    """The FHIR identifier system of the site's patient IDs."""
    site = read_naming(db)
    return site.fhir_system or system_of(site.authority)


def write_naming(db: sa.Connection, site: Naming) -> None:
    names = {"authority": str(site.authority), "id_type": site.id_type} | asdict(site.addressing)
    names["fhir_system"] = site.fhir_system
    upsert = insert(db, site_names)
    db.execute(
        upsert.on_conflict_do_update(
            index_elements=["name"], set_={"value": upsert.excluded.value}
        ),
        [{"name": name, "value": value} for name, value in names.items()],
    )
