"""The parameters that the routes share: the lab, a channel by its name, times and spans."""

from contextlib import suppress
from dataclasses import dataclass
from typing import Annotated, Any, Self

from fastapi import Depends, HTTPException, Path, Request
from pydantic import BaseModel, ConfigDict, Field, PlainValidator, WithJsonSchema, model_validator

from ...model.errors import TauwatchError
from ...model.mjd import AFTER_ALL, BEFORE_ALL, MJD_STEP_NS, SECOND_NS, parse_time_ns
from ...model.units import format_duration, parse_duration_s
from ...storage.series import Series
from ..channels.monitor import ChannelMonitor
from ..runtime.lab import Lab

_LONGEST_S = 100 * 365 * 86400


@dataclass(frozen=True)
class Problem:
    """The body of an error response."""

    detail: str


def problems(*codes: int) -> dict[int | str, dict[str, Any]]:
    """Return the OpenAPI description of these error responses."""
    return {code: {"model": Problem} for code in codes}


def _tag_ns(value: object) -> int:
    try:
        return parse_time_ns(str(value).strip())
    except (ValueError, OverflowError):
        examples = "an MJD such as 61395.5, UTC such as 2026-12-21T12:00Z, or '3d ago'"
        raise ValueError(f"should be {examples}") from None


def _duration_ns(value: object) -> int:
    if (duration_s := parse_duration_s(str(value)[:40])) > _LONGEST_S:
        raise ValueError("should be under 100 years")
    return round(duration_s * SECOND_NS)


def _written_as(*examples: str) -> WithJsonSchema:
    return WithJsonSchema({"type": ["string", "number"], "examples": list(examples)})


Time = Annotated[int, PlainValidator(_tag_ns), _written_as("61395.5", "2026-12-21T12:00:00Z")]
Duration = Annotated[int, PlainValidator(_duration_ns), _written_as("90min", "7d")]
DurationOrZero = Annotated[
    int, PlainValidator(lambda v: 0 if v == "0" else _duration_ns(v)), _written_as("0", "90min")
]


class Strict(BaseModel):
    """Parameters that refuse a misspelt name, since ignoring it would answer another question."""

    model_config = ConfigDict(extra="forbid")


class Interval(Strict):
    """An interval of time. Either end may be left open."""

    start: Time | None = Field(None, description="MJD or UTC; included")
    end: Time | None = Field(None, description="MJD or UTC; included")

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.start is not None and self.end is not None and self.end < self.start:
            raise ValueError("end is before start")
        return self

    @property
    def tags_ns(self) -> tuple[int, int]:
        """The first and last tag, widened so that a rounded MJD still includes its sample."""
        return (
            BEFORE_ALL if self.start is None else self.start - MJD_STEP_NS,
            AFTER_ALL if self.end is None else self.end + MJD_STEP_NS,
        )


class SpanQuery(Interval):
    """A span of a channel's samples. By default it is the channel's longest window."""

    last: Duration | None = Field(None, description="up to `end`, or else to the newest sample")

    @model_validator(mode="after")
    def _one_start(self) -> Self:
        if self.start is not None and self.last is not None:
            raise ValueError("give start or last, not both")
        return self

    def tags_in(self, monitor: ChannelMonitor) -> tuple[int, int]:
        """Return the first and last tag of the span in this channel."""
        start_ns, end_ns = self.tags_ns
        if self.start is None:
            last_ns = self.last or round(max(monitor.settings.windows) * SECOND_NS)
            until_ns = monitor.series.newest_time_in_channel() if self.end is None else self.end
            half_step_ns = min(round(monitor.settings.tau0 * SECOND_NS), last_ns) // 2
            start_ns = max((until_ns or 0) - last_ns + half_step_ns, BEFORE_ALL)
        return start_ns, end_ns

    def parts_in(self, monitor: ChannelMonitor) -> list[tuple[Series, range]]:
        """Return each series that has samples in the span, with their slots, the latest last."""
        return Series.parts(monitor.series.journal, monitor.series.channel, *self.tags_in(monitor))


async def _the_lab(request: Request) -> Lab:
    return request.app.state.lab


TheLab = Annotated[Lab, Depends(_the_lab)]


def monitor_named(lab: Lab, name: str) -> ChannelMonitor:
    """Return the monitor of this channel. An unknown name is a 404."""
    if name not in (monitors := lab.monitors):
        raise HTTPException(404, f"no channel {name!r}; there are: {', '.join(monitors)}")
    return monitors[name]


async def _the_channel(
    lab: TheLab, name: Annotated[str, Path(description="a channel")]
) -> ChannelMonitor:
    return monitor_named(lab, name)


TheChannel = Annotated[ChannelMonitor, Depends(_the_channel)]


async def _the_clock_channel(monitor: TheChannel) -> ChannelMonitor:
    if monitor.settings.is_auxiliary:
        raise TauwatchError(
            f"{monitor.series.channel} is an auxiliary channel, and this is for phase or frequency"
        )
    return monitor


TheClockChannel = Annotated[ChannelMonitor, Depends(_the_clock_channel)]


def window_among(windows: list[str], text: str, owner: str) -> str:
    """Return the window that `text` names, in any unit. An unknown one is a 404."""
    with suppress(ValueError):
        if (window := format_duration(parse_duration_s(text))) in windows:
            return window
    raise HTTPException(404, f"no window {text!r}; {owner} has: {', '.join(windows)}")
