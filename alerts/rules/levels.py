"""The rules `offset`, `drift` and `outliers`, each on one figure of one window."""

import math

from ...analysis import trend
from ...analysis.phase_buffer import OUTLIER, PRESENT, Window
from ...analysis.span import Filter
from ...model.mjd import mjd_of
from .rule import Rule, Update, WatchedChannel

_LOOKS_IN_WINDOW = 1000
_FEWEST_OUTLIERS = 10
_PIECES = 16


class _LevelRule(Rule):
    """An alert while a figure is over its limit by more than noise could explain."""

    limit_key: str  # in the channel's table `events`
    wording: str  # of the figure, as a format
    uses_longest_window = False  # or else the shortest

    def __init__(self, channel: WatchedChannel) -> None:
        super().__init__(channel)
        self._limit: float = getattr(channel.settings.events, self.limit_key)
        windows = list(channel.settings.window_slots.items())
        self._window, self._window_slots = windows[-1 if self.uses_longest_window else 0]
        self._unseen_samples = 0
        self._size = math.nan

    @property
    def present_value(self) -> float | None:
        return self._size if math.isfinite(self._size) else None

    @classmethod
    def applies_to(cls, channel: WatchedChannel) -> bool:
        return bool(getattr(channel.settings.events, cls.limit_key))

    def measure(self, span: Window) -> tuple[float, float]:
        """Return the figure, and about five sigmas of what noise adds to it; NaN if unknown."""
        raise NotImplementedError

    def on_update(self, update: Update) -> None:
        self._unseen_samples += update.new_samples
        if self._unseen_samples * _LOOKS_IN_WINDOW < self._window_slots:
            return
        self._unseen_samples = 0
        with update.spans(self._window) as span:
            size, uncertainty = self.measure(span) if span else (math.nan, math.nan)
            is_spoiled = span is not None and self.channel.repeats.spoil(span)
        self._size = size
        has = f"{self.channel.name} has {self.wording.format(size)} in the {self._window} window"
        if abs(size) - uncertainty > self._limit:
            self.fire(
                f"{has}, over the limit of {self._limit:.3g}",
                window=self._window,
                limit=self._limit,
                size=size,
                event_mjd=mjd_of(update.newest_ns),
            )
        elif abs(size) <= self._limit and not math.isnan(uncertainty) and not is_spoiled:
            self.resolve(f"{has}, within its limit again")


class OffsetRule(_LevelRule):
    """An alert on the mean frequency. Its noise is taken to be white FM."""

    name = limit_key = "offset"
    channel_state = "out-of-spec"
    wording = "a frequency offset of {:+.3g}"

    def measure(self, span: Window) -> tuple[float, float]:
        pieces = min(span.count(PRESENT), _PIECES)
        return trend.fit(span, "endpoints").offset, 5 * _noise_of_a_piece(span) / math.sqrt(pieces)


class DriftRule(_LevelRule):
    """An alert on the frequency drift. Its noise is taken to be flicker FM."""

    name, limit_key = "drift", "drift_per_day"
    channel_state = "out-of-spec"
    wording = "a drift of {:+.3g} a day"
    uses_longest_window = True

    def measure(self, span: Window) -> tuple[float, float]:
        # Over a part of the window, any slow noise would look like a large drift.
        if (samples := span.count(PRESENT)) < 0.75 * self._window_slots:
            return math.nan, math.nan
        days = samples * span.measurement.tau0_s / 86400
        return trend.drift_per_day(span), 10 * _noise_of_a_piece(span) / days


class OutliersRule(_LevelRule):
    """An alert on the fraction of samples that are outliers."""

    name = limit_key = "outliers"
    severity = "warning"
    wording = "{:.3g} of its samples as outliers"

    def measure(self, span: Window) -> tuple[float, float]:
        count, samples = span.count(OUTLIER), span.count(PRESENT)
        return count / samples, max(2 * math.sqrt(count), _FEWEST_OUTLIERS - 1) / samples


def _noise_of_a_piece(span: Window) -> float:
    """Return the Hadamard deviation, which neither offset nor drift adds to; NaN if unknown."""
    m = max(1, span.count(PRESENT) // _PIECES)
    while m >= 1:  # gaps can leave a long tau no terms, and a shorter one errs on the wide side
        squares, terms = span.sums(Filter(3, m))
        if terms >= 2 * m:
            return math.sqrt(squares / terms / 6) * span.unit_s / span.measurement.tau_s(m)
        m //= 2
    return math.nan
