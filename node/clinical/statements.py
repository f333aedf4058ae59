"""What the reading of an ECG says, and what it leaves open."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Statement:
    kind: str  # for programs, such as "rbbb"
    text: str
    evidence: str = ""  # the measurements that support it


@dataclass(frozen=True)
class NotAssessed:
    what: str
    why: str

    def __str__(self) -> str:
        return f"{self.what}: {self.why}."
