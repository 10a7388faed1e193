"""The flags that choose a span of time."""

from typing import Annotated

from typer import BadParameter, Option

from ...model.mjd import parse_time_ns


def _tag_ns(text: str) -> int:
    try:
        return parse_time_ns(text)
    except ValueError:
        examples = "61395.5, 2026-12-21, 2026-12-21T12:00 or '3d ago'"
        raise BadParameter(f"{text!r} is not a time such as {examples}") from None


def time_flag(name: str, help_: str) -> object:
    """Return an option that parses an MJD, a UTC time or "3d ago" into nanoseconds."""
    return Option(name, parser=_tag_ns, metavar="TIME", help=help_)


Start = Annotated[int | None, time_flag("--from", "Start here: an MJD, a UTC time or '3d ago'.")]
End = Annotated[int | None, time_flag("--to", "End at this time, and include it.")]
