"""What a driver is. Reopening, tagging and storing are done for it, elsewhere."""

from abc import ABC, abstractmethod
from typing import Annotated, Any, ClassVar

from pydantic import AfterValidator

from ..config.schema import InstrumentSettings
from ..model.measurement import Measurement
from ..model.samples import Reading
from .link import Link, check_resource


class VisaSettings(InstrumentSettings):
    resource: Annotated[str, AfterValidator(check_resource)]


class Driver(ABC):
    """One object serves an instrument for the life of the service, over many links."""

    Settings: ClassVar[type[InstrumentSettings]]

    tagged = False  # whether its readings carry their own time
    identity: str | None = None
    pause_s = 0.02  # between reads, so that fast readings gather into batches

    @abstractmethod
    def __init__(self, settings: Any, measurement: Measurement) -> None: ...

    @abstractmethod
    def start(self, link: Link) -> None:
        """Called on each new link."""

    @abstractmethod
    def read(self, link: Link) -> list[Reading]:
        """What has been measured since the last call, without waiting long for more."""
