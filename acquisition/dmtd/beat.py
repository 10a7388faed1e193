"""The period of a dual mixer's beat, from the pace of its readings and from its spillovers."""

import math

from ...config.channel import Mixer
from .pace import Pace, PaceMeter
from .spillovers import SIGMAS, Spillover, SpilloverMeter, Steps
from .state import BeatState

# These are fractions of the period.
_HOST_ERROR = 1e-4  # of a clock that nothing steers
_HOST_WANDER = 5e-6
_PRECISE = 2e-5  # tags that bound the period so well within seconds are an instrument's own
_LARGEST_SURPRISE = 1e-4  # of a spillover, that the pace may explain
_LARGEST_ERROR = 0.2

_FASTEST_DRIFT = 1e-11  # of the offset oscillator's fractional frequency, in one second
_MOST_JUMPS = 2  # at spillovers in a row: an outlier makes two


class _Extent:
    """The least range that a quantity must have covered, given its estimates and their bounds."""

    def __init__(self) -> None:
        self._low, self._high = math.inf, -math.inf

    def add(self, estimate: float, bound: float) -> float:
        """Add an estimate, and return the range."""
        self._low, self._high = min(self._low, estimate + bound), max(self._high, estimate - bound)
        return max(self._high - self._low, 0.0)


class Beat:
    """The judge of which period to use, and of whether the phase is continuous when it changes.

    Only a spillover measures the period with the counter's own timebase, but it cannot tell an
    error of the period from a jump of phase. The pace of the readings can, though it may be the
    pace of a timer. So each checks the other, and what neither explains is a break.
    """

    def __init__(self, mixer: Mixer, spacing_s: float, state: BeatState, steps: Steps) -> None:
        self.state = state
        self.interval_s = 0.0  # the last one, at which a new period must make no step
        self.travel_s = 0.0  # of the interval, since the period was set or the segment began
        self.is_precise = False  # the tags follow the period from second to second
        self.wander_s = 0.0  # of the period, where that could not be followed
        self.unexplained_s: float | None = None  # the size of a spillover's step, if it is in doubt
        self.was_far_off = False  # the period in use has left a false frequency in this segment
        self._nominal_s = 1 / mixer.beat
        self._cycles = max(round(spacing_s * mixer.beat), 1)  # in a slot
        self._fastest_drift = _FASTEST_DRIFT * mixer.carrier / mixer.beat**2
        self._steps = steps
        self._spillovers = SpilloverMeter()
        self._pace: Pace | None = None  # for one cycle
        self._pace_extent, self._spillover_extent = _Extent(), _Extent()
        self._is_set_by_spillovers = False
        self._spilled_s = -math.inf
        self._jumps = 0

    @property
    def visible_s(self) -> float:
        """The smallest error of an interval that would show among the noise."""
        return SIGMAS * self._steps.noise_s

    @property
    def has_pace(self) -> bool:
        """Whether the readings seem to come at the pace of the beat."""
        return bool(self._pace) and (
            self._cycles == 1 or self.is_precise or self.state.is_pace_confirmed
        )

    def forget_pace(self) -> None:
        self._pace, self.is_precise = None, False

    def forget_wander(self) -> None:
        self._pace_extent, self._spillover_extent, self.wander_s = _Extent(), _Extent(), 0.0

    def follow_pace(self, meter: PaceMeter, is_tagged: bool, time_s: float) -> None:
        """Take the period from the pace, as far as that is known to be the beat's."""
        was_precise, state = self.is_precise, self.state
        if not meter.best:
            self.forget_pace()
            return
        self._pace = pace = Pace(*(value / self._cycles for value in meter.best))
        precise_s = max(_PRECISE * self._nominal_s, 2 * self._steps.noise_s)
        self.is_precise = is_tagged and meter.quick_bound_s / self._cycles < precise_s
        if self.has_pace and not self.is_precise:
            doubt_s = pace.bound_s + _HOST_WANDER * self._nominal_s
            self.wander_s = max(self.wander_s, self._pace_extent.add(pace.spacing_s, doubt_s))
        if not self._trusts(pace):
            return
        # An instrument tags its start. The host hears of the stop, or of something in between.
        steps = int(self.is_precise) if state.pace_steps is None else state.pace_steps
        period_s = pace.spacing_s + steps * pace.step_s + state.pace_error_s
        doubt_s = pace.bound_s + _HOST_WANDER * self._nominal_s
        if state.pace_steps is None:
            doubt_s += abs(pace.step_s)
        is_off = abs(period_s - state.period_s) > doubt_s
        if self.is_precise and was_precise and state.is_measured:
            state.period_s = period_s  # the beat has moved, and the interval with it
        elif self.is_precise or (is_off and self._possible_change_s(time_s) > doubt_s):
            self._spillovers.forget_periods()
            self._hand_over(period_s, is_first=not state.is_measured)

    def spill(self, spillover: Spillover, time_s: float) -> None:
        """Take the period from a spillover, unless a jump of phase has come with it."""
        state = self.state
        surprise_s = abs(spillover.period_s - state.period_s)
        visible_s = SIGMAS * spillover.noise_s
        if spillover.is_forced or abs(spillover.period_s / self._nominal_s - 1) > _LARGEST_ERROR:
            return
        is_usual = surprise_s <= max(visible_s, self._spillovers.usual_surprise_s)
        if state.is_confirmed:
            self._spillovers.add_surprise(surprise_s)
        if not is_usual and self._is_jump(spillover, time_s):
            self._jumps += 1
            if self._jumps <= _MOST_JUMPS:
                return
            state.is_pace_confirmed = False
        is_on_pace = self._check_pace(spillover)
        if not (is_usual or (is_on_pace and self._jumps <= _MOST_JUMPS)):
            self.unexplained_s = spillover.period_s - state.period_s
        self._jumps, self._spilled_s = 0, time_s
        period_s, bound_s = self._spillovers.add(spillover)
        is_followed = self.is_precise and is_on_pace
        if not is_followed:
            self.wander_s = max(self.wander_s, self._spillover_extent.add(period_s, bound_s))
        if is_followed and state.is_pace_confirmed and state.is_confirmed:
            return
        change_s = abs(period_s - state.period_s)
        if surprise_s > visible_s:
            self._hand_over(period_s, is_first=not state.is_confirmed)
            self._is_set_by_spillovers = True
        elif not is_followed and (self._is_set_by_spillovers or change_s > bound_s):
            state.period_s, self._is_set_by_spillovers = period_s, True
        state.is_measured = state.is_confirmed = True

    def _possible_change_s(self, time_s: float) -> float:
        """Return how far the period can have moved since a spillover last measured it."""
        return self._fastest_drift * abs(time_s - self._spilled_s)

    def _trusts(self, pace: Pace) -> bool:
        """Return whether the pace is the beat's, and not that of a timer."""
        if self.state.is_pace_confirmed:
            return True
        if self.state.is_confirmed and self._pace_miss_s(pace, self.state.period_s) > 0:
            return False
        host_error_s = 0 if self.is_precise else _HOST_ERROR * self._nominal_s
        is_distinct = abs(pace.spacing_s - self._nominal_s) > pace.bound_s + host_error_s
        return self.has_pace and is_distinct

    def _nearest_steps(self, pace: Pace, period_s: float) -> tuple[int, float]:
        """Return the `pace_steps` that best explains a period, and by how much it still differs.

        Readings that come at the starts are the start's period apart, and their intervals spill
        over at the stop's. For readings that come at the stops it is the other way round.
        """
        errors_s = {n: period_s - pace.spacing_s - n * pace.step_s for n in (1, 0, -1)}
        return min(errors_s.items(), key=lambda item: abs(item[1]))

    def _pace_miss_s(self, pace: Pace, period_s: float) -> float:
        """Return how far a period lies outside all that the pace allows. Inside, it is negative."""
        _, error_s = self._nearest_steps(pace, period_s - self.state.pace_error_s)
        clock_error = 0 if self.is_precise else 2 * _HOST_WANDER
        if not self.state.is_pace_confirmed:
            clock_error = _HOST_ERROR
        return abs(error_s) - pace.bound_s - clock_error * self._nominal_s - self.visible_s

    def _is_jump(self, spillover: Spillover, time_s: float) -> bool:
        """Return whether the period is known not to be what this spillover shows."""
        surprise_s = abs(spillover.period_s - self.state.period_s) - SIGMAS * spillover.noise_s
        if surprise_s > self._possible_change_s(time_s):
            return True
        pace = self._pace
        return bool(pace and self._trusts(pace) and self._pace_miss_s(pace, spillover.period_s) > 0)

    def _check_pace(self, spillover: Spillover) -> bool:
        """Return whether the pace foretold this spillover. If so, calibrate the pace by it."""
        state, pace = self.state, self._pace
        if not pace or self._pace_miss_s(pace, spillover.period_s) > 0:
            return False
        steps, error_s = self._nearest_steps(pace, spillover.period_s - state.pace_error_s)
        visible_s = SIGMAS * spillover.noise_s
        if abs(error_s) > _LARGEST_SURPRISE * self._nominal_s + visible_s:
            return False
        if abs(pace.step_s) > visible_s + abs(error_s):
            state.pace_steps = steps
        state.pace_error_s += math.copysign(
            max(abs(error_s) - pace.bound_s - visible_s, 0), error_s
        )
        state.is_pace_confirmed = True
        return True

    def _hand_over(self, period_s: float, is_first: bool) -> None:
        """Use a better period from now on, with no step at the last interval.

        Before its first measurement the period may have been far off. If that shows in the samples
        so far, as a false frequency, they are left behind in a segment of their own.
        """
        state = self.state
        error_s = period_s - state.period_s
        if is_first and abs(error_s * self.travel_s) / period_s > self.visible_s:
            self.was_far_off = True
        state.offset_cycles += self.interval_s / state.period_s - self.interval_s / period_s
        state.period_s, state.is_measured, self.travel_s = period_s, True, 0.0
        self._is_set_by_spillovers = False
