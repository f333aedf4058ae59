"""What each kind of account may do. Each role includes the ones before it."""

from typing import Literal, get_args

# A viewer looks. A clinician also acknowledges, sets limits and assigns. An administrator also
# manages devices and accounts, and reads the audit log.
Role = Literal["viewer", "clinician", "admin"]
ROLES: tuple[Role, ...] = get_args(Role)


def includes(held: Role, needed: Role) -> bool:
    return ROLES.index(held) >= ROLES.index(needed)
