"""A channel's jump or rise in noise, as a question that other channels' samples can answer.

It is all read from the journal, since the other channels' results may be ahead or behind.
"""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

from ...analysis.clocks.witnesses import MOST_SLOTS_APART, Answer, Rise, Shift, Terms
from ...analysis.phase_buffer import Window
from ...model.compliance import Check
from ...model.events import Event
from ...model.mjd import AFTER_ALL, SECOND_NS
from .monitor import ChannelMonitor
from .span import read_span

NOISE = "noise"  # the kind of change that a rise is
SAME_RISE_S = 10.0

_MOST_SLOTS = 100_000  # in each of the two spans whose variances are compared
_MOST_SLOTS_READ = 250_000  # of a witness, which may be sampled far more often
_SHORT_SLOTS, _TAUS_IN_SHORT_SPAN = 512, 32
_SUDDEN_RATIO = 2  # so that a small rise in a short span is not taken for a long window's cause
_SHORT_SPANS_BACK, _WINDOWS_BACK = (1, 3), (1, 4, 16, 64)
_JUMP_HALF_WIDTHS = (8, 16, 32, 128, 512, 2048)  # slots
_YOUNG_HALF_WIDTH = 4  # for a record too short for those, as a scanned one is for half a day
_LAGS_BEFORE_A_JUMP = 20
_MOST_NOISE_WITNESSES = 4  # that need to agree
_LAG_TOLERANCE = 0.05
_TAG_ERROR_S = 1.0  # at most, in a phase channel that is read seldom


class Change(NamedTuple):
    """A change that one channel has made.

    `ask` takes a witness, and the sign with which a shared change would show in it.
    """

    kind: str
    time_s: float
    lasts_s: float  # another channel's change of this kind may be the same one if it is this near
    most_witnesses: float
    ask: Callable[[ChannelMonitor, int], Answer]


class _Filter(NamedTuple):
    """The way from a channel's samples to its terms."""

    order: int
    lag_s: float
    averaged: bool = False
    keeps_outliers: bool = False

    def read(self, monitor: ChannelMonitor, start_s: float, end_s: float) -> Terms:
        """Return the channel's terms in a span, or none if its tau0 does not suit the filter."""
        series, settings = monitor.series, monitor.settings
        m = round(self.lag_s / settings.tau0)
        slots = series.slots_of(round(start_s * SECOND_NS), round(end_s * SECOND_NS))
        suits_lag = math.isclose(m * settings.tau0, self.lag_s, rel_tol=_LAG_TOLERANCE)
        if not suits_lag or len(slots) > _MOST_SLOTS_READ:
            slots = range(0)
        exclude_outliers = settings.outliers == "exclude" and not self.keeps_outliers
        samples, outliers, excluded = read_span(series, slots, exclude_outliers)
        if len(samples) == 0:
            return Terms(samples["value"], end_s, settings.tau0, 1)
        span = Window.whole(samples, series.measurement, outliers, excluded)
        return Terms.of(span, samples["tag_ns"][-1] / SECOND_NS, self.order, m, self.averaged)


def newest_stored_s(monitor: ChannelMonitor) -> float:
    """Return the time of the channel's newest sample in the journal, or 0."""
    return monitor.series.ending_at(AFTER_ALL, 1)["tag_ns"].max(initial=0) / SECOND_NS


def rise_behind(monitor: ChannelMonitor, check: Check, end_s: float) -> Change | None:
    """Return the rise in noise that has made a check fail by `end_s`, or None if none is clear.

    For a check without a window, only the newest samples are looked at.
    """
    settings = monitor.settings
    m = round(check.tau / settings.measurement.tau_unit_s)
    window_slots = min(settings.window_slots.get(check.window or "", 0), _MOST_SLOTS)
    if check.statistic in ("mtie", "tierms"):  # which have no variance, and reach further than one
        m = max(1, min(m, window_slots // _TAUS_IN_SHORT_SPAN))
    order = 3 if check.statistic == "ohdev" else 2
    terms = _Filter(order, m * settings.tau0, check.statistic not in ("oadev", "ohdev"))
    for spans_s, least_ratio in _spans_to_compare(monitor, m, window_slots, end_s):
        rise = Rise(*(terms.read(monitor, *span_s) for span_s in spans_s))
        if rise.is_clear(least_ratio):
            ask = partial(_ask_about_rise, rise, terms, spans_s)
            return Change(NOISE, end_s, SAME_RISE_S, _MOST_NOISE_WITNESSES, ask)
    return None


def _spans_to_compare(
    monitor: ChannelMonitor, m: int, window_slots: int, end_s: float
) -> Iterator[tuple[list[tuple[float, float]], float]]:
    """Yield an earlier span and the newest, and the ratio of their variances that counts as a rise.

    A sudden rise shows best in short spans, and a slow one only against a window long ago.
    """
    tau0_s, series = monitor.settings.tau0, monitor.series
    first_s = series.tag_at(series.slots_of().start) / SECOND_NS
    short_slots = max(_SHORT_SLOTS, _TAUS_IN_SHORT_SPAN * m)
    plans: list[tuple[int, tuple[int, ...], float]] = []
    if not 0 < window_slots <= short_slots:
        plans.append((short_slots, _SHORT_SPANS_BACK, _SUDDEN_RATIO))
    if window_slots:
        plans.append((window_slots, _WINDOWS_BACK, 1.0))
    for slots, steps_back, least_ratio in plans:
        length_s = min(slots * tau0_s, (end_s - first_s) / 2)
        for back in steps_back:
            start_s = max(end_s - (back + 1) * length_s, first_s)
            yield [(start_s, start_s + length_s), (end_s - length_s, end_s)], least_ratio
            if start_s == first_s:
                break


def _ask_about_rise(
    rise: Rise, terms: _Filter, spans_s: list[tuple[float, float]], witness: ChannelMonitor, _: int
) -> Answer:
    margin_s = (MOST_SLOTS_APART + 1) * witness.settings.tau0
    before_s, now_s = ((start - margin_s, end + margin_s) for start, end in spans_s)
    before = terms.read(witness, *before_s)
    # No alert can wait for a slow channel's next samples. A gate's tag may be at either end.
    trusts_tags = witness.settings.kind == "phase" and witness.settings.tau0 > 2 * _TAG_ERROR_S
    answer = rise.answer(before, terms.read(witness, *now_s), trusts_tags)
    if answer in (Answer.SAME, Answer.SEPARATE):
        return answer
    # The first samples of a rise can pass for outliers on one channel, and not on another.
    with_outliers = terms._replace(keeps_outliers=True).read(witness, *now_s)
    second_answer = rise.answer(before, with_outliers)
    return second_answer if second_answer in (Answer.SAME, Answer.SIMILAR) else answer


def shift_at(monitor: ChannelMonitor, jump: Event) -> Change | None:
    """Return the change across a jump, measured over the shortest span that holds all of it.

    It is None if no span does. A jump whose size is NaN may have any size that stands out.
    """
    tau0_s, time_s = monitor.settings.tau0, jump.tag_ns / SECOND_NS
    stored_s = newest_stored_s(monitor) - time_s
    widths = _JUMP_HALF_WIDTHS[: 2 if math.isnan(jump.size) else None]
    for slots in (*widths, _YOUNG_HALF_WIDTH):
        before_s, after_s = slots * tau0_s, min(slots * tau0_s, stored_s)
        if jump.type == "frequency-step" and after_s < before_s:
            continue
        own = _shift(monitor, jump, before_s, after_s)
        if own.stands_out and (math.isnan(jump.size) or own.equals(Shift(jump.size, 0))):
            ask = partial(_ask_about_jump, own, jump, before_s, after_s)
            return Change(jump.type, time_s, before_s, math.inf, ask)
    return None


def _ask_about_jump(
    own: Shift, jump: Event, before_s: float, after_s: float, witness: ChannelMonitor, sign: int
) -> Answer:
    # Every term that the witness tries must lie across the jump, whatever its tau0.
    least_s = 2 * MOST_SLOTS_APART * witness.settings.tau0
    return own.answer(_shift(witness, jump, max(before_s, least_s), max(after_s, least_s)), sign)


def _shift(monitor: ChannelMonitor, jump: Event, before_s: float, after_s: float) -> Shift:
    """Return how far a channel moved from before the jump to after it, in the jump's unit."""
    tau0_s, is_phase = monitor.settings.tau0, jump.type == "phase-step"
    lag_s = tau0_s * round((before_s + after_s if is_phase else after_s) / tau0_s)
    end_s = jump.tag_ns / SECOND_NS + after_s
    # In frequency readings, a step of the phase is an outlier.
    terms = _Filter(1 if is_phase else 2, lag_s, keeps_outliers=True)
    span_s = end_s - _LAGS_BEFORE_A_JUMP * lag_s, end_s + (MOST_SLOTS_APART + 1) * tau0_s
    size, sigma = Shift.of(terms.read(monitor, *span_s), end_s)
    return Shift(size * lag_s, sigma * lag_s) if is_phase else Shift(size, sigma)
