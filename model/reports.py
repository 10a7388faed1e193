"""The periods of scheduled reports, and what is said of such a report without opening it."""

from dataclasses import dataclass
from datetime import date, timedelta
from typing import Literal, NamedTuple

from .compliance import Verdict
from .mjd import DAY_NS

Every = Literal["day", "week", "month"]

_FIRST_DAY = date(1970, 1, 1)
_ADJECTIVES = {"day": "Daily", "week": "Weekly", "month": "Monthly"}
_NAME_FORMATS = {"day": "%Y-%m-%d", "week": "%G-W%V", "month": "%Y-%m"}


class Period(NamedTuple):
    """A day, a week from Monday or a month, in UTC. Its end is the start of the next."""

    every: Every
    start_ns: int
    end_ns: int

    @classmethod
    def around(cls, every: Every, tag_ns: int) -> "Period":
        """Return the period that holds this time."""
        first = _date_of(tag_ns)
        after = first + timedelta(1)
        if every == "week":
            first -= timedelta(first.weekday())
            after = first + timedelta(7)
        elif every == "month":
            first = first.replace(day=1)
            after = (first + timedelta(31)).replace(day=1)
        return cls(every, *((day - _FIRST_DAY).days * DAY_NS for day in (first, after)))

    @property
    def name(self) -> str:
        """Its name by ISO 8601, such as 2026-12-24, 2026-W52 or 2026-12."""
        return _date_of(self.start_ns).strftime(_NAME_FORMATS[self.every])

    def title(self, channel: str | None) -> str:
        """Return the title of its report on a channel, or on the whole lab."""
        return f"{_ADJECTIVES[self.every]} report on {channel or 'the lab'}, {self.name}"


@dataclass(frozen=True)
class ScheduledReport:
    """A report that the service has made. Its `name` is that of its file."""

    name: str
    title: str
    every: Every
    channel: str | None  # None for the whole lab
    start_mjd: float
    end_mjd: float  # which is not included
    made_mjd: float
    samples: int  # that were stored for the period
    verdict: Verdict | None
    summary: str  # its opening, as plain text


def _date_of(tag_ns: int) -> date:
    return _FIRST_DAY + timedelta(tag_ns // DAY_NS)
