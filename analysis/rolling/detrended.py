"""The detrended copies of a channel's rolling windows, renewed at a rate that bounds their cost."""

import math
from typing import NamedTuple

from ...model.measurement import TrendMethod
from ..detrending import Detrended
from ..phase_buffer import Window
from ..span import Filter

_COPIES_IN_WINDOW = 4000  # so an hour of samples at 1 Hz is always up to date
_FEWEST_COPIES_IN_WINDOW = 64
_SUDDEN_CHANGE = 0.01  # of the variance at tau0


class _Copy(NamedTuple):
    window: Detrended
    mean_square: float  # of the second differences at tau0, as measured


class DetrendedWindows:
    """The latest detrended copy of each window.

    Every new sample changes the trend, and so every term: no rolling sum can follow that. A copy
    costs passes over the whole window, so a long window's copy may be lent until a small part of
    the window is new. A jump or a sudden rise in noise renews it at once.
    """

    def __init__(self, method: TrendMethod) -> None:
        self._method: TrendMethod = method
        self._copies: dict[str, _Copy] = {}

    def recent(self, name: str, window: Window) -> Detrended:
        """Return a copy of the window that may lack its newest samples.

        Its `as_measured` is not valid once the window has moved on.
        """
        copy = self._copies.get(name)
        if copy and _is_recent(copy, window):
            return copy.window
        return self.current(name, window)

    def current(self, name: str, window: Window) -> Detrended:
        """Return a copy of the window as it is now."""
        self._copies.pop(name, None)  # first, so that two copies never take memory together
        self._copies[name] = _Copy(Detrended(window, self._method), _mean_square(window))
        return self._copies[name].window


def _is_recent(copy: _Copy, window: Window) -> bool:
    # Samples that come faster than 1 Hz would otherwise have many copies made each second.
    copies = max(_COPIES_IN_WINDOW * min(window.measurement.tau0_s, 1), _FEWEST_COPIES_IN_WINDOW)
    if (window.last_slot - copy.window.last_slot) * copies >= window.points:
        return False
    return math.isclose(_mean_square(window), copy.mean_square, rel_tol=_SUDDEN_CHANGE)


def _mean_square(window: Window) -> float:
    squares, terms = window.sums(Filter(2, 1))
    return squares / max(terms, 1)
