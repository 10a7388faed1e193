"""The base class of drivers whose instrument is on a VISA link."""

from abc import abstractmethod
from typing import TypeVar

from ..model.samples import Reading
from .driver import Driver
from .transports.link import Link
from .transports.port import Waiting
from .transports.settings import LinkSettings
from .transports.transcript import Transcript

AnyLinkSettings = TypeVar("AnyLinkSettings", bound=LinkSettings)


class LinkDriver(Driver[AnyLinkSettings]):
    """A driver that has its link opened and closed for it. A subclass gives `start` and `read`."""

    waiting: Waiting = "poll"
    _link: Link | None = None

    @abstractmethod
    def start(self, link: Link) -> None:
        """Prepare the instrument. This is called on each new link."""

    @abstractmethod
    def read(self, link: Link) -> list[Reading]:
        """Return what has been measured since the last call, without waiting long for more."""

    def open(self, wait_s: float, transcript: Transcript | None) -> None:
        self._link = Link(self.settings, self.waiting, wait_s, transcript)
        self.start(self._link)

    def poll(self) -> list[Reading]:
        return self.read(self._link) if self._link else []

    def close(self) -> None:
        if self._link:
            self._link.close()
        self._link = None
