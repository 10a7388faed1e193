"""The base class of the rules on one figure of one window, and the rule `outliers`."""

import math

from ...analysis.phase_buffer import OUTLIER, PRESENT, Window
from ...model.mjd import mjd_of
from .rule import Rule, Update, WatchedChannel

_LOOKS_IN_WINDOW = 1000
_FEWEST_OUTLIERS = 10


class LevelRule(Rule):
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
        """Return the figure, and the most that noise can add to it; NaN if unknown."""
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


class OutliersRule(LevelRule):
    """An alert on the fraction of samples that are outliers."""

    name = limit_key = "outliers"
    severity = "warning"
    wording = "{:.3g} of its samples as outliers"

    def measure(self, span: Window) -> tuple[float, float]:
        count, samples = span.count(OUTLIER), span.count(PRESENT)
        return count / samples, max(2 * math.sqrt(count), _FEWEST_OUTLIERS - 1) / samples
