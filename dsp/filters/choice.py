"""What the blind filter decided, in a form that travels with a segment."""

import re
from dataclasses import dataclass
from typing import Literal

from leadwire.dsp.errors import FormatError

Smoother = Literal["none", "wavelet", "steps", "wiener", "tones"]

_SMOOTHER_CODES: dict[Smoother, str] = {
    "none": "n",
    "wavelet": "w",
    "steps": "e",
    "wiener": "l",
    "tones": "t",
}
_SMOOTHER_WORDS: dict[Smoother, str] = {
    "wavelet": "wavelet shrinkage",
    "steps": "step-keeping wavelet shrinkage",
    "wiener": "Wiener filter",
    "tones": "fitting of steady tones",
}
_NUMBER = r"\d{1,3}(?:\.\d{1,2})?"
_ENCODED = re.compile(
    rf"f1(?P<smoother>[nwelt])(?P<impulses>i)?(?P<pooled>p)?"
    rf"(?: m(?P<mains>{_NUMBER})x(?P<harmonics>[0-9a-f]{{1,4}}))?"
    rf"(?: b(?P<low>{_NUMBER}))?"
    rf"(?: s(?P<snr_in>-?{_NUMBER})/(?P<snr_out>-?{_NUMBER}))?",
    re.ASCII,
)


@dataclass(frozen=True)
class FilterChoice:
    """The stages to run. It holds no amplitude, so it fits the samples in any unit."""

    smoother: Smoother = "none"
    impulses: bool = False
    notch_hz: float | None = None  # the mains frequency as measured, before any aliasing
    harmonics: tuple[int, ...] = ()  # the multiples of it that are removed; 1 is itself
    low_hz: float | None = None  # baseline wander is removed below this
    pooled: bool = False  # similar beats lent each other samples: never analyse the result
    snr_in_db: float | None = None
    snr_out_db: float | None = None

    @property
    def high_hz(self) -> float | None:
        """None: the smoothers follow the signal, and have no fixed upper edge to declare."""
        return None

    def encode(self) -> str:
        """At most 64 ASCII characters, such as `f1w m50.02x5 b0.5 s4.9/17.3`."""
        text = f"f1{_SMOOTHER_CODES[self.smoother]}{'i' * self.impulses}{'p' * self.pooled}"
        if self.notch_hz is not None:
            bits = sum(1 << (order - 1) for order in self.harmonics)
            text += f" m{round(self.notch_hz, 2):g}x{bits:x}"
        if self.low_hz is not None:
            text += f" b{round(self.low_hz, 2):g}"
        if self.snr_in_db is not None and self.snr_out_db is not None:
            text += f" s{round(self.snr_in_db, 1):g}/{round(self.snr_out_db, 1):g}"
        return text

    @classmethod
    def decode(cls, text: str) -> "FilterChoice":
        """The choice that `encode` wrote."""
        found = _ENCODED.fullmatch(text)
        if found is None or any(_number(found[name]) == 0 for name in ("mains", "low")):
            raise FormatError(
                f"{text[:64]!r} is not a filter choice of version 1; "
                "if a newer leadwire wrote it, update this one"
            )
        bits = int(found["harmonics"] or "0", 16)
        return cls(
            smoother=next(k for k, code in _SMOOTHER_CODES.items() if code == found["smoother"]),
            impulses=bool(found["impulses"]),
            notch_hz=_number(found["mains"]),
            harmonics=tuple(bit + 1 for bit in range(bits.bit_length()) if bits >> bit & 1),
            low_hz=_number(found["low"]),
            pooled=bool(found["pooled"]),
            snr_in_db=_number(found["snr_in"]),
            snr_out_db=_number(found["snr_out"]),
        )

    def describe(self) -> str:
        """The stages in words."""
        stages = ["impulse removal"] * self.impulses
        if self.notch_hz is not None:
            orders = ", ".join(map(str, self.harmonics))
            multiples = f" (harmonics {orders})" if self.harmonics != (1,) else ""
            stages.append(f"mains removal at {self.notch_hz:.1f} Hz{multiples}")
        if self.low_hz is not None:
            stages.append(f"wander removal below {self.low_hz:g} Hz")
        if self.smoother != "none":
            stages.append(_SMOOTHER_WORDS[self.smoother])
        if self.pooled:
            stages.append(f"pooling of similar {'cycles' if self.smoother == 'tones' else 'beats'}")
        return ", ".join(stages) or "no filter"


def _number(text: str | None) -> float | None:
    return None if text is None else float(text)
