"""The life of an alarm, limits, notifications, roles and tokens."""

revision = "0003"
down_revision = "0002"


def upgrade() -> None:
    pass
