"""The rules on what a clock does: jumps, its offset and drift, and outliers."""

import math
from collections import deque
from functools import partial

from ..analysis import trend
from ..analysis.record import OUTLIER, PRESENT, Window
from ..analysis.span import Filter
from ..config.channel import ChannelSettings
from ..model.events import Event
from ..model.mjd import DAY_NS, mjd_of
from .episodes import Episodes
from .spec import Spans

_JUMP_RULES = {"phase-step": "phase-jump", "frequency-step": "frequency-jump"}
_EPISODE_DAYS = 600 / 86400  # jumps this close together are one episode
_LOOKS_IN_WINDOW = 1000
_FEWEST_OUTLIERS = 10
_PIECES = 16


class JumpRule:
    """It goes by the samples' own time, so a backlog gives the alerts that it would have live."""

    def __init__(self, name: str, channel: ChannelSettings, episodes: Episodes) -> None:
        self._name = name
        self._limits = {
            "phase-jump": channel.events.phase_jump,
            "frequency-jump": channel.events.frequency_jump,
        }
        self._episodes = episodes
        self._recent: deque[Event] = deque(maxlen=100)
        self._jumped_mjd: dict[str, float] = {}
        self._found_mjd: dict[str, float | None] = {}

    def take(self, event: Event) -> None:
        rule, mjd = _JUMP_RULES[event.type], mjd_of(event.tag_ns)
        limit = self._limits[rule]
        if limit is False or (self._recurs(event) if limit is True else abs(event.size) < limit):
            return
        if alert := self._episodes.firing(rule, self._name):
            self._end_if_long_before(rule, self._jumped_mjd.get(rule, alert.event_mjd or 0), mjd)
        what, unit = ("phase", " s") if rule == "phase-jump" else ("frequency", "")
        summary = f"the {what} of {self._name} jumped by {event.size:+.3g}{unit} at MJD {mjd:.5f}"
        details = {"event_mjd": mjd, "size": event.size, "limit": None if limit is True else limit}
        self._episodes.fire(rule, self._name, summary, severity="warning", **details)
        self._jumped_mjd[rule], self._found_mjd[rule] = mjd, None

    def judge(self, newest_ns: int) -> None:
        for rule in self._limits:
            self._found_mjd[rule] = found_mjd = self._found_mjd.get(rule) or mjd_of(newest_ns)
            self._end_if_long_before(rule, found_mjd, mjd_of(newest_ns))

    def _recurs(self, event: Event) -> bool:
        """As the teeth of a GNSS receiver's sawtooth do."""
        alike = sum(
            earlier.type == event.type == "phase-step"
            and 0 < event.tag_ns - earlier.tag_ns < DAY_NS
            and math.isclose(abs(earlier.size), abs(event.size), rel_tol=0.25)
            for earlier in self._recent
        )
        if event not in self._recent:  # a rebuild can find it again
            self._recent.append(event)
        return alike >= 2

    def _end_if_long_before(self, rule: str, mjd: float, now_mjd: float) -> None:
        if abs(now_mjd - mjd) > _EPISODE_DAYS:
            summary = f"{self._name} has made no new {rule.replace('-', ' ')} for ten minutes"
            self._episodes.resolve(rule, self._name, summary)


class LevelRules:
    """`offset` and `outliers` over the shortest window, and `drift` over the longest."""

    def __init__(self, name: str, channel: ChannelSettings, episodes: Episodes) -> None:
        self._name = name
        self._episodes = episodes
        self._slots = channel.window_slots
        shortest, longest = list(self._slots)[0], list(self._slots)[-1]  # noqa: RUF015
        limits, drift = channel.events, partial(_drift, self._slots[longest])
        self._rules = {
            "offset": (limits.offset, shortest, _offset, "a frequency offset of {:+.3g}"),
            "drift": (limits.drift_per_day, longest, drift, "a drift of {:+.3g} a day"),
            "outliers": (limits.outliers, shortest, _outliers, "{:.3g} of its samples as outliers"),
        }
        self._unseen = dict.fromkeys(self._rules, 0)
        for rule, (limit, *_) in self._rules.items():
            if not limit:
                episodes.drop(rule, name)

    def judge(self, spans: Spans, new_samples: int, newest_ns: int) -> None:
        for rule, (limit, window, measure, words) in self._rules.items():
            self._unseen[rule] += new_samples
            if not limit or self._unseen[rule] * _LOOKS_IN_WINDOW < self._slots[window]:
                continue
            self._unseen[rule] = 0
            with spans(window) as span:
                size, doubt = measure(span) if span else (math.nan, math.nan)
            has = f"{self._name} has {words.format(size)} in the {window} window"
            if abs(size) - doubt > limit:
                self._episodes.fire(
                    rule,
                    self._name,
                    f"{has}, over the limit of {limit:.3g}",
                    severity="warning" if rule == "outliers" else "critical",
                    window=window,
                    limit=limit,
                    size=size,
                    event_mjd=mjd_of(newest_ns),
                )
            elif abs(size) <= limit and not math.isnan(doubt):
                self._episodes.resolve(rule, self._name, f"{has}, within its limit again")


# Each gives its size, and about five sigmas of what noise adds to that: white FM to an offset,
# and flicker FM to a drift.


def _offset(span: Window) -> tuple[float, float]:
    pieces = min(span.count(PRESENT), _PIECES)
    return trend.fit(span, "endpoints").offset, 5 * _noise_of_a_piece(span) / math.sqrt(pieces)


def _drift(window_slots: int, span: Window) -> tuple[float, float]:
    """Over a part of the window, any slow noise would look like a large drift."""
    if (samples := span.count(PRESENT)) < 0.75 * window_slots:
        return math.nan, math.nan
    days = samples * span.measurement.tau0_s / 86400
    return trend.drift_per_day(span), 10 * _noise_of_a_piece(span) / days


def _outliers(span: Window) -> tuple[float, float]:
    count, samples = span.count(OUTLIER), span.count(PRESENT)
    return count / samples, max(2 * math.sqrt(count), _FEWEST_OUTLIERS - 1) / samples


def _noise_of_a_piece(span: Window) -> float:
    """The Hadamard deviation, which neither offset nor drift adds to. NaN if it is not known."""
    m = max(1, span.count(PRESENT) // _PIECES)
    while m >= 1:  # gaps can leave a long tau no terms, and a shorter one errs on the wide side
        squares, terms = span.sums(Filter(3, m))
        if terms >= 2 * m:
            return math.sqrt(squares / terms / 6) * span.unit_s / span.measurement.tau_s(m)
        m //= 2
    return math.nan
