"""The parts of a spec that a channel's windows and keys leave unjudged."""

import math
from typing import NamedTuple

from ..analysis.detrending import FEWEST_KEPT, share_kept
from ..analysis.stability.statistics import STATISTICS
from ..config.channel import ChannelSettings
from ..config.masks import ENDLESS_S, ITU_TIME_ERRORS_S
from ..config.spec import Spec
from ..model.compliance import Check
from ..model.stability import LABELS
from ..model.units import format_duration

_FEWEST_TAUS_IN_WINDOW = 8  # with fewer, a deviation may stay undecided for ever


class LastCorner(NamedTuple):
    """The longest tau at which a spec states a limit on one statistic."""

    statistic: str
    tau_s: float
    is_own: bool  # or else it is an ITU-T mask's, which is judged only as far as the windows go
    is_reached: bool
    needed_s: float  # the window that is sure to judge it

    @property
    def advice(self) -> str:
        unit_s = next((s for s in (86400, 3600, 60) if s <= self.needed_s), 1)
        return f"add a window of {format_duration(math.ceil(self.needed_s / unit_s) * unit_s)}"


class Reach:
    """How far one channel can judge its spec."""

    def __init__(self, channel: ChannelSettings, spec: Spec) -> None:
        self._channel, self._spec = channel, spec
        self._window_slots = channel.windows_for(spec)
        self.longest_window = list(self._window_slots)[-1]
        self._last_taus_s = {
            name: channel.measurement.tau_s(max(factors, default=0))
            for name, factors in channel.factors_for(spec).items()
        }
        self.corners = {name: self._last_corner(name) for name in spec.masks}
        self.missed = [one for one in self.corners.values() if one.is_own and not one.is_reached]

    def is_too_long(self, check: Check) -> bool:
        """Say whether the check's tau is too long for even a full window to be sure to decide."""
        m = check.tau / self._channel.measurement.tau_unit_s
        return _FEWEST_TAUS_IN_WINDOW * m > self._window_slots[check.window or ""]

    def may_stay_undecided(self, check: Check) -> bool:
        """Say whether the channel can pass while this check is undecided.

        It can if the tau is too long. The spec's own last corner must at least have bounds, or a
        value under its limit. With a trend removed, it needs the value, and room for the noise
        that went with the trend.
        """
        if not self.is_too_long(check):
            return False
        corner, last_s = self.corners[check.statistic], self._last_taus_s[check.statistic]
        is_last = check.tau == last_s and check.window == self.longest_window
        if not (is_last and corner.is_own and corner.is_reached):
            return True
        if check.lo is not None and check.kept == 1:
            return True
        return check.value is not None and check.value <= check.limit * math.sqrt(check.kept)

    def has_lost(self, statistic: str, tau_s: float) -> bool:
        """Say whether the spec has a limit at this tau, which the windows are too short for."""
        mask = self._spec.masks.get(statistic)
        return bool(mask and mask.covers(tau_s) and tau_s > self._last_taus_s[statistic])

    def not_judged(self) -> list[str]:
        """Return a sentence for each limit that can never be judged, with what to do about it."""
        sentences = [self.describe(one) for one in self.corners.values() if not one.is_reached]
        shortest_s = self._channel.measurement.tau_unit_s
        for name, mask in self._spec.masks.items():
            if self.corners[name].is_own and mask.corners[0][0] < shortest_s:
                sentences.append(
                    f"{LABELS[name]} under {shortest_s:g} s is not judged: "
                    "that is the channel's shortest tau"
                )
        limit_s = ITU_TIME_ERRORS_S.get(self._spec.mask or "")
        if limit_s and self._channel.events.time_error is None:
            advice = f'set events.time_error = "{limit_s * 1e9:g}ns"'
            if self._channel.kind != "phase":
                advice = "that needs a phase channel"
            sentences.append(
                f"time error is not judged, though {self._spec.mask} limits it: {advice}"
            )
        if self._channel.remove and "mtie" in self.corners and not self._channel.events.offset:
            sentences.append(
                "the frequency offset is not judged, since remove takes it out of MTIE: "
                "set events.offset"
            )
        return sentences

    def describe(self, corner: LastCorner) -> str:
        """Return a sentence that says that the window is too short, and which one is needed."""
        outcome = "may stay undecided" if corner.is_reached else "is not judged"
        return (
            f"{LABELS[corner.statistic]} at {corner.tau_s:g} s {outcome}, since the "
            f"{self.longest_window} window is too short: {corner.advice}"
        )

    def _last_corner(self, name: str) -> LastCorner:
        channel, statistic = self._channel, STATISTICS[name]
        taus_s = [tau_s for tau_s, _ in self._spec.masks[name].corners]
        tau_s = max((tau_s for tau_s in taus_s if tau_s < ENDLESS_S), default=taus_s[0])
        m = max(1, round(tau_s / channel.measurement.tau_unit_s))
        needed_slots = max(2 * m, statistic.points(m) - (channel.kind == "frequency"))
        slots = self._window_slots[self.longest_window]
        kept = share_kept(channel.remove, statistic.entry.needs_phase, m, slots)
        is_reached = needed_slots <= slots and kept >= FEWEST_KEPT
        if channel.remove or (statistic.has_intervals and self._spec.decide == "interval"):
            needed_slots = _FEWEST_TAUS_IN_WINDOW * m
        is_own = getattr(self._spec, name) is not None
        return LastCorner(name, tau_s, is_own, is_reached, needed_slots * channel.tau0)
