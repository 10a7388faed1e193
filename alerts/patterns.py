"""Readings that vary and yet are old: a row that comes round again, or each one given twice.

A counter does the first when its buffer is read anew, and the second when it is read faster than
it measures.
"""

from collections import deque
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from ..analysis.compiled import Array, compiled
from ..model.samples import SAMPLE_COLUMNS

_LONGEST_PERIOD = 1024  # readings
_BLOCK = 64  # readings, that are compared with earlier ones at a time
_FEWEST_BLOCKS, _FEWEST_ROUNDS = 2, 2  # of repeated readings, in a pattern that is stuck
# A coarse counter gives equal readings too, but it moves on by only a few sizes of step.
_HELD_READINGS, _HELD_STEP_SIZES = 12, 12  # in a block
_SAME_SIZE = 1e-4  # of the median step
# Neither is a fault in a channel whose earlier blocks often had a hint of it.
_HINT_OF_PATTERN, _HINT_OF_HOLDING = 16, 3  # readings
_MOST_HINTS = 0.1
_FEWEST_OLD_BLOCKS, _MOST_OLD_BLOCKS = 8, 100


class Repetition(Enum):
    """The way in which the readings of a run repeat."""

    ONE_READING = auto()  # they are all equal
    CYCLE = auto()  # a row of different readings comes round again
    HELD = auto()  # they move on, but each is given more than once


class Run(NamedTuple):
    """Readings that repeat in one way. Gaps and breaks do not end a run."""

    readings: int
    first_slot: int
    last_slot: int
    first_ns: int
    repetition: Repetition = Repetition.ONE_READING
    cycle_readings: int = 0  # in one round of a cycle; 0 for the other repetitions

    @property
    def onset_doubt_slots(self) -> int:
        """How far from its first reading the fault may have begun."""
        return 1 if self.repetition is Repetition.ONE_READING else self.cycle_readings + _BLOCK


class Patterns:
    """Finds where a channel's readings begin to go round in a pattern, or to be held."""

    def __init__(self) -> None:
        self.run: Run | None = None  # the pattern that the newest readings repeat
        self._earlier = np.full(_LONGEST_PERIOD, np.nan)
        self._block, self._filled = np.zeros(_BLOCK, SAMPLE_COLUMNS), 0
        self._pattern_hints: deque[bool] = deque(maxlen=_MOST_OLD_BLOCKS)  # one for each block
        self._holding_hints: deque[bool] = deque(maxlen=_MOST_OLD_BLOCKS)

    @property
    def is_suspect(self) -> bool:
        """Whether the readings repeat a pattern, in a channel whose readings do not as a rule."""
        if self.run is None:
            return False
        is_held = self.run.repetition is Repetition.HELD
        hints = self._holding_hints if is_held else self._pattern_hints
        return len(hints) >= _FEWEST_OLD_BLOCKS and sum(hints) <= _MOST_HINTS * len(hints)

    def add(self, samples: Array) -> list[Run]:
        """Take in the next samples, and return each stuck run that they add to."""
        filled = self._filled + len(samples)
        if filled < _BLOCK:
            self._block[self._filled : filled], self._filled = samples, filled
            return []
        samples = np.concatenate((self._block[: self._filled], samples))
        self._filled = filled % _BLOCK
        whole = filled - self._filled
        self._block[: self._filled] = samples[whole:]
        values = np.concatenate((self._earlier, samples["value"][:whole]))
        self._earlier = values[-_LONGEST_PERIOD:].copy()
        steps = np.diff(values)[_LONGEST_PERIOD - 1 :].reshape(-1, _BLOCK)
        stuck: dict[int, Run] = {}
        for index, equal in enumerate(np.count_nonzero(steps == 0, axis=1).tolist()):
            start = index * _BLOCK
            matched, lag = _longest_match(values[start : start + _LONGEST_PERIOD + _BLOCK])
            if (
                matched < _BLOCK
                and equal >= _HELD_READINGS
                and _step_sizes(steps[index]) >= _HELD_STEP_SIZES
            ):
                repetition, cycle_readings = Repetition.HELD, 0
            elif matched == _BLOCK and lag > 1:  # equal readings have a test of their own
                repetition, cycle_readings = Repetition.CYCLE, lag
            else:
                self.run = None
                self._pattern_hints.append(matched >= _HINT_OF_PATTERN)
                self._holding_hints.append(equal >= _HINT_OF_HOLDING)
                continue
            self.run = run = self._continued(
                samples[start : start + _BLOCK], repetition, cycle_readings
            )
            is_long = run.readings >= max(_FEWEST_BLOCKS * _BLOCK, _FEWEST_ROUNDS * cycle_readings)
            if is_long and self.is_suspect:
                stuck[run.first_slot] = run
        return list(stuck.values())

    def _continued(self, block: Array, repetition: Repetition, cycle_readings: int) -> Run:
        """Return the present run with this block added, or a new run if it repeats otherwise."""
        run = self.run
        if run is None or (run.repetition, run.cycle_readings) != (repetition, cycle_readings):
            first_slot, first_ns = int(block["slot"][0]), int(block["tag_ns"][0])
            run = Run(0, first_slot, 0, first_ns, repetition, cycle_readings)
        return run._replace(readings=run.readings + _BLOCK, last_slot=int(block["slot"][-1]))


@compiled
def _longest_match(values: Array) -> tuple[int, int]:
    """Return how many of the last values, up to a block, equal earlier ones, and at what lag."""
    last, most, best_lag = len(values) - 1, 0, 0
    for lag in range(1, _LONGEST_PERIOD + 1):
        count = 0
        while count < _BLOCK and values[last - count] == values[last - count - lag]:
            count += 1
        if count > most:
            most, best_lag = count, lag
        if most == _BLOCK:
            break
    return most, best_lag


@compiled
def _step_sizes(steps: Array) -> int:
    """Return how many different sizes the ordinary ones among these steps have."""
    moves = np.sort(np.abs(steps[steps != 0]))
    if len(moves) == 0:
        return 0
    median = moves[len(moves) // 2]
    return 1 + int(np.count_nonzero(np.diff(moves[moves < 3 * median]) > _SAME_SIZE * median))
