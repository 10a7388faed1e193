"""The rule `limit`, on the value of an auxiliary channel."""

import math
from typing import cast

from ...model.mjd import SECOND_NS, mjd_of
from ...model.samples import SET_ASIDE
from ...model.units import with_unit
from .rule import Rule, Update, WatchedChannel

_CALM_SAMPLES = 10
_MARGIN_OF_RANGE = 0.05
_MARGIN_OF_ONE_LIMIT = 0.01
_RELAPSE_S = 6 * 3600.0  # an alert that comes back sooner is the same trouble


class LimitRule(Rule):
    """An alert from the first value outside the channel's `limits`.

    Two things keep it from flapping. The values must come back inside by a margin, or else stay
    inside for the whole of the longest window. And after a relapse they must stay back for twice as
    long as they did before, which outlasts the cycle of an air conditioner.
    """

    name = "limit"
    channel_state = "out-of-spec"
    kinds = ("auxiliary",)
    judges_clock = looks_back = False

    def __init__(self, channel: WatchedChannel) -> None:
        super().__init__(channel)
        self._low, self._high = low, high = cast(list[float], channel.settings.limits)
        if math.isfinite(high - low):
            self._margin = _MARGIN_OF_RANGE * (high - low)
        else:
            self._margin = _MARGIN_OF_ONE_LIMIT * min(abs(low), abs(high))
        self._newest: float | None = None
        self._inside_samples = self._calm_samples = 0  # in a row; a calm one is clear of the margin
        self._calm_needed = _CALM_SAMPLES
        self._has_resolved = False

    @classmethod
    def applies_to(cls, channel: WatchedChannel) -> bool:
        return channel.settings.limits is not None

    @property
    def present_value(self) -> float | None:
        return self._newest

    def on_update(self, update: Update) -> None:
        samples = update.samples[update.samples["flags"] & SET_ASIDE == 0]
        if self.channel.settings.archive:  # it shows its past again after each import
            samples = samples[-self._calm_needed :] if self.alert else samples[-1:]
        for tag_ns, value in samples[["tag_ns", "value"]].tolist():
            self._newest = value
            if self._low <= value <= self._high:
                self._note_inside(value)
            else:
                self._note_outside(value, tag_ns)

    def _note_inside(self, value: float) -> None:
        settings = self.channel.settings
        is_calm = self._low + self._margin <= value <= self._high - self._margin
        self._inside_samples += 1
        self._calm_samples = self._calm_samples + 1 if is_calm else 0
        has_settled = self._inside_samples >= max(settings.longest_slots, self._calm_needed)
        if (has_settled or self._calm_samples >= self._calm_needed) and self.alert:
            self._has_resolved = True
            self.resolve(f"{self.channel.name} is within its limits again, at {self._text(value)}")

    def _note_outside(self, value: float, tag_ns: int) -> None:
        inside_samples, self._inside_samples, self._calm_samples = self._inside_samples, 0, 0
        if self.alert:
            return
        tau0_s = self.channel.settings.tau0
        is_relapse = self._has_resolved and inside_samples * tau0_s < _RELAPSE_S
        self._calm_needed = 2 * inside_samples if is_relapse else _CALM_SAMPLES
        side, limit = ("above", self._high) if value > self._high else ("below", self._low)
        self.fire(
            f"{self.channel.name} is at {self._text(value)}, "
            f"{side} its limit of {self._text(limit)}",
            limit=limit,
            size=value,
            event_mjd=mjd_of(tag_ns),
            onset_mjd=[mjd_of(tag_ns - round(tau0_s * SECOND_NS)), mjd_of(tag_ns)],
        )

    def _text(self, value: float) -> str:
        return with_unit(f"{value:.10g}", self.channel.settings.unit)
