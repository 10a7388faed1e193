"""The sums of a span's statistics, each worked out once, and in threads where that pays."""

import os
from collections.abc import Callable, Hashable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np

from ..compiled import Array
from ..span import Span, Sums
from .statistics import STATISTICS

Progress = Callable[[str, float], None]
"""A callback that is given the statistic's name, and the fraction of its work that is done."""

_WORTH_THREADS = 10**6  # steps of a statistic's cost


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
        split = {m: statistic.parts(span, m) for m in wanted}
        tasks = [(m, part, parts) for m, parts in split.items() for part in range(parts)]
        costs = [statistic.cost(span, m) / parts for m, _, parts in tasks]
        done, total = 0.0, sum(costs)
        results = _run(
            partial(statistic.sums, span), tasks, span.is_batch and total > _WORTH_THREADS
        )
        for (m, *_), cost, (squares, terms) in zip(tasks, costs, results, strict=True):
            before = known.get(wanted[m], (0.0, 0.0))
            known[wanted[m]] = before[0] + squares, before[1] + terms
            if progress and total:
                progress(name, (done := done + cost) / total)
        return [known[key] for key in keys]

    def variances(self, name: str, factors: list[int], progress: Progress | None = None) -> Array:
        """Return a statistic's uncorrected variances, at factors that have terms."""
        statistic = STATISTICS[name]
        squares, terms = np.reshape(self.of(name, factors, progress), (-1, 2)).T
        scale = self.span.unit_s
        if not statistic.entry.in_seconds:
            scale = scale / np.array([self.span.measurement.tau_s(m) for m in factors])
        return squares / terms / np.array([statistic.divisor(m) for m in factors]) * scale**2


def _run(
    work: Callable[[int, int, int], Sums], tasks: list[tuple[int, int, int]], in_threads: bool
) -> Iterator[Sums]:
    if not in_threads:
        yield from (work(*task) for task in tasks)
        return
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    with ThreadPoolExecutor(min(cores or 1, 8)) as pool:
        yield from pool.map(lambda task: work(*task), tasks)
