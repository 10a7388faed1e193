"""The types of the keys of an auxiliary channel, which logs the room or a clock's telemetry."""

import math
from typing import Annotated

from pydantic import AfterValidator

_LONGEST_UNIT = 24

CLOCK_KEYS = (
    "gate", "nominal", "inputs", "noise", "taus", "statistics", "outliers", "gaps", "remove",
    "spec", "events", "resolution", "clocks", "wrap", "absolute", "auxiliary",
)  # fmt: skip
"""The keys of a channel that mean nothing unless it measures a clock."""


def _short_text(unit: str) -> str:
    if len(unit) > _LONGEST_UNIT or not unit.isprintable() or unit != unit.strip():
        raise ValueError(f'should be up to {_LONGEST_UNIT} characters on one line, such as "degC"')
    return unit


def _low_and_high(limits: list[float]) -> list[float]:
    if len(limits) != 2 or not limits[0] <= limits[1] or all(map(math.isinf, limits)):
        raise ValueError(
            "should be the lowest and the highest value, such as [20, 24]; "
            "for one limit alone, write [-inf, 24] or [20, inf]"
        )
    return limits


Unit = Annotated[str, AfterValidator(_short_text)]
LowAndHigh = Annotated[list[float], AfterValidator(_low_and_high)]
