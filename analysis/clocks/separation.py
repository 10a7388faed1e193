"""Separation of a clock's own stability from measurements that also hold another clock's."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from itertools import combinations
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from ...model.errors import TauwatchError
from ...model.measurement import Gaps, Kind, Measurement, Taus
from ...model.record import Record, contents_of
from ..compiled import Array
from ..records import Values, measurement_of, takes_record
from ..result import NamedResult, Result
from ..span import Span, as_values
from ..stability.estimator import ONE_SIGMA, Deviation, Estimator
from ..stability.statistics import statistic_named
from .alignment import aligned
from .clock_network import Pair, design_of, own_variances

HatMethod = Literal["hat", "groslambert"]


@dataclass(frozen=True, eq=False)
class Separated(NamedResult):
    """One clock's own variance at each tau, and the bounds on its deviation.

    Where the variance comes out negative, the clock is unresolved, and its value is NaN, not 0.
    Where `lo` is 0, the data give only an upper limit, which is `hi`.
    """

    tau: Array
    variance: Array
    lo: Array = field(default_factory=lambda: np.zeros(0))
    hi: Array = field(default_factory=lambda: np.zeros(0))
    statistic: str = ""

    @property
    def resolved(self) -> Array:
        return self.variance > 0

    @property
    def value(self) -> Array:
        return np.sqrt(np.where(self.resolved, self.variance, np.nan))


class SeparatedClocks(dict[str, Separated], Result):
    """Each clock's own stability, by the clock's name."""


def separate_variances(pairs: Mapping[Pair, ArrayLike]) -> dict[str, Array]:
    """Return each clock's variance, by least squares on those of the pairs. One may be negative."""
    variances = np.linalg.pinv(_solvable_design(pairs)) @ np.array(list(pairs.values()), float)
    return dict(zip(_clocks(pairs), variances, strict=True))


@takes_record
def cornered_hat(
    pairs: Mapping[Pair, Values],
    tau0: float = 1.0,
    kind: Kind = "phase",
    taus: Taus = "octave",
    *,
    statistic: str = "oadev",
    method: HatMethod = "hat",
    gaps: Gaps = "strict",
    confidence: float = ONE_SIGMA,
) -> SeparatedClocks:
    """Return the stability of three or more independent clocks, from records of their differences.

    `pairs[("A", "B")]` is A minus B. Arrays must be on the same epochs, and records are paired by
    their times. An epoch that any lacks is left out of all. "groslambert" takes the covariance of
    each clock's pairs, in which the noise of separate counters averages away. `gaps` and
    `confidence` are as for `mdev`.
    """
    measurement, breaks = Measurement(kind, tau0), None
    arrays = {pair: one for pair, one in pairs.items() if not isinstance(one, Record)}
    if records := [one for one in pairs.values() if isinstance(one, Record)]:
        measurement = measurement_of(records[0], measurement)
        rows, breaks = aligned([contents_of(record) for record in records])
        arrays = dict(zip(pairs, rows, strict=True))
    clocks = separate(arrays, measurement, taus, statistic, method, breaks, gaps, confidence)
    return SeparatedClocks({name: replace(one, name=name) for name, one in clocks.items()})


def separate(
    pairs: Mapping[Pair, ArrayLike],
    measurement: Measurement,
    taus: Taus,
    name: str,
    method: HatMethod,
    breaks: Array | None = None,
    gaps: Gaps = "strict",
    confidence: float = ONE_SIGMA,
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
        return Estimator(span, confidence=confidence).checked(name, factors)

    found = {pair: deviation(values) for pair, values in records.items()}
    if method == "hat":
        # The clocks cancel around a loop, and leave the noise that each counter has on its own.
        signs = [[(clock == a) - (clock == b) for a, b in records] for clock in clocks]
        closure = np.linalg.svd(signs)[2][-1] @ np.array(list(records.values()))
        return _separated(found, confidence, deviation(closure).value ** 2)

    def by_covariance(clock: str) -> Separated:
        """Close each triangle with the difference of two of the clock's own records.

        The hat then gives their covariance, since a counter's noise counts as the other clock's.
        """
        closed, others = {}, {}
        for pair in (pair for pair in records if clock in pair):
            closed[pair] = found[pair]
            other, sign = (pair[1], 1) if pair[0] == clock else (pair[0], -1)
            others[other] = sign * records[pair]
        if len(others) < 2:
            raise TauwatchError(f"for Groslambert's method, {clock} must be in two pairs or more")
        closed |= {(a, b): deviation(others[a] - others[b]) for a, b in combinations(others, 2)}
        return _separated(closed, confidence)[clock]

    return {clock: by_covariance(clock) for clock in clocks}


def _separated(
    pairs: Mapping[Pair, Deviation], confidence: float, counter_variance: Array | float = 0.0
) -> dict[str, Separated]:
    _solvable_design(pairs)
    variances = np.array([one.value**2 for one in pairs.values()])
    edf = np.array([one.edf for one in pairs.values()])
    typical = np.maximum(np.median(variances, axis=0), np.finfo(float).tiny)
    unshared = np.minimum(counter_variance, typical) / typical
    first = next(iter(pairs.values()))
    return {
        clock: Separated(
            first.tau, own.variance, np.sqrt(own.lo.clip(0)), np.sqrt(own.hi), first.statistic
        )
        for clock, own in own_variances(list(pairs), variances, edf, confidence, unshared).items()
    }


def subtract_reference(measured: Deviation, reference: Deviation) -> Separated:
    """Return the clock's stability with its reference's removed, at the taus that both have.

    The interval is for two separate measurements, and has the confidence that theirs have.
    """
    if measured.statistic != reference.statistic or statistic_named(measured.statistic).is_range:
        raise TauwatchError("both must be the same statistic, and not mtie")
    tau, ours, theirs = np.intersect1d(measured.tau, reference.tau, return_indices=True)
    (lo, total, hi), (other_lo, other, other_hi) = (
        np.array([one.lo, one.value, one.hi])[:, places] ** 2
        for one, places in [(measured, ours), (reference, theirs)]
    )
    variance = total - other
    least = variance - np.hypot(total - lo, other_hi - other)
    most = variance.clip(0) + np.hypot(hi - total, other - other_lo)
    bounds = np.sqrt(least.clip(0)), np.sqrt(most)
    return Separated(tau, variance, *bounds, measured.statistic, name=measured.name)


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


def _solvable_design(pairs: Mapping[Pair, object]) -> Array:
    clocks, (_, design) = _clocks(pairs), design_of(list(pairs))
    if np.linalg.matrix_rank(design) < len(clocks):
        raise TauwatchError("the pairs must close a loop of three clocks, such as A-B, B-C and C-A")
    return design
