"""The host's two clocks, read together. Tests supply their own."""

import time
from collections.abc import Callable
from typing import NamedTuple


class Instant(NamedTuple):
    """One moment, by both of the host's clocks."""

    utc_ns: int  # can step, either way
    monotonic_s: float


Clock = Callable[[], Instant]


def host_clock() -> Instant:
    return Instant(time.time_ns(), time.monotonic())
