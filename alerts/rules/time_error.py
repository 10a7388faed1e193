"""The rule `time-error`, a limit on the phase itself."""

import math
from dataclasses import replace
from typing import cast

import numpy as np

from ...analysis.compiled import Array
from ...analysis.detection.outliers import UNSETTLED
from ...analysis.phase_buffer import INTERPOLATED, OUTLIER, Window
from ...model.compliance import Compliance
from ...model.events import Event
from ...model.mjd import SECOND_NS, mjd_of
from .rule import Rule, Update, WatchedChannel

NEIGHBOURS = 32  # on each side of a reading, that show whether it stands out

_LONGEST_BURST = 8  # of bad readings that then return
_BURST_MADS = 8  # 5.4 sigmas of normal noise
_HYSTERESIS = 0.9
_CALM_S = 300.0
_LOOK_EVERY_S = 8.0  # of samples


class TimeErrorRule(Rule):
    """An alert while the phase, of either sign, is over `events.time_error`."""

    name = "time-error"
    channel_state = "out-of-spec"
    looks_back = False
    limit_key = "time_error"

    def __init__(self, channel: WatchedChannel) -> None:
        super().__init__(channel)
        settings = channel.settings
        self._limit_s = cast(float, settings.events.time_error)
        self._window = list(settings.window_slots)[-1]
        self._calm_needed = max(UNSETTLED, round(_CALM_S / settings.tau0))
        self._calm_samples = self._unseen_samples = 0
        self._last_slot: int | None = None  # at the last look
        self._newest_s: float | None = None

    @property
    def present_value(self) -> float | None:
        return self._newest_s

    @classmethod
    def applies_to(cls, channel: WatchedChannel) -> bool:
        return channel.settings.events.time_error is not None

    def amend(self, compliance: Compliance) -> Compliance:
        if (alert := self.alert) is None:
            return compliance
        margin = self._limit_s / abs(self._newest_s or alert.size or self._limit_s)
        return replace(compliance, verdict="fail", margin=min(margin, compliance.margin or margin))

    def on_update(self, update: Update) -> None:
        self._unseen_samples += update.new_samples
        if self._unseen_samples * self.channel.settings.tau0 < _LOOK_EVERY_S:
            return
        new_slots, self._unseen_samples = self._unseen_samples, 0
        with update.spans(self._window) as span:
            if span is None:
                return
            if self._last_slot is not None:
                new_slots = max(new_slots, span.last_slot - self._last_slot)
            self._last_slot = span.last_slot
            first = max(span.points - (new_slots + UNSETTLED + 2 * NEIGHBOURS), 0)
            indices, errors_s = time_errors(span, first, span.points, self.channel.pulse_period_s)
            ages = span.points - 1 - indices
        self._newest_s = float(errors_s[-1]) if len(errors_s) else None
        if not self.alert:
            self._fire_if_over(errors_s, ages, new_slots, update.newest_ns)
        if self.alert:
            self._resolve_if_calm(errors_s, ages, new_slots)

    def _fire_if_over(self, errors_s: Array, ages: Array, new_slots: int, newest_ns: int) -> None:
        index = _first_over(errors_s, ages, new_slots, self._limit_s)
        if index is None:
            return
        self._calm_samples, error_s = 0, float(errors_s[index])
        tau0_ns = round(self.channel.settings.tau0 * SECOND_NS)
        tag_ns = newest_ns - int(ages[index]) * tau0_ns
        mjd = mjd_of(tag_ns)
        # If a step has taken the phase over the limit, it came just before the run that counted.
        step = Event("phase-step", tag_ns - _LONGEST_BURST * tau0_ns, math.nan)
        self.fire(
            f"{self.channel.name} has a time error of {error_s:+.3g} s at MJD {mjd:.5f}, "
            f"over the limit of {self._limit_s:.3g} s",
            self.channel.blame.for_jump(step),
            limit=self._limit_s,
            size=error_s,
            event_mjd=mjd,
            onset_mjd=self.channel.history.around_mjd(tag_ns, _LONGEST_BURST),
        )

    def _resolve_if_calm(self, errors_s: Array, ages: Array, new_slots: int) -> None:
        near_s = _HYSTERESIS * self._limit_s
        index = _first_over(errors_s, ages, new_slots, near_s, newest_first=True)
        if index is not None:
            self._calm_samples, new_slots = 0, min(new_slots, int(ages[index]))
        self._calm_samples += np.count_nonzero(np.abs(errors_s[ages < new_slots]) <= near_s)
        if self._calm_samples >= self._calm_needed:
            self.resolve(f"{self.channel.name} has a time error within {self._limit_s:.3g} s again")


def time_errors(span: Window, first: int, stop: int, period_s: float | None) -> tuple[Array, Array]:
    """Return the indices and time errors of these points, without the known outliers.

    `period_s` is that of the pulses whose intervals were read, if they were.
    """
    errors_s = span.phase[span.first + first : span.first + stop]
    is_usable = ~np.isnan(errors_s) & (span.marks[first:stop] & (OUTLIER | INTERPOLATED) == 0)
    errors_s = errors_s[is_usable]
    if period_s:  # a pulse 10 ns early reads 0.99999999 s
        errors_s -= period_s * np.round(errors_s / period_s)
    return is_usable.nonzero()[0] + first, errors_s


def largest_error(errors_s: Array, among: range, limit_s: float) -> int | None:
    """Return the index of the largest of these errors that is not in a burst of bad readings."""
    sizes_s = np.abs(errors_s)
    is_over, own_s = sizes_s > limit_s, sizes_s[among.start : among.stop]
    if not is_over.any():  # as is usual, which spares the sort
        return among.start + int(own_s.argmax()) if among else None
    for index in (among.start + np.argsort(-own_s, kind="stable")).tolist():
        around = is_over[max(index - _LONGEST_BURST, 0) : index + _LONGEST_BURST + 1]
        is_lasting = b"\1" * (_LONGEST_BURST + 1) in around.tobytes()
        if is_lasting or not is_over[index] or not _stands_out(errors_s, index):
            return index
    return None


def _first_over(
    errors_s: Array, ages: Array, new_slots: int, limit_s: float, newest_first: bool = False
) -> int | None:
    """Return the index of the first sample that is newly known to be over the limit, or None.

    `ages` are in slots. A run that is too long for a burst counts at once. A shorter one counts
    when its verdict has settled, unless it stands far out from its neighbours.
    """
    is_over = np.abs(errors_s) > limit_s
    over = (is_over & (ages < new_slots + UNSETTLED)).nonzero()[0]
    for index in (over[::-1] if newest_first else over).tolist():
        if index >= _LONGEST_BURST and is_over[index - _LONGEST_BURST : index].all():
            if ages[index] < new_slots:
                return index
        elif ages[index] >= UNSETTLED and not _stands_out(errors_s, index):
            return index
    return None


def _stands_out(errors_s: Array, index: int) -> bool:
    around_s = errors_s[max(0, index - NEIGHBOURS) : index + NEIGHBOURS + 1]
    level_s = np.median(around_s)
    return abs(errors_s[index] - level_s) > _BURST_MADS * np.median(np.abs(around_s - level_s))
