"""The one-time code that pairs an edge: a public invite number and a secret, all in digits."""

import re
import secrets
from dataclasses import dataclass, field

from leadwire.dsp.errors import FormatError

INVITE_DIGITS = 4
SECRET_DIGITS = 8  # an impostor gets one guess, so one chance in a hundred million
DIGITS = INVITE_DIGITS + SECRET_DIGITS


@dataclass(frozen=True)
class PairingCode:
    invite: int
    secret: int = field(repr=False)

    @classmethod
    def draw(cls, invite: int) -> "PairingCode":
        return cls(invite, secrets.randbelow(10**SECRET_DIGITS))

    @classmethod
    def parse(cls, text: str) -> "PairingCode":
        """Read a code as people type or paste it: with spaces, dots or any kind of dash."""
        digits = re.sub(r"[\s.\u2010-\u2015\u2212\ufeff-]", "", text)
        if not re.fullmatch(f"[0-9]{{{DIGITS}}}", digits):
            raise FormatError(
                f"a pairing code is {DIGITS} digits, like 1234-5678-9012; "
                "get one from `leadwire invite`"
            )
        return cls.from_number(int(digits))

    @classmethod
    def from_number(cls, number: int) -> "PairingCode":
        return cls(*divmod(number, 10**SECRET_DIGITS))

    @property
    def number(self) -> int:
        """All the digits as one integer, which fits in 40 bits."""
        return int(self.invite * 10**SECRET_DIGITS + self.secret)

    @property
    def digits(self) -> str:
        return f"{self.number:0{DIGITS}d}"

    def __str__(self) -> str:
        return "-".join(self.digits[at : at + 4] for at in range(0, DIGITS, 4))
