"""The measurement of how far apart the readings really are."""

from collections import deque
from operator import itemgetter

from ...model.mjd import SECOND_NS

MEASURE_EVERY = 16  # readings, between looks at their spacing

_FEWEST_SPANS, _SPANS = 9, 31
_TOLERANCE = 0.02
_BACKLOG_RATE = 100  # times the rate that tau0 says


class SpacingMeter:
    """The meter of the readings' recent spacing. It ignores spans with a gap or a burst."""

    def __init__(
        self, tau0_s: float, shortest_span_s: float, jitter_s: float, or_multiple: bool = False
    ) -> None:
        # Whether the spacing differs from tau0, or with `or_multiple` from every multiple of it.
        self.off = False
        self.spacing_s: float | None = None
        self._tau0_s = tau0_s
        self._shortest_span_s = shortest_span_s
        self._jitter_s = jitter_s
        self._spans: deque[tuple[float, int]] = deque(maxlen=_SPANS)  # spacing, and readings
        self._span_s, self._readings = 0.0, 0
        self._or_multiple = or_multiple

    @property
    def rough_spacing_s(self) -> float | None:
        """The median spacing of the recent spans, however few they are, or None."""
        spans = sorted(self._spans, key=itemgetter(0))
        return spans[(len(spans) - 1) // 2][0] if spans else None

    def add(self, elapsed_s: float, readings: int) -> None:
        """Record that this many readings took `elapsed_s`."""
        self._span_s += elapsed_s
        self._readings += readings
        if self._span_s > self._shortest_span_s:
            self._spans.append((self._span_s / self._readings, self._readings))
            self._span_s, self._readings = 0.0, 0

    def add_steady(self, steps_ns: list[int]) -> bool:
        """Add these steps between readings if all are close to tau0, and return whether they are.

        The result is that of `add` for each, with `measure` at every `MEASURE_EVERY`th. No
        measurement could set `off`, so only the last one is made.
        """
        spacings_s = [min(steps_ns) / SECOND_NS, max(steps_ns) / SECOND_NS]
        spacings_s += [spacing_s for spacing_s, _ in self._spans]
        if self.off or any(abs(s / self._tau0_s - 1) > _TOLERANCE / 2 for s in spacings_s):
            return False
        measured = (len(steps_ns) - 1) // MEASURE_EVERY * MEASURE_EVERY
        for index in range(max(0, measured - _SPANS), len(steps_ns)):
            self.add(steps_ns[index] / SECOND_NS, 1)
            if index == measured:
                self.measure()
        return True

    def measure(self) -> None:
        """Update `spacing_s` and `off` from the recent spans, if there are enough."""
        if len(self._spans) < _FEWEST_SPANS or not (median_s := self.rough_spacing_s):
            return
        if median_s < self._tau0_s / _BACKLOG_RATE and len(self._spans) < _SPANS:
            return  # perhaps a backlog or a replay: see whether it lasts
        total_s, readings, shortest_s, longest_s = 0.0, 0, 0.7 * median_s, 1.3 * median_s
        for spacing_s, count in self._spans:
            if shortest_s < spacing_s < longest_s:
                total_s, readings = total_s + spacing_s * count, readings + count
        self.spacing_s = total_s / readings
        # One delay can mislead the mean, but a wrong tau0 shows in the median too.
        if not self.off and abs(median_s - self._tau0_s) <= abs(self.spacing_s - self._tau0_s):
            self.spacing_s = median_s
        ratio = self.spacing_s / self._tau0_s
        error = abs(ratio / (max(1, round(ratio)) if self._or_multiple else 1) - 1)
        doubt = 0 if self.off else 2 * self._jitter_s / total_s  # one-sided, so it does not flap
        self.off = error > _TOLERANCE + doubt
