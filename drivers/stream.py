"""The base class of drivers whose instrument sends lines without being asked."""

import math
from abc import abstractmethod
from typing import TypeVar

from ..model.samples import BREAK, Reading
from .counter import send_setup
from .link_driver import LinkDriver
from .transports.link import Link
from .transports.settings import LinkSettings, StreamResource

_SLOW_S = 0.1  # lines that take this long to come need no gathering


class StreamSettings(LinkSettings):
    resource: StreamResource


AnyStream = TypeVar("AnyStream", bound=StreamSettings)


class Stream(LinkDriver[AnyStream]):
    """A driver that only listens. A subclass gives `Settings` and `parse`."""

    wait_s = 0.6  # a line ends the wait at once, and each idle turn costs CPU
    _is_new_link = False

    @abstractmethod
    def parse(self, line: str) -> Reading | None:
        """Return a line's reading, with the value NaN if garbled, or None if it is no reading."""

    def parse_all(self, lines: list[str]) -> list[Reading]:
        """Return the readings in `lines`. A driver overrides this only to be faster."""
        return [reading for line in lines if (reading := self.parse(line))]

    def start(self, link: Link) -> None:
        self._is_new_link = True
        self.configure(link)

    def configure(self, link: Link) -> None:
        """Send the config's `setup`, on each new link. A stream cannot say that it refused one."""
        send_setup(link, is_ieee488=False)

    def read(self, link: Link) -> list[Reading]:
        began_s = self.now_s
        readings = self.parse_all(link.read_lines())
        self.pause_s = Stream.pause_s if self.now_s - began_s < _SLOW_S else 0.0
        if self._is_new_link and (
            first := next((r for r in readings if not math.isnan(r.value)), None)
        ):
            self._is_new_link = False
            if first.tag_ns is None and first.time_ps is None:
                readings.insert(0, BREAK)  # nothing says that the instrument did not restart
        return readings
