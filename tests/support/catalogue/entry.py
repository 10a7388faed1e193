"""An entry of the catalogue, and whether a trial of it came out right."""

import zlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .trial import Trial


def phase_only(clock):
    return clock.kind == "phase"


def gap_free(clock):
    return clock.gate is None


def has_time_error(clock):
    return "time_error" in clock.events


class Outcome(NamedTuple):
    wrong: str  # empty if it is right
    delay: int | None  # in samples, until the last of the alerts that a fault must raise
    warnings: list[str]  # the rules of those that a nuisance raised


@dataclass(frozen=True)
class Entry:
    """A fault, which must raise the alerts in `rules`, or a nuisance, which has none.

    `lay` changes a trial by a size, in units of the clock's own noise unless it says otherwise.
    The entry must come out right at all `sizes`. Those in `smaller` only show how far it goes.
    """

    name: str
    lay: Callable[[Trial, float], None]
    rules: tuple[str, ...]
    sizes: tuple[float, ...]
    smaller: tuple[float, ...] = ()
    samples: int = 1200  # that follow the moment
    history: int = 4000
    suits: Callable = lambda clock: True
    also: tuple[str, ...] = ()  # the rules that may fire as well, since they are true too

    def applies_to(self, clock):
        return self.suits(clock) and len(clock.values) >= self._lengths(clock)[1] + 700

    def outcome(self, clock, size, seed):
        random = np.random.default_rng(
            [seed, zlib.crc32(f"{self.name}{clock.name}{size}".encode())]
        )
        before, after = self._lengths(clock)
        before = min(before + int(random.integers(2048)), len(clock.values) - after)
        trial = Trial(clock, before, after, random)
        self.lay(trial, size)
        raised, verdict = trial.run()
        if not self.rules:
            wrong = [one.alert.summary for one in raised if one.alert.severity == "critical"]
            return Outcome("; ".join(wrong), None, [one.alert.rule for one in raised])
        missing, delay = list(self.rules), None
        for alert, after_samples in raised:
            # Most faults are no mix of power laws, which the correction for dead time needs.
            is_true_too = alert.rule == "unjudged" and clock.gate is not None
            if after_samples <= 0 or not (is_true_too or alert.rule in (*self.rules, *self.also)):
                return Outcome(f"after {after_samples}, {alert.summary}", None, [])
            if alert.rule in missing:
                missing.remove(alert.rule)
                delay = after_samples
        if missing:
            return Outcome(f"no {' or '.join(missing)} alert; the verdict is {verdict}", None, [])
        return Outcome("", delay, [])

    def _lengths(self, clock):
        is_short = len(clock.values) < self.history and self.samples == Entry.samples
        return self.history, 700 if is_short else self.samples


CATALOGUE: list[Entry] = []


def entry(name, rules, sizes, **more):
    """Add the decorated function to the catalogue. `rules` has spaces between its names."""

    def add(lay):
        CATALOGUE.append(Entry(name, lay, tuple(rules.split()), sizes, **more))
        return lay

    return add
