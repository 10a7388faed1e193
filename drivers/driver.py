"""The protocol that every driver follows. `registry.py` has the table of drivers."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Generic, TypeVar

from ..config.channel import ChannelSettings
from ..config.schema import InstrumentSettings
from ..config.table import Scale
from ..model.clock import Clock
from ..model.errors import TauwatchError
from ..model.samples import Reading
from .transports.transcript import Transcript

AnySettings = TypeVar("AnySettings", bound=InstrumentSettings)


class InstrumentFault(TauwatchError):
    """A fault that stops an instrument measuring while its link works. The link is reopened."""

    slowest_retry_s: ClassVar[float] = 4.0


class SettingsRefused(InstrumentFault):
    """A fault that is unlikely to pass, and whose every retry resets the instrument's relays."""

    slowest_retry_s = 60.0


class ScaledSettings(InstrumentSettings):
    """The settings of a driver that does not know its readings' unit, and so takes a `scale`."""

    scale: Scale = 1.0

    @property
    def multiplier(self) -> float:
        return self.scale


@dataclass(eq=False, repr=False)
class Driver(ABC, Generic[AnySettings]):
    """The source of one instrument's readings. Retries, slots and storage are done elsewhere.

    One object serves an instrument for the life of the service, over many connections. A subclass
    sets up its own state in `__post_init__`, which must not connect. Most drivers subclass
    `Stream`, `PolledCounter` or `LinkDriver`, which manage the connection.
    """

    Settings: ClassVar[type[InstrumentSettings]]  # the keys of its table in the config

    settings: AnySettings
    channels: list[ChannelSettings]
    clock: Clock
    identity: str | None = None  # what the instrument says that it is
    fault: str | None = None  # why it is not measuring; the driver clears this when it does again
    keeps_utc_grid: bool = False  # time by whole multiples of tau0, so that a restart keeps step
    # Where it has got to in a source that keeps its readings. It is stored with their samples.
    bookmark: Sequence[Any] | None = None
    pause_s = 0.02  # between reads, so that fast readings gather into batches
    wait_s = 0.1  # for readings, in one poll
    reads_intervals = False  # from a start pulse to the next stop, so its phase wraps
    acknowledges = False  # if so, it is polled only once all that it gave before is stored

    def __post_init__(self) -> None:
        self.measurement = self.channels[0].readings

    @abstractmethod
    def open(self, wait_s: float, transcript: Transcript | None) -> None:
        """Connect to the instrument. Each poll may then wait `wait_s` for readings."""

    @abstractmethod
    def poll(self) -> list[Reading]:
        """Return what has been measured since the last call."""

    @abstractmethod
    def close(self) -> None:
        """Disconnect. This is also called after a failure, and when nothing is open."""

    def parse_message(self, message: bytes) -> list[Reading]:
        """Return the readings in a message. A driver without a link gives this, for replays."""
        raise NotImplementedError

    @property
    def now_s(self) -> float:
        """The time by the monotonic clock."""
        return self.clock().monotonic_s
