"""The rules `phase-jump` and `frequency-jump`."""

import math
from collections import deque

from ...model.events import Event
from ...model.mjd import DAY_NS, mjd_of
from .rule import Rule, Update, WatchedChannel

_EPISODE_DAYS = 600 / 86400  # jumps this close together are one episode


class _JumpRule(Rule):
    """An alert on a jump, which resolves ten minutes after the last jump was found.

    It goes by the samples' own time, so a backlog gives the alerts that it would have live.
    """

    severity = "warning"
    quantity: str
    unit = ""

    def __init__(self, channel: WatchedChannel) -> None:
        super().__init__(channel)
        self._limit = self._limit_of(channel)
        self._recent: deque[Event] = deque(maxlen=100)
        self._jumped_mjd: float | None = None
        self._found_mjd: float | None = None

    @classmethod
    def applies_to(cls, channel: WatchedChannel) -> bool:
        return cls._limit_of(channel) is not False

    def on_jump(self, jump: Event) -> None:
        if jump.type != f"{self.quantity}-step" or self._is_ignored(jump):
            return
        mjd = mjd_of(jump.tag_ns)
        if alert := self.alert:
            self._resolve_if_apart(self._jumped_mjd or alert.event_mjd or 0, mjd)
        self.fire(
            f"the {self.quantity} of {self.channel.name} jumped by {jump.size:+.3g}{self.unit} "
            f"at MJD {mjd:.5f}",
            event_mjd=mjd,
            size=jump.size,
            limit=None if self._limit is True else self._limit,
        )
        self._jumped_mjd, self._found_mjd = mjd, None

    def on_update(self, update: Update) -> None:
        newest_mjd = mjd_of(update.newest_ns)
        self._found_mjd = self._found_mjd or newest_mjd
        self._resolve_if_apart(self._found_mjd, newest_mjd)

    @classmethod
    def _limit_of(cls, channel: WatchedChannel) -> float | bool:
        events = channel.settings.events
        return events.phase_jump if cls.quantity == "phase" else events.frequency_jump

    def _is_ignored(self, jump: Event) -> bool:
        if self._limit is not True:
            return abs(jump.size) < self._limit
        return self.quantity == "phase" and self._is_sawtooth(jump)

    def _is_sawtooth(self, jump: Event) -> bool:
        """Say whether the last day had two jumps like it, as a GNSS receiver's sawtooth has."""
        alike = sum(
            0 < jump.tag_ns - earlier.tag_ns < DAY_NS
            and math.isclose(abs(earlier.size), abs(jump.size), rel_tol=0.25)
            for earlier in self._recent
        )
        if jump not in self._recent:  # a rebuild can find it again
            self._recent.append(jump)
        return alike >= 2

    def _resolve_if_apart(self, mjd: float, now_mjd: float) -> None:
        if abs(now_mjd - mjd) > _EPISODE_DAYS:
            name = self.channel.name
            self.resolve(f"{name} has made no new {self.quantity} jump for ten minutes")


class PhaseJumpRule(_JumpRule):
    name = "phase-jump"
    quantity, unit = "phase", " s"


class FrequencyJumpRule(_JumpRule):
    name = "frequency-jump"
    quantity = "frequency"
