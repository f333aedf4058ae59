"""Hospital systems write times without a zone, and mean the hospital's."""

from datetime import UTC, tzinfo

from leadwire.node.store.tables import now


def local_zone() -> tzinfo:
    return now().astimezone().tzinfo or UTC
