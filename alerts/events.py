"""The rules on what a clock does: jumps, its offset and drift, and outliers."""

import math

from ..analysis import trend
from ..analysis.record import OUTLIER, PRESENT, Window
from ..analysis.span import Filter
from ..config.channel import ChannelSettings
from ..model.events import Event
from ..model.mjd import mjd_of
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
        self._latest_mjd: dict[str, float] = {}

    def take(self, event: Event) -> None:
        rule, mjd = _JUMP_RULES[event.type], mjd_of(event.tag_ns)
        limit = self._limits[rule]
        if limit is False or (limit is not True and abs(event.size) < limit):
            return
        self._end_before(rule, mjd)
        what, unit = ("phase", " s") if rule == "phase-jump" else ("frequency", "")
        summary = f"the {what} of {self._name} jumped by {event.size:+.3g}{unit} at MJD {mjd:.5f}"
        details = {"event_mjd": mjd, "size": event.size, "limit": None if limit is True else limit}
        self._episodes.fire(rule, self._name, summary, severity="warning", **details)
        self._latest_mjd[rule] = mjd

    def judge(self, newest_ns: int) -> None:
        for rule in self._limits:
            self._end_before(rule, mjd_of(newest_ns))

    def _end_before(self, rule: str, mjd: float) -> None:
        if alert := self._episodes.firing(rule, self._name):
            latest_mjd = self._latest_mjd.get(rule, alert.event_mjd or 0)
            if abs(mjd - latest_mjd) > _EPISODE_DAYS:
                summary = f"{self._name} has made no {rule.replace('-', ' ')} for ten minutes"
                self._episodes.resolve(rule, self._name, summary)


class LevelRules:
    """`offset` and `outliers` over the shortest window, and `drift` over the longest."""

    def __init__(self, name: str, channel: ChannelSettings, episodes: Episodes) -> None:
        self._name = name
        self._episodes = episodes
        self._slots = channel.window_slots
        shortest, longest = list(self._slots)[0], list(self._slots)[-1]  # noqa: RUF015
        limits = channel.events
        self._rules = {
            "offset": (limits.offset, shortest, _offset, "a frequency offset of {:+.3g}"),
            "drift": (limits.drift_per_day, longest, _drift, "a drift of {:+.3g} a day"),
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


# Each gives its size, and about five sigmas of what white frequency noise adds to that.


def _offset(span: Window) -> tuple[float, float]:
    return trend.fit(span, "endpoints").offset, 5 * _noise_of_a_piece(span) / math.sqrt(_PIECES)


def _drift(span: Window) -> tuple[float, float]:
    days = span.count(PRESENT) * span.measurement.tau0_s / 86400
    per_day = 86400 * trend.fit(span, "linear" if span.integrated else "quadratic").drift
    return per_day, 5 * _noise_of_a_piece(span) / days


def _outliers(span: Window) -> tuple[float, float]:
    count, samples = span.count(OUTLIER), span.count(PRESENT)
    return count / samples, max(2 * math.sqrt(count), _FEWEST_OUTLIERS - 1) / samples


def _noise_of_a_piece(span: Window) -> float:
    """The Hadamard deviation, which neither offset nor drift adds to. NaN if it is not known."""
    m = span.count(PRESENT) // _PIECES
    while m >= 1:  # gaps can leave a long tau no terms, and a shorter one errs on the wide side
        squares, terms = span.sums(Filter(3, m))
        if terms >= 4 * m:
            return math.sqrt(squares / terms / 6) * span.unit_s / span.measurement.tau_s(m)
        m //= 2
    return math.nan
