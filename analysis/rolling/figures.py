"""The offset or drift of a rolling window, with an uncertainty that is renewed now and then."""

import math
from collections.abc import Callable
from typing import Literal

from ...model.measurement import TrendMethod
from ..phase_buffer import Window
from ..span import Span
from ..stability.offset_drift import Figure, drift_per_day_by, offset_and_drift, offset_by

Quantity = Literal["offset", "drift"]

_RENEWALS_IN_WINDOW = 16
_VALUES: dict[Quantity, Callable[[Span, TrendMethod], float]] = {
    "offset": offset_by,
    "drift": drift_per_day_by,
}


class RollingFigure:
    """One window's offset or drift, for a reader that asks often.

    The value is always current. Its method and uncertainty cost a fit of the noises, so they are
    kept until a sixteenth of the window is new.
    """

    def __init__(self, quantity: Quantity) -> None:
        self._quantity: Quantity = quantity
        self._latest: Figure | None = None
        self._renew_at_slot = 0.0

    def recent(self, window: Window) -> Figure:
        """Return the window's figure, with a method and an uncertainty that may be a little old."""
        if self._latest is None or window.last_slot >= self._renew_at_slot:
            return self.current(window)
        value = _VALUES[self._quantity](window, self._latest.method)
        if math.isnan(value) != math.isnan(self._latest.value):
            return self.current(window)
        return self._latest._replace(value=value)

    def current(self, window: Window) -> Figure:
        """Return the window's figure, all of it worked out now."""
        figure: Figure = getattr(offset_and_drift(window), self._quantity)
        self._latest = figure
        self._renew_at_slot = window.last_slot + window.points / _RENEWALS_IN_WINDOW
        return figure
