"""A patient ID as hospitals state it: a number, who assigned it, and what kind of number it is."""

from dataclasses import dataclass

# The kinds in HL7 table 0203 by which a hospital files its patients, and a common misspelling.
RECORD_NUMBERS = ("MR", "MRN", "PI", "PT", "MRT", "")


@dataclass(frozen=True)
class Authority:
    """An HL7 hierarchic designator, or a DICOM issuer: a local name, a universal ID, or both."""

    name: str = ""
    universal_id: str = ""
    universal_type: str = ""

    @classmethod
    def parse(cls, text: str) -> "Authority":
        """From `NORTH`, `NORTH&1.2.3&ISO` or `&1.2.3&ISO`."""
        return cls(*(part.strip() for part in text.split("&", 2)))

    @property
    def parts(self) -> tuple[str, str, str]:
        return self.name, self.universal_id, self.universal_type

    def differs_from(self, other: "Authority") -> bool:
        """An authority that is left out differs from none."""
        if self.universal_id and other.universal_id:
            return self.universal_id != other.universal_id
        return bool(self and other) and not self._names() & other._names()

    def _names(self) -> set[str]:
        return {self.name.casefold(), self.universal_id.casefold()} - {""}

    def __bool__(self) -> bool:
        return bool(self.name or self.universal_id)

    def __str__(self) -> str:
        return "&".join(self.parts).rstrip("&")


@dataclass(frozen=True)
class Identifier:
    number: str
    authority: Authority = Authority()
    type: str = ""  # HL7 table 0203

    @property
    def is_record_number(self) -> bool:
        return self.type in RECORD_NUMBERS

    def same_kind(self, other: "Identifier") -> bool:
        """Whether equal numbers would name one patient."""
        same_type = self.type == other.type or (self.is_record_number and other.is_record_number)
        return same_type and not self.authority.differs_from(other.authority)

    def __str__(self) -> str:
        kind = "" if self.is_record_number else f" (type {self.type})"
        return self.number + (f" of {self.authority}" if self.authority else "") + kind
