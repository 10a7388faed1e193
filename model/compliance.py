"""The results of checking a channel against its spec, and of separating its clocks."""

from dataclasses import dataclass, field
from typing import Literal

from .measurement import TrendMethod

Verdict = Literal["fail", "floor-limited", "undecided", "pass"]  # the worst first
Corners = list[list[float]]
"""Pairs of tau and deviation, to be joined by straight lines on log-log axes."""


@dataclass(frozen=True)
class Check:
    """One statistic at one tau, against its limit. Its numbers are None with too little data."""

    statistic: str
    window: str | None
    tau: float
    limit: float
    verdict: Verdict
    value: float | None = None
    lo: float | None = None  # `fail` needs this over the limit
    hi: float | None = None  # and `pass` needs this under it
    margin: float | None = None  # the limit over the value: under 1, the value is over the limit
    floor: float | None = None  # what the counter's noise alone would give
    kept: float = 1.0  # the least share of the variance that the removal of a trend has left
    doubt: str | None = None  # why it is undecided, if that is not for want of data


@dataclass(frozen=True)
class Compliance:
    """A channel's checks against its spec, and their overall verdict."""

    spec: str
    verdict: Verdict  # the worst of the checks; `pass` only if every one passes
    margin: float | None  # the smallest
    masks: dict[str, Corners]  # by statistic
    checks: list[Check]
    not_judged: list[str] = field(default_factory=list[str])  # a sentence for each limit left out
    remove: TrendMethod | None = None  # whose trend was taken out before the checks


@dataclass(frozen=True)
class ClockPoint:
    """One clock's own deviation at one tau, with its bounds."""

    tau: float
    value: float | None  # None where the variance comes out negative: the clock is unresolved
    lo: float | None  # None where the interval reaches zero, so that `hi` is an upper limit
    hi: float | None


@dataclass(frozen=True)
class ClockStability:
    """One clock's own stability, by a cornered hat on these channels."""

    clock: str
    window: str
    channels: list[str]
    warnings: list[str]
    statistics: dict[str, list[ClockPoint]]
    age: float | None = None  # of the oldest of its channels' results
    remove: TrendMethod | None = None  # if all of its channels have this trend taken out
    confidence: float = 0.683  # of the intervals
    reference: str | None = None  # the clock that the channels share, if they are a star
