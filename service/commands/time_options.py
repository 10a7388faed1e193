"""The flags that choose a span of time."""

from datetime import UTC, datetime, timedelta
from typing import Annotated

from typer import BadParameter, Option

from ...model.clock import host_clock
from ...model.mjd import SECOND_NS, parse_mjd
from ...model.units import parse_duration_s

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def parse_time_ns(text: str) -> int:
    """An MJD, an ISO date in UTC unless it names a zone, or so long ago."""
    try:
        if text.endswith("ago"):
            return _checked(host_clock().utc_ns - round(parse_duration_s(text[:-3]) * SECOND_NS))
        if "-" not in text:
            return parse_mjd(text)
        moment = datetime.fromisoformat(text)
        since = moment.replace(tzinfo=moment.tzinfo or UTC) - _EPOCH
        return _checked(since // timedelta(microseconds=1) * 1000)
    except ValueError:
        examples = "61395.5, 2026-12-21, 2026-12-21T12:00 or '3d ago'"
        raise BadParameter(f"{text!r} is not a time such as {examples}") from None


def _checked(tag_ns: int) -> int:
    if abs(tag_ns) >= 2**62:
        raise ValueError
    return tag_ns


def time_flag(name: str, help_: str) -> object:
    return Option(name, parser=parse_time_ns, metavar="TIME", help=help_)


Start = Annotated[int | None, time_flag("--from", "An MJD, a UTC date and time, or '3d ago'.")]
End = Annotated[int | None, time_flag("--to", "Likewise. Both ends are included.")]
