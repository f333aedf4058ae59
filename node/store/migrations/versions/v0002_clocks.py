"""Clocks measured by round trips, pieces of segments, previews and clones."""

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
    pass
