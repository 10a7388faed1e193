"""Runs of equal readings, and whether a channel's own history makes them plausible."""

import math
from collections import deque
from itertools import pairwise

import numpy as np

from ..analysis.compiled import Array
from ..analysis.phase_buffer import PRESENT, Window
from ..model.samples import SET_ASIDE
from .patterns import Patterns, Run

_RECENT_RUNS = 100
_COARSE_SHARE = 1 / 3  # of the recent runs are longer than one reading
# A fine counter repeats by chance: a 53230A that timed a cable gave 15 equal readings.
_FINE_FACTOR, _FINE_FEWEST, _FINE_LONGEST_BY_CHANCE = 6, 30, 20
# A coarse one repeats for as long as the clock stays within a count, which varies far more.
_COARSE_FACTOR, _COARSE_FEWEST = 20, 300
_FEWEST_WITHOUT_HISTORY = 600
_FEWEST_IN_DOUBT = 10
_CHANGES_TO_RECOVER = 10
_FEW_SAMPLES = 16
_MOST_STUCK_SHARE = 0.05  # of a window, which lowers a deviation by 2.5 %


class Repeats:
    """The runs of equal readings in one channel. A run that is implausibly long is stuck.

    It compares the samples' values, which are equal whenever the readings are, whatever
    conversion or unwrapping lies between them.
    """

    def __init__(self) -> None:
        self.clear()

    def clear(self) -> None:
        """Forget every sample, before they are given again."""
        self.last_stuck: Run | None = None  # it may still be growing
        self._run = Run(0, 0, 0, 0)  # the present one
        self._value = math.nan
        self._recent = np.zeros(0, np.int64)  # the lengths of the last runs that have ended
        self._longest = 1  # of the runs that are taken as normal
        self.smallest_step = math.inf  # between two readings, which on a counter is one count
        self._changes = 0  # since the last stuck run
        self._ended: deque[Run] = deque(maxlen=1000)  # the stuck ones
        self.patterns = Patterns()

    @property
    def is_coarse(self) -> bool:
        """Whether the readings often repeat, or have changed too seldom to tell."""
        return _are_coarse(self._recent)

    @property
    def is_in_doubt(self) -> bool:
        """Whether the readings are stuck, or have repeated for so long that they may be."""
        if self.patterns.is_suspect or (self.last_stuck and self._changes < _CHANGES_TO_RECOVER):
            return True
        if self._run.readings <= _FEWEST_IN_DOUBT:
            return False
        return self._run.readings > 2 * self._usual_longest(self._recent)

    @property
    def vary(self) -> bool:
        """Whether the readings have been seen to vary since they were last stuck."""
        return self._changes >= _CHANGES_TO_RECOVER and not self.is_in_doubt

    @property
    def stuck_runs(self) -> list[Run]:
        """The last thousand runs that were stuck, and any that still is, in order."""
        runs = [*self._ended, *filter(None, [self.last_stuck])]
        return sorted({run.first_slot: run for run in runs}.values(), key=lambda r: r.first_slot)

    def spoil(self, window: Window) -> bool:
        """Say whether stuck readings could make this window's results look better than they are."""
        if self.is_in_doubt:
            return True
        stuck = 0
        for run in reversed(self._ended.copy()):  # another thread may be adding to it
            if run.last_slot < window.first_slot:
                break
            stuck += min(run.readings, run.last_slot - window.first_slot + 1)
        return stuck > 0 and stuck > _MOST_STUCK_SHARE * window.count(PRESENT)

    def add(self, samples: Array) -> None:
        """Take in the next samples. Those in an exclusion are passed over."""
        if len(samples) > _FEW_SAMPLES or not self._add_if_all_differ(samples):
            if (set_aside := samples["flags"] & SET_ASIDE).any():
                samples = samples[set_aside == 0]
            self._add_to_runs(samples)
        for run in self.patterns.add(samples):
            if self._ended and self._ended[-1].first_slot == run.first_slot:
                self._ended.pop()
            self._ended.append(run)
            self.last_stuck = run

    def _add_to_runs(self, samples: Array) -> None:
        if len(samples) == 0:
            return
        values = samples["value"]
        if self._run.readings == 0:
            self._value, self._run = values[0], _run_of(samples[:1])._replace(readings=0)
        steps = values - np.concatenate(([self._value], values[:-1]))
        starts = steps.nonzero()[0]  # of new runs
        self._value = values[-1]
        if len(starts):
            self._end_runs(samples, starts, np.abs(steps[starts]))
            self._run = _run_of(samples[starts[-1] :])
        else:
            self._run = self._continued(samples)
        readings = self._run.readings
        if readings > _FINE_FEWEST and readings > self._most_plausible(self._recent):
            self.last_stuck, self._changes = self._run, 0

    def _add_if_all_differ(self, samples: Array) -> bool:
        """Take in samples if none repeats or is flagged, and say whether that was so.

        This only saves work, in the usual round of a live channel with a fine counter.
        """
        if self._run.readings != 1 or len(self._recent) < _RECENT_RUNS:
            return False
        values = [self._value, *samples["value"].tolist()]
        step = min((abs(after - before) for before, after in pairwise(values)), default=0)
        if step == 0 or any(samples["flags"].tolist()):
            return False
        count = len(samples)
        self._recent[:-count] = self._recent[count:]
        self._recent[-count:] = 1
        self._value, self._run = values[-1], _run_of(samples[-1:])
        self.smallest_step = min(self.smallest_step, step)
        self._changes += count
        return True

    def _continued(self, samples: Array) -> Run:
        """Return the present run with these samples added."""
        if len(samples) == 0:
            return self._run
        readings = self._run.readings + len(samples)
        return self._run._replace(readings=readings, last_slot=int(samples["slot"][-1]))

    def _end_runs(self, samples: Array, starts: Array, steps: Array) -> None:
        """Learn from each run that ends just before one of `starts`, or record it as stuck."""
        known = len(self._recent)
        ended = starts - np.concatenate(([-self._run.readings], starts[:-1]))
        lengths = np.concatenate((self._recent, ended))
        self._recent = lengths[-_RECENT_RUNS:].copy()
        self.smallest_step = min(self.smallest_step, steps.min())
        self._changes += len(starts)
        for index in (ended > min(self._longest, _FINE_FEWEST)).nonzero()[0].tolist():
            stop = max(known + index, _RECENT_RUNS)  # the first runs have only later ones to go by
            around = lengths[stop - _RECENT_RUNS : stop]
            is_normal = ended[index] <= self._most_plausible(around)
            if not is_normal:
                if index == 0:
                    self.last_stuck = self._continued(samples[: starts[0]])
                else:
                    self.last_stuck = _run_of(samples[starts[index - 1] : starts[index]])
                self._ended.append(self.last_stuck)
                self._changes = len(starts) - index
            # A coarse counter that moves on by one count was probably right all along.
            is_one_count = steps[index] < 1.5 * self.smallest_step
            if is_normal or (is_one_count and _are_coarse(around)):
                self._longest = max(self._longest, int(ended[index]))

    def _usual_longest(self, recent: Array) -> int:
        if _are_coarse(recent):
            return self._longest
        return min(self._longest, _FINE_LONGEST_BY_CHANCE)

    def _most_plausible(self, recent: Array) -> int:
        """Return the length of the longest run that is plausible after runs of these lengths."""
        longest = self._usual_longest(recent)
        if len(recent) < _RECENT_RUNS:
            return max(_COARSE_FACTOR * longest, _FEWEST_WITHOUT_HISTORY)
        if _are_coarse(recent):
            return max(_COARSE_FACTOR * longest, _COARSE_FEWEST)
        return max(_FINE_FACTOR * longest, _FINE_FEWEST)


def _are_coarse(lengths: Array) -> bool:
    if len(lengths) < _RECENT_RUNS:
        return True
    return bool(np.count_nonzero(lengths > 1) > _COARSE_SHARE * len(lengths))


def _run_of(samples: Array) -> Run:
    slots = samples["slot"]
    return Run(len(samples), int(slots[0]), int(slots[-1]), int(samples["tag_ns"][0]))
