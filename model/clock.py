"""The host's two clocks, read together. Tests supply their own."""

from collections.abc import Callable
from typing import NamedTuple

from .system.machine import read_clocks


class Instant(NamedTuple):
    """One moment, by both of the host's clocks."""

    utc_ns: int  # can step, either way
    monotonic_s: float

    def counted_on(self, monotonic_s: float) -> int:
        """Return the UTC at another moment, if it keeps pace with the monotonic clock."""
        return self.utc_ns + round((monotonic_s - self.monotonic_s) * 1e9)


Clock = Callable[[], Instant]


def host_clock() -> Instant:
    return Instant(*read_clocks())
