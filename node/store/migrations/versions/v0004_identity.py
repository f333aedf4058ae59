"""Assigning authorities, visits, corrections and monitor feeds."""

revision = "0004"
down_revision = "0003"


def upgrade() -> None:
    pass
