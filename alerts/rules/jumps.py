"""The rules `phase-jump` and `frequency-jump`."""

import math
from collections import deque

from ...model.events import Event, LiveStep
from ...model.mjd import SECOND_NS, mjd_of
from .rule import Rule, Update, WatchedChannel

_EPISODE_DAYS = 600 / 86400  # jumps this close together are one episode
_ONSET_SLOTS = 32  # by which the times that two channels give for one jump can differ
_LARGER = 2  # a jump this many times the size of an open alert's is an episode of its own
_TEETH_APART_NS = 2 * 3600 * SECOND_NS  # a sawtooth has three teeth in less than this
_FEWEST_TEETH, _MOST_TEETH = 2, 8  # earlier ones, over which the phase must have stayed bounded


class _JumpRule(Rule):
    """An alert on a jump, which resolves ten minutes after the last jump was found.

    It goes by the samples' own time, so a backlog gives the alerts that it would have live.
    """

    severity = "warning"
    looks_back = False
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
            if abs(jump.size) > _LARGER * abs(alert.size or math.inf):
                self.resolve(f"{self.channel.name} has since made a larger {self.quantity} jump")
        if not self.alert:
            self.fire(
                f"the {self.quantity} of {self.channel.name} jumped by {jump.size:+.3g}{self.unit} "
                f"at MJD {mjd:.5f}",
                self.channel.blame.for_jump(jump),
                event_mjd=mjd,
                size=jump.size,
                limit=None if self._limit is True else self._limit,
                onset_mjd=self.channel.history.around_mjd(jump.tag_ns, _ONSET_SLOTS),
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
        """Say whether jumps like it are frequent and the phase has stayed bounded through them.

        A GNSS receiver's phase ramps back between its teeth, whereas slips add up.
        """
        alike = [
            earlier
            for earlier in self._recent
            if 0 < jump.tag_ns - earlier.tag_ns < _TEETH_APART_NS
            and math.isclose(abs(earlier.size), abs(jump.size), rel_tol=0.25)
        ]
        if jump not in self._recent:  # a rebuild can find it again
            self._recent.append(jump)
        if len(alike) < _FEWEST_TEETH:
            return False
        return any(_is_bounded(alike[-count:], jump) for count in (_FEWEST_TEETH, _MOST_TEETH))

    def _resolve_if_apart(self, mjd: float, now_mjd: float) -> None:
        if abs(now_mjd - mjd) > _EPISODE_DAYS:
            name = self.channel.name
            self.resolve(f"{name} has made no new {self.quantity} jump for ten minutes")


def _is_bounded(earlier: list[Event], jump: Event) -> bool:
    """Say whether the phase moved by under half the earlier jumps' sizes, from them to this one."""
    change_s = jump.phase_change_since(earlier[0].tag_ns) if isinstance(jump, LiveStep) else None
    return change_s is not None and abs(change_s) < sum(abs(one.size) for one in earlier) / 2


class PhaseJumpRule(_JumpRule):
    name = "phase-jump"
    quantity, unit = "phase", " s"


class FrequencyJumpRule(_JumpRule):
    name = "frequency-jump"
    quantity = "frequency"
