"""The protocol that every hook follows. The registry beside it has the table of hooks."""

from abc import ABC, abstractmethod
from pathlib import Path
from typing import ClassVar

from ...config.hooks import HookSettings
from ...model.documents import as_json
from ...model.errors import TauwatchError, reason
from ...model.events import Alert
from ...model.reports import ScheduledReport
from ..messages import Message

SLOW_RETRY_S = 300.0


class Hook(ABC):
    """The sender of alerts to one destination. The outbox does the filters, order and retries.

    Its `host` and its errors are shown to anyone, so they must hold no secret.
    """

    Settings: ClassVar[type[HookSettings]]  # the constructor is given one of these

    host: str
    identity: str  # names its cursor in the journal; it is hashed, so it may be secret
    slowest_retry_s = 0.0  # set SLOW_RETRY_S where a failed try may still disturb someone
    forgets = False  # if so, it must be reminded of the alerts that are still firing
    reaches_people = False  # if so, it gets a message for each incident, and not each alert
    show_output = False  # `test-hooks` sets this, to show what a program prints

    @abstractmethod
    def send(self, alert: Alert) -> None:
        """Deliver `alert`, and raise TauwatchError unless it has arrived."""

    def tell(self, message: Message) -> None:
        """Deliver `message`, or raise. Only a hook that `reaches_people` needs this."""
        raise NotImplementedError

    def remind(self, firing: list[Alert]) -> None:
        """Send the alerts that are still firing again. Only a hook that `forgets` needs this."""
        raise NotImplementedError

    def send_report(self, report: ScheduledReport, path: Path) -> None:
        """Deliver the report in `path`, or raise. Its settings say whether it `takes_reports`."""
        raise NotImplementedError

    def close(self) -> None:  # noqa: B027
        """Release any connection that the hook keeps open."""


def report_document(report: ScheduledReport, path: Path, with_page: bool = True) -> bytes:
    """Return the JSON in which a program gets a report."""
    document = {"type": "report", **vars(report), "path": str(path)}
    try:
        return as_json(document | {"html": path.read_text("utf-8")} if with_page else document)
    except (OSError, UnicodeError) as error:
        raise TauwatchError(f"cannot read {path}: {reason(error)}") from None
