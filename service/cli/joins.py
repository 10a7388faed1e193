"""The commands that list a channel's breaks, join them, exclude an interval, and undo either."""

from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from typer import Argument, Option

from ...model.annotations import Annotation, join_warnings
from ...model.errors import TauwatchError
from ...model.mjd import MJD_STEP_NS, SECOND_NS, format_utc, span_ns
from .config_file import ChannelName, ConfigFile, no_such_channel, open_journal, read_config
from .terminal import warn
from .time_options import End, Start, time_flag

if TYPE_CHECKING:
    from ...storage.annotations import Annotations
    from ...storage.journal import Role

app = typer.Typer()

Why = Annotated[str, Option(help="The reason, for the log and for reports.")]
Force = Annotated[
    bool, Option("--force", help="Join even where whole periods of the phase may be lost.")
]


@app.command()
def breaks(
    config_file: ConfigFile,
    channel: ChannelName,
    start_ns: Start = None,
    end_ns: End = None,
    limit: Annotated[
        int, Option(min=1, max=10**6, help="List only this many breaks, the newest.")
    ] = 200,
) -> None:
    """List a channel's breaks, with its joins and exclusions. The service may be running."""
    from ..channels.breaks import examine, find_breaks
    from .tables import report_text

    span = _span_ns(start_ns, end_ns)
    with _annotations(config_file, channel, "reader") as annotations:
        numbered = deque(enumerate(find_breaks(annotations.journal, channel, *span), 1), limit)
        found = [one for _, one in numbered]
        findings = [examine(one) for one in found]
        in_force = [
            a for type_ in ("exclusion", "join") for a in annotations.find(type_, channel, *span)
        ]
    decimals = 3 if any(one.series.measurement.tau0_s < 1 for one in found) else 0
    times = [format_utc(one.after.tag_ns, decimals) for one in found]
    table = {
        "at": times,
        "gap/s": [f"{one.gap_s:.10g}" for one in found],
        "phase change/s": [_scientific(one.phase_change_s) for one in found],
        "step/s": [_scientific(each.step.size if each.step else None) for each in findings],
        "sigma/s": [f"{each.step.sigma:.1e}" if each.step else "-" for each in findings],
        "exclusion": [",".join(str(e.id) for e in one.exclusions) or "-" for one in found],
        "joined": ["yes" if one.is_joined else "no" for one in found],
    }
    print(report_text({f"Breaks in {channel}": table}))
    for annotation in in_force:
        print(_line(annotation))
    for time, each in zip(times, findings, strict=True):
        warn([f"at {time}, {warning}" for warning in each.warnings])
    if numbered and (total := numbered[-1][0]) > limit:
        warn([f"these are the newest {limit} of {total} breaks; --limit gives more"])


@app.command()
def join(
    config_file: ConfigFile,
    channel: ChannelName,
    why: Why,
    at_ns: Annotated[
        int | None, time_flag("--at", "Join the break at this time, as `breaks` lists it.")
    ] = None,
    start_ns: Start = None,
    end_ns: End = None,
    all_: Annotated[bool, Option("--all", help="Join every break that is stored so far.")] = False,
    exclusion: Annotated[
        int | None, Option(help="Join the break that the exclusion with this number makes.")
    ] = None,
    force: Force = False,
) -> None:
    """Declare the phase continuous across breaks. No sample changes. The service may be running."""
    from ..channels.joins import join_breaks, join_exclusion

    has_span = (start_ns, end_ns) != (None, None)
    if [at_ns is not None, has_span, all_, exclusion is not None].count(True) != 1:
        raise TauwatchError("give one of --at, --from and --to, --all or --exclusion")
    span = _span_ns(start_ns, end_ns) if at_ns is None else _span_ns(at_ns, at_ns)
    with _annotations(config_file, channel, "guest") as annotations:
        if exclusion is None:
            added, left_alone = join_breaks(annotations, channel, span, _text(why), force)
        else:
            added = join_exclusion(annotations, exclusion, channel, _text(why), force)
            left_alone = []
    print(_line(added))
    warn(join_warnings([added]) + left_alone)


@app.command()
def exclude(
    config_file: ConfigFile,
    channel: ChannelName,
    start_ns: Annotated[int, time_flag("--from", "Start here: an MJD, a UTC time or '3d ago'.")],
    end_ns: Annotated[int, time_flag("--to", "End at this time, and include it.")],
    why: Why,
    continuous: Annotated[
        bool,
        Option(
            "--continuous", help="Make no break, because the phase is continuous across the span."
        ),
    ] = False,
    force: Force = False,
) -> None:
    """Leave a span out of the statistics. No sample changes. The service may be running."""
    from ..channels.joins import exclude_as_continuous

    _check_order(start_ns, end_ns)
    span = start_ns - MJD_STEP_NS, end_ns + MJD_STEP_NS  # as the API widens it
    with _annotations(config_file, channel, "guest") as annotations:
        if continuous:
            added = exclude_as_continuous(annotations, channel, span, _text(why), force)
        else:
            added = [annotations.add("exclusion", channel, *span, _text(why))]
    print("\n".join(map(_line, added)))
    warn(join_warnings(added))


@app.command()
def undo(
    config_file: ConfigFile,
    number: Annotated[int, Argument(help="The number that `breaks` shows.")],
) -> None:
    """Undo a join or an exclusion. The service may be running."""
    from ..channels import joins

    with _annotations(config_file, None, "guest") as annotations:
        in_force = annotations.find("exclusion") + annotations.find("join")
        if not (found := next((one for one in in_force if one.id == number), None)):
            raise TauwatchError(f"there is no join or exclusion {number}; `breaks` lists them")
        for annotation in joins.undo(annotations, found.type, number):
            print(f"undid {_line(annotation)}")


@contextmanager
def _annotations(path: Path, channel: str | None, role: "Role") -> Iterator["Annotations"]:
    """Open the journal's annotations, once the channel, if one is named, is found in the config."""
    from ...storage.annotations import Annotations

    config = read_config(path)
    if channel is not None and channel not in config.channels:
        raise no_such_channel(path, config, channel)
    with open_journal(config, role) as journal:
        yield Annotations(journal)


def _check_order(start_ns: int | None, end_ns: int | None) -> None:
    if start_ns is not None and end_ns is not None and end_ns < start_ns:
        raise TauwatchError("--to is before --from")


def _span_ns(start_ns: int | None, end_ns: int | None) -> tuple[int, int]:
    """Return a span that holds the breaks at these times, though the list cuts the times short."""
    _check_order(start_ns, end_ns)
    if start_ns is not None:
        start_ns -= MJD_STEP_NS
    if end_ns is not None:
        units_ns = (unit for unit in (SECOND_NS, SECOND_NS // 1000) if end_ns % unit == 0)
        end_ns += next(units_ns, 2 * MJD_STEP_NS) - MJD_STEP_NS - 1
    return span_ns(start_ns, end_ns)


def _text(why: str) -> str:
    """Return the reason as the API would take it, or raise."""
    from pydantic import TypeAdapter, ValidationError

    from ..api.routes.annotations import Text

    try:
        return TypeAdapter(Text).validate_python(why)
    except ValidationError as error:
        problem = error.errors()[0]["msg"].removeprefix("Value error, ")
        raise TauwatchError(f"--why: {problem}") from None


def _scientific(number: float | None) -> str:
    return "-" if number is None else f"{number:+.3e}"


def _line(annotation: Annotation) -> str:
    # An exclusion's span is a little wider than the person gave it.
    start, end = (format_utc(tag_ns + MJD_STEP_NS, 0) for tag_ns in annotation.span_ns)
    what = annotation.channel or "every channel"
    if annotation.details:
        count = len(annotation.details.breaks)
        what = f"{count} {'break' if count == 1 else 'breaks'} in {what}"
    why = " ".join(annotation.text.split())
    return f"{annotation.type} {annotation.id}: {what}, from {start} to {end}: {why}"
