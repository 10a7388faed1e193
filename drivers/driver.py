"""Where readings come from. Reopening, tagging and storing are done for it, elsewhere."""

from abc import ABC, abstractmethod
from typing import ClassVar, Generic, TypeVar

from ..config.channel import ChannelSettings
from ..config.schema import InstrumentSettings
from ..model.clock import Clock
from ..model.errors import TauwatchError
from ..model.samples import Reading
from .transcript import Transcript

AnySettings = TypeVar("AnySettings", bound=InstrumentSettings)


class InstrumentFault(TauwatchError):
    """The link works, but the instrument cannot measure. It is started afresh."""


class Driver(ABC, Generic[AnySettings]):
    """One object serves an instrument for the life of the service, over many connections."""

    Settings: ClassVar[type[InstrumentSettings]]

    identity: str | None = None
    fault: str | None = None  # why it is not measuring; the driver clears this when it does again
    pause_s = 0.02  # between reads, so that fast readings gather into batches
    wait_s = 0.1  # for readings, in one poll
    reads_intervals = False  # from a start pulse to the next stop, so its phase wraps
    acknowledges = False  # if so, it is polled only once all that it gave before is stored

    def __init__(
        self, settings: AnySettings, channels: list[ChannelSettings], clock: Clock
    ) -> None:
        self.settings = settings
        self.channels = channels
        self.measurement = channels[0].readings
        self._clock = clock

    @abstractmethod
    def open(self, wait_s: float, transcript: Transcript | None) -> None:
        """A poll may wait `wait_s` for readings."""

    @abstractmethod
    def poll(self) -> list[Reading]:
        """What has been measured since the last call."""

    @abstractmethod
    def close(self) -> None:
        """Also called after a failure, and when it is not open."""

    @property
    def now_s(self) -> float:
        return self._clock().monotonic_s
