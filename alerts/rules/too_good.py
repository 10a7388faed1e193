"""The rule `too-good`, for an ADEV that suddenly falls far under its earlier level."""

import math
from collections import deque

import numpy as np

from ...analysis.span import Span
from ...model.mjd import mjd_of
from .rule import Rule, Spans, Update, WatchedChannel

_TERMS_IN_BLOCK = {1: 256, 32: 1024}  # by averaging factor; the counter's noise can hide the first
_LOOK_EVERY = 256  # samples
_FALL, _FALL_TO_RESOLVE = 8, 4
_NEW_BLOCKS = 3  # so that a GNSS receiver's sawtooth can pause for some minutes
_FEWEST_OLD_BLOCKS, _MOST_BLOCKS = 4, 400
_ACCEPTED_AFTER_DAYS = 1.0


class _BlockLevels:
    """The ADEV at one averaging factor, in each of the latest blocks of terms."""

    def __init__(self, m: int) -> None:
        self._m = m
        self._left_over = np.zeros(0)
        self.levels: deque[float] = deque(maxlen=_MOST_BLOCKS)

    def add(self, span: Span, new_points: int) -> None:
        """Take in the terms that end at the span's newest points."""
        m, size = self._m, _TERMS_IN_BLOCK[self._m]
        points = min(min(new_points, size * _MOST_BLOCKS) + 2 * m, span.points)
        terms = span.part(span.points - points, points).differences(2, m)
        terms = np.concatenate((self._left_over, terms[~np.isnan(terms)]))
        whole = len(terms) // size * size
        self._left_over = terms[whole:].copy()
        variances = np.mean(terms[:whole].reshape(-1, size) ** 2, axis=1) / 2
        self.levels.extend((np.sqrt(variances) * span.unit_s / span.measurement.tau_s(m)).tolist())

    @property
    def present(self) -> float:
        """The highest of the newest levels, or NaN if there is none."""
        return max([*self.levels][-_NEW_BLOCKS:], default=math.nan)

    @property
    def earlier(self) -> float:
        """The lowest level before the newest ones, or NaN if too few are known.

        One more block is left out, since the change may lie within it.
        """
        old = [*self.levels][: -_NEW_BLOCKS - 1]
        return min(old) if len(old) >= _FEWEST_OLD_BLOCKS else math.nan


class TooGoodRule(Rule):
    """A warning when the ADEV collapses, as it does if both inputs get the same clock."""

    name = "too-good"
    severity = "warning"

    def __init__(self, channel: WatchedChannel) -> None:
        super().__init__(channel)
        self._window = list(channel.settings.window_slots)[-1]
        self._blocks = {m: _BlockLevels(m) for m in _TERMS_IN_BLOCK}
        self._unseen_samples = 0

    def on_rebuild(self, spans: Spans) -> None:
        self._blocks = {m: _BlockLevels(m) for m in _TERMS_IN_BLOCK}
        self._unseen_samples = 0
        with spans(self._window) as span:
            if span:
                for blocks in self._blocks.values():
                    blocks.add(span, span.points)

    def on_update(self, update: Update) -> None:
        self._unseen_samples += update.new_samples
        if self._unseen_samples < _LOOK_EVERY:
            return
        unseen, self._unseen_samples = self._unseen_samples, 0
        repeats = self.channel.repeats
        with update.spans(self._window) as span:
            if span is None or repeats.is_in_doubt:
                return
            stuck = repeats.last_stuck
            if stuck and stuck.last_slot > span.last_slot - unseen:
                return
            # A backlog is taken a block at a time, or the fall would become history unseen.
            for later in reversed(range(0, min(unseen, span.points), _LOOK_EVERY)):
                part = span.part(0, span.points - later)
                for m, blocks in self._blocks.items():
                    blocks.add(part, min(_LOOK_EVERY, unseen - later))
                    self._compare(m, blocks, mjd_of(update.newest_ns))

    def warnings(self, window: str, spans: Spans) -> list[str]:
        return [alert.summary] if (alert := self.alert) else []

    def _compare(self, m: int, blocks: _BlockLevels, now_mjd: float) -> None:
        """Fire or resolve the alert by the levels at this averaging factor."""
        name, tau_s = self.channel.name, self.channel.settings.measurement.tau_s(m)
        present, alert = blocks.present, self.alert
        if alert is None:
            earlier = blocks.earlier
            if _FALL * max(present, self._one_count(tau_s)) < min(earlier, self._limit_at(tau_s)):
                self.fire(
                    f"{name} looks too good: ADEV at {tau_s:g} s has fallen from {earlier:.3g} to "
                    f"{present:.3g}. Check that its inputs do not carry the same clock",
                    statistic="oadev",
                    tau=tau_s,
                    value=present,
                    limit=earlier / _FALL_TO_RESOLVE,
                    event_mjd=now_mjd,
                )
        elif now_mjd - (alert.event_mjd or 0) > _ACCEPTED_AFTER_DAYS:
            self.resolve(f"{name} has kept its lower ADEV for a day, which now counts as normal")
        elif alert.tau == tau_s and min([*blocks.levels][-2:], default=0) > (alert.limit or 0):
            self.resolve(f"{name} has its earlier ADEV again")

    def _one_count(self, tau_s: float) -> float:
        """Return the ADEV that a coarse counter can hide while the clock stays within a count."""
        repeats = self.channel.repeats
        if not repeats.is_coarse:
            return 0.0
        return repeats.smallest_step / (tau_s if self.channel.settings.kind == "phase" else 1)

    def _limit_at(self, tau_s: float) -> float:
        """Return the spec's limit on ADEV, since a return from far over it is only a recovery."""
        mask = self.channel.spec.masks.get("oadev") if self.channel.spec else None
        return mask.at(tau_s) if mask and mask.covers(tau_s) else math.inf
