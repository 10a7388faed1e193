"""The rules `offset` and `drift`, which allow for the uncertainty of their figures."""

import math
from collections import deque
from typing import ClassVar

from scipy.special import ndtr, stdtrit

from ...analysis.phase_buffer import Window
from ...analysis.rolling.figures import Quantity, RollingFigure
from ...analysis.span import Filter
from ...analysis.stability.offset_drift import Figure
from .levels import LevelRule
from .rule import Shortfall, Spans, Update, WatchedChannel

_DAY_S = 86400
_SIGMAS = 4
_FEWEST_SAMPLES = 5
_FULL = 0.75  # of the window
# Part of a daily cycle can look just like a drift, so only a gross drift is believed in less.
_WHOLE_DAY, _MARGINS_IN_PART_OF_A_DAY = 0.95, 15
_MEMORIES_IN_WINDOW, _FEWEST_MEMORIES, _WINDOWS_REMEMBERED = 8, 5, 8
# A limit is out of reach if the uncertainty is so many times as large. Wander comes and goes.
_MOST_FLOOR, _MOST_UNCERTAINTY = 2, 30
_DRIFT_PER_HADAMARD = 3.1  # under random-walk FM, times sqrt(T / tau) HDEV(tau) / T


class _TrendRule(LevelRule):
    """An alert while the figure is over its limit by four standard uncertainties.

    While a lasting change enters the window it looks like wander, and would raise the uncertainty
    as fast as the figure. At other times wander hides by chance. So the rule goes by the
    uncertainty that is usual for the clock, unless the short-term noise now gives more.
    """

    channel_state = "out-of-spec"
    quantity: ClassVar[Quantity]
    unit: ClassVar[str] = ""
    allows_for_wander_at_first: ClassVar[bool]  # until the usual uncertainty is known

    def __init__(self, channel: WatchedChannel) -> None:
        super().__init__(channel)
        self._forget()

    def _forget(self) -> None:
        self._figure = RollingFigure(self.quantity)
        self._uncertainties: deque[float] = deque(maxlen=_MEMORIES_IN_WINDOW * _WINDOWS_REMEMBERED)
        self._excesses: deque[float] = deque(maxlen=self._uncertainties.maxlen)
        self._remember_at_slot = -math.inf
        self._samples_since_full = 0
        self._shortfall = Shortfall(None, math.nan)

    @property
    def shortfall(self) -> Shortfall:
        return self._shortfall

    def on_rebuild(self, spans: Spans) -> None:
        self._forget()

    def on_update(self, update: Update) -> None:
        self._samples_since_full += update.new_samples
        super().on_update(update)

    def measure(self, span: Window) -> tuple[float, float]:
        figure = self._figure.recent(span)
        if not self.alert and abs(figure.value) - self._margin(span, figure) > self._limit:
            figure = self._figure.current(span)  # since a jump may just have raised the noise
        margin = self._margin(span, figure)
        is_full = span.used >= _FULL * self._window_slots
        if is_full:
            self._samples_since_full = 0
        if is_full or self._samples_since_full >= self._window_slots:  # or it may never be full
            sentence, excess = self._shortfall_of(figure, margin)
            self._remember(span, figure.uncertainty if is_full else math.nan, excess)
            # A jump hides the figure only for as long as it is in the window.
            self._shortfall = Shortfall(sentence, min(excess, *self._excesses))
        return figure.value, margin

    def sudden_wander(self, span: Window) -> float:
        """Return the wander that is to be allowed for even if the clock has not shown it before."""
        return 0.0

    def _margin(self, span: Window, figure: Figure) -> float:
        """Return by how much the figure must be over the limit, or NaN if that is not known."""
        if span.used < _FEWEST_SAMPLES:
            return math.nan
        sudden = math.hypot(figure.floor, min(figure.wander, self.sudden_wander(span)))
        uncertainty = max(sudden, self._usual_uncertainty(figure))
        # Few samples give a rough uncertainty, so Student's t takes the place of the sigmas.
        return float(stdtrit(span.used / 2, ndtr(_SIGMAS))) * uncertainty

    def _usual_uncertainty(self, figure: Figure) -> float:
        """Return the upper quartile of the uncertainties that earlier windows had."""
        # The newest memories share their samples with this window, and so any change in it.
        count = len(self._uncertainties) - _MEMORIES_IN_WINDOW
        if count < _FEWEST_MEMORIES and not self.allows_for_wander_at_first:
            return 0.0
        if len(self._uncertainties) < _FEWEST_MEMORIES:
            return figure.uncertainty
        count = max(count, _FEWEST_MEMORIES)
        return sorted(list(self._uncertainties)[:count])[count * 3 // 4]

    def _remember(self, span: Window, uncertainty: float, excess: float) -> None:
        if span.last_slot < self._remember_at_slot:
            return
        self._remember_at_slot = span.last_slot + self._window_slots / _MEMORIES_IN_WINDOW
        self._excesses.append(excess)
        if math.isfinite(uncertainty):
            self._uncertainties.append(uncertainty)

    def _shortfall_of(self, figure: Figure, margin: float) -> Shortfall:
        limit, window = f"the {self.quantity} limit of {self._limit:.3g}{self.unit}", self._window
        if math.isnan(margin):
            cause = f"the {window} window has too few samples in a row"
            return Shortfall(f"{limit} is not judged, since {cause}", math.inf)
        if 2 * margin / _SIGMAS <= self._limit:  # a figure at the limit would be significant
            return Shortfall(None, 0.0)
        sentence = (
            f"{limit} is not judged, since the noise in the {window} window hides up to "
            f"{self._limit + margin:.2g}{self.unit}: use a longer window, or raise the limit"
        )
        excess = max(figure.least_floor / _MOST_FLOOR, margin / _SIGMAS / _MOST_UNCERTAINTY)
        return Shortfall(sentence, excess / self._limit)


class OffsetRule(_TrendRule):
    """An alert on the frequency offset in the shortest window."""

    name = limit_key = quantity = "offset"
    wording = "a frequency offset of {:+.3g}"
    allows_for_wander_at_first = False  # wander or not, the window's mean is then over the limit


class DriftRule(_TrendRule):
    """An alert on the frequency drift in the longest window."""

    name = quantity = "drift"
    limit_key, unit = "drift_per_day", " a day"
    wording = "a drift of {:+.3g} a day"
    uses_longest_window = True
    allows_for_wander_at_first = True

    def measure(self, span: Window) -> tuple[float, float]:
        day_slots = _DAY_S / span.measurement.tau0_s
        sentence = f"the drift limit is not judged yet, since the {self._window} window is filling"
        filling = Shortfall(sentence, math.nan)
        if span.points < _FULL * min(self._window_slots, day_slots):
            self._shortfall = filling
            return math.nan, math.nan
        drift, margin = super().measure(span)
        if span.points < _WHOLE_DAY * day_slots <= self._window_slots:
            self._shortfall = filling
            return drift, _MARGINS_IN_PART_OF_A_DAY * margin
        if self._shortfall.sentence == sentence:
            self._shortfall = Shortfall(None, math.nan)
        return drift, margin

    def sudden_wander(self, span: Window) -> float:
        """Return what a step of frequency adds to the uncertainty, since a step is no drift.

        A step makes the Hadamard variance rise at short taus, as a random walk does. The onset of
        a drift hardly shows there.
        """
        m = 1 << max((span.points // 32).bit_length() - 1, 2)
        rise = _hadamard_variance(span, m) - _hadamard_variance(span, m // 4)
        if math.isnan(rise):
            return math.inf
        days = span.points * span.measurement.tau0_s / _DAY_S
        return _DRIFT_PER_HADAMARD * math.sqrt(max(rise, 0) * span.points / m) / days


def _hadamard_variance(span: Window, m: int) -> float:
    squares, terms = span.sums(Filter(3, m))
    scale = span.unit_s / span.measurement.tau_s(m)
    return squares / terms / 6 * scale**2 if terms else math.nan
