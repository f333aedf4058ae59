"""The links that `--link` can name."""

from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

from leadwire.dsp.errors import LeadwireError
from leadwire.transport.kiss import KissLink, KissSettings
from leadwire.transport.link import Deliver
from leadwire.transport.sound.link import SoundLink
from leadwire.transport.sound.ports import Pipes, SoundCard
from leadwire.transport.sound.station import ModemSettings


@dataclass(frozen=True)
class LinkAddress:
    url: str
    modem: ModemSettings = field(default_factory=ModemSettings)
    kiss: KissSettings = field(default_factory=KissSettings)
    ptt: str | None = None

    def __post_init__(self) -> None:
        if self.scheme not in ("audio", "pcm", "kiss"):
            raise LeadwireError("--link takes audio:, audio:DEVICE, pcm:IN,OUT or kiss:PORT")
        if self.scheme == "pcm" and (len(self._paths) != 2 or not all(self._paths)):
            raise LeadwireError("pcm: takes two files or pipes, as in pcm:IN,OUT")
        if self.scheme == "kiss" and not self._place:
            raise LeadwireError(
                "kiss: takes a port, as in kiss:/dev/ttyUSB0 or kiss:socket://HOST:8001"
            )

    @property
    def scheme(self) -> str:
        return self.url.partition(":")[0].strip().lower()

    def link(self, deliver: Deliver, *, upward: bool) -> SoundLink | KissLink:
        """An edge's end sends `upward`, and a gateway's does not. Entering it opens it."""
        if self.scheme == "kiss":
            return KissLink(self._place, self.kiss, deliver, upward=upward)
        open_port = (
            partial(Pipes, *(Path(path).expanduser() for path in self._paths))
            if self.scheme == "pcm"
            else partial(SoundCard, self._place, self.modem.profile)
        )
        return SoundLink(open_port, self.modem, deliver, upward=upward, ptt=self.ptt)

    @property
    def _place(self) -> str:
        return self.url.partition(":")[2].strip()

    @property
    def _paths(self) -> list[str]:
        return [path.strip() for path in self._place.split(",")]
