"""What the outbox asks of each type of hook."""

from abc import ABC, abstractmethod
from typing import ClassVar

from ..config.hooks import HookSettings
from ..model.events import Alert

SLOW_RETRY_S = 300.0


class Hook(ABC):
    """It only sends. Its `host` and its errors are shown to anyone, so they hold no secret."""

    Settings: ClassVar[type[HookSettings]]  # the constructor is given one of these

    host: str
    identity: str  # of its cursor
    slowest_retry_s = 0.0  # longer where a failed try may still have disturbed someone
    forgets = False  # if so, it must be reminded of the alerts that are still firing
    show_output = False  # `test-hooks` sets this, to show what a program prints

    @abstractmethod
    def send(self, alert: Alert) -> None:
        """Raises TauwatchError unless the alert has arrived."""

    def remind(self, firing: list[Alert]) -> None:
        raise NotImplementedError

    def close(self) -> None:  # noqa: B027
        pass
