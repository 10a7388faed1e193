"""The sums of a span's statistics, each worked out once, and in threads where that pays."""

from collections.abc import Callable, Hashable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from functools import partial
from typing import NamedTuple

import numpy as np

from ...model.system.machine import usable_cores
from ..compiled import Array
from ..span import Span, Sums
from .statistics import STATISTICS, Statistic

Progress = Callable[[str, float], None]
"""A callback that is given the statistic's name, and the fraction of its work that is done."""

_WORTH_THREADS = 10**6  # steps of a statistic's cost
_LONGEST_TASK = 10**9  # steps, so that progress is shown about every second
_MOST_THREADS = 8


class _Task(NamedTuple):
    """A piece of work, which returns the sums, or a part of them, at each of its factors."""

    factors: list[int]
    cost: float
    work: Callable[[], list[Sums]]


class SpanSums:
    """The sums of one span, which its statistics and the fit of its noises share."""

    def __init__(self, span: Span) -> None:
        self.span = span
        self._known: dict[Hashable, Sums] = {}

    def of(self, name: str, factors: list[int], progress: Progress | None = None) -> list[Sums]:
        """Return a statistic's sums at each factor, working out only those not yet known."""
        statistic, span, known = STATISTICS[name], self.span, self._known
        keys = [statistic.key(m) for m in factors]
        wanted = {m: key for m, key in zip(factors, keys, strict=True) if key not in known}
        tasks = _tasks(statistic, span, list(wanted))
        done, total = 0.0, sum(task.cost for task in tasks)
        results = _run(tasks, span.is_batch and total > _WORTH_THREADS)
        for task, found in zip(tasks, results, strict=True):
            for m, (squares, terms) in zip(task.factors, found, strict=True):
                before = known.get(wanted[m], (0.0, 0.0))
                known[wanted[m]] = before[0] + squares, before[1] + terms
            if progress and total:
                progress(name, (done := done + task.cost) / total)
        return [known[key] for key in keys]

    def variances(self, name: str, factors: list[int], progress: Progress | None = None) -> Array:
        """Return a statistic's uncorrected variances, at factors that have terms."""
        statistic = STATISTICS[name]
        squares, terms = np.reshape(self.of(name, factors, progress), (-1, 2)).T
        scale = self.span.unit_s
        if not statistic.entry.in_seconds:
            scale = scale / np.array([self.span.measurement.tau_s(m) for m in factors])
        return squares / terms / np.array([statistic.divisor(m) for m in factors]) * scale**2


def _tasks(statistic: Statistic, span: Span, factors: list[int]) -> list[_Task]:
    """Divide the work of a statistic's sums, for threads and for showing progress."""
    costs = {m: statistic.cost(span, m) for m in factors}
    if not (factors and statistic.shares_passes(span)):
        split = {m: statistic.parts(span, m) for m in factors}
        return [
            _Task([m], costs[m] / parts, partial(_one_part, statistic, span, m, part, parts))
            for m, parts in split.items()
            for part in range(parts)
        ]
    total = sum(costs.values())
    count = _threads() * (1 + total // _LONGEST_TASK) if total > _WORTH_THREADS else 1
    count = max(1, min(count, len(factors) // statistic.factors_for_a_thread))
    groups = [sorted(factors)[first::count] for first in range(count)]
    return [
        _Task(group, sum(costs[m] for m in group), partial(statistic.sums_together, span, group))
        for group in groups
    ]


def _one_part(statistic: Statistic, span: Span, m: int, part: int, parts: int) -> list[Sums]:
    return [statistic.sums(span, m, part, parts)]


def _threads() -> int:
    return min(usable_cores(), _MOST_THREADS)


def _run(tasks: list[_Task], in_threads: bool) -> Iterator[list[Sums]]:
    if not in_threads or len(tasks) == 1:
        yield from (task.work() for task in tasks)
        return
    context = copy_context()  # which says where long arrays are kept
    with ThreadPoolExecutor(_threads()) as pool:
        yield from pool.map(lambda task: context.copy().run(task.work), tasks)
