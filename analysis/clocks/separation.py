"""Separation of a clock's own stability from measurements that also hold another clock's."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from ...model.errors import TauwatchError
from ...model.measurement import Gaps, Kind, Measurement, Taus
from ..compiled import Array
from ..span import Span, as_values
from ..stability.estimator import Deviation, Estimator
from ..stability.statistics import statistic_named

Pair = tuple[str, str]
HatMethod = Literal["hat", "groslambert"]


@dataclass(frozen=True, eq=False)
class Separated:
    """One clock's own variance at each tau.

    Where it comes out negative, the clock is unresolved, and its value is NaN, not 0.
    """

    tau: Array
    variance: Array

    @property
    def resolved(self) -> Array:
        return self.variance > 0

    @property
    def value(self) -> Array:
        return np.sqrt(np.where(self.resolved, self.variance, np.nan))


def separate_variances(pairs: Mapping[Pair, ArrayLike]) -> dict[str, Array]:
    """Return each clock's variance, by least squares on those of the pairs. One may be negative."""
    clocks = _clocks(pairs)
    design = np.array([[clock in pair for clock in clocks] for pair in pairs], float)
    if np.linalg.matrix_rank(design) < len(clocks):
        raise TauwatchError("the pairs must close a loop of three clocks, such as A-B, B-C and C-A")
    variances = np.linalg.pinv(design) @ np.array(list(pairs.values()), float)
    return dict(zip(clocks, variances, strict=True))


def cornered_hat(
    pairs: Mapping[Pair, ArrayLike],
    tau0: float = 1.0,
    kind: Kind = "phase",
    taus: Taus = "octave",
    *,
    statistic: str = "oadev",
    method: HatMethod = "hat",
    gaps: Gaps = "strict",
) -> dict[str, Separated]:
    """Return the stability of three or more independent clocks, from records of their differences.

    `pairs[("A", "B")]` is A minus B. The records must be on the same epochs, and an epoch that
    any lacks is left out of all. "groslambert" takes the covariance of each clock's pairs, in
    which the noise of separate counters averages away. `gaps` is as for `mdev`.
    """
    return separate(pairs, Measurement(kind, tau0), taus, statistic, method, gaps=gaps)


def separate(
    pairs: Mapping[Pair, ArrayLike],
    measurement: Measurement,
    taus: Taus,
    name: str,
    method: HatMethod,
    breaks: Array | None = None,
    gaps: Gaps = "strict",
) -> dict[str, Separated]:
    """Return `cornered_hat` for the statistic `name`. `breaks` is true where a segment begins."""
    statistic, clocks = statistic_named(name), _clocks(pairs)
    if statistic.is_range or statistic.needs_noise or statistic.measured_bias_needs:
        raise TauwatchError(f"{name} is no plain variance, so it cannot be separated")
    if method not in ("hat", "groslambert"):
        raise TauwatchError(f'method must be "hat" or "groslambert", not {method!r}')
    records = {pair: as_values(values) for pair, values in pairs.items()}
    if len({len(values) for values in records.values()}) > 1:
        raise TauwatchError("the records must be on the same epochs, and so of the same length")
    common = 0 * np.sum(list(records.values()), axis=0)
    points = len(common) + (measurement.kind == "frequency")
    factors = statistic.factors(measurement, taus, points)

    def deviation(values: Array) -> Deviation:
        span = Span.of(values + common, measurement, breaks, gaps)
        return Estimator(span, intervals=False).checked(name, factors)

    found = {pair: deviation(values) for pair, values in records.items()}
    tau = next(iter(found.values())).tau
    if method == "hat":
        variances = separate_variances({pair: d.value**2 for pair, d in found.items()})
        return {clock: Separated(tau, variances[clock]) for clock in clocks}

    def covariances(clock: str) -> Iterator[Array]:
        own = [pair for pair in records if clock in pair]
        if len(own) < 2:
            raise TauwatchError(f"for Groslambert's method, {clock} must be in two pairs or more")
        for a, b in combinations(own, 2):
            sign = 1 if a.index(clock) == b.index(clock) else -1
            apart = deviation(records[a] - sign * records[b])
            yield (found[a].value ** 2 + found[b].value ** 2 - apart.value**2) / 2

    return {clock: Separated(tau, np.mean(list(covariances(clock)), axis=0)) for clock in clocks}


def subtract_reference(measured: Deviation, reference: Deviation) -> Separated:
    """Return the clock's stability with its reference's removed, at the taus that both have."""
    if measured.statistic != reference.statistic or statistic_named(measured.statistic).is_range:
        raise TauwatchError("both must be the same statistic, and not mtie")
    tau, ours, theirs = np.intersect1d(measured.tau, reference.tau, return_indices=True)
    return Separated(tau, measured.value[ours] ** 2 - reference.value[theirs] ** 2)


def one_of_two(measured: Deviation) -> Deviation:
    """Return the stability of either of two like, independent clocks that were compared."""
    if statistic_named(measured.statistic).is_range:
        raise TauwatchError(f"{measured.statistic} is no variance, so it cannot be shared out")
    value, lo, hi = np.array([measured.value, measured.lo, measured.hi]) / np.sqrt(2)
    return replace(measured, value=value, lo=lo, hi=hi, bias=2 * measured.bias)


def _clocks(pairs: Mapping[Pair, object]) -> list[str]:
    unordered = {frozenset(pair) for pair in pairs if isinstance(pair, tuple) and len(pair) == 2}
    if not pairs or len([pair for pair in unordered if len(pair) == 2]) < len(pairs):
        raise TauwatchError('each pair must name two clocks, such as ("A", "B"), and come once')
    return list(dict.fromkeys(clock for pair in pairs for clock in pair))
