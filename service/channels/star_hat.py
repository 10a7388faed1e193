"""The hat for a star: the stability of three or more clocks that are measured against one."""

import math
from collections.abc import Iterator, Mapping
from itertools import compress
from typing import NamedTuple

import numpy as np

from ...analysis.clocks.clock_network import BoundedVariance
from ...analysis.clocks.common_grid import CommonGrid, Placed
from ...analysis.clocks.star import (
    FEWEST_CLOCKS,
    StarVariances,
    Terms,
    mean_squares,
    star_variances,
)
from ...analysis.compiled import Array
from ...analysis.span import Filter
from ...model.compliance import ClockPoint
from ...model.mjd import SECOND_NS
from ...model.stability import Point

_TERMS_PER_M_FOR_WEIGHTS = 32
_SUDDEN_GROWTH = 30  # of a channel's variance over the others', since the weights were set
_NOTABLY_MISSING = 0.05  # of the window
_NOTABLY_UNSHARED = 0.01

Points = dict[str, list[ClockPoint]]
"""One clock's own points, by statistic."""


class Spoke(NamedTuple):
    """One channel of a star."""

    channel: str
    clock: str
    placed: Placed
    factors: list[int]
    points: Mapping[str, list[Point]]  # its own results, for the degrees of freedom and the bias


class Separation(NamedTuple):
    """A clock's own stability, as one grid of epochs gives it."""

    statistics: Points
    warnings: list[str]
    channels: list[str]
    end_ns: int


def separate_star(
    reference: str, spokes: list[Spoke], statistics: list[str], confidence: float
) -> dict[str, Separation]:
    """Return the results of the clocks that can be compared with two others, and the reference's.

    Each clock's come from the finest grid of epochs that it shares with two others.
    """
    found: dict[str, Separation] = {}
    for step_s, some in _families(_concurrent(spokes)):
        if any(spoke.clock not in found for spoke in some):
            found = _separate(reference, some, step_s, statistics, confidence) | found
    return found


def _concurrent(spokes: list[Spoke]) -> list[Spoke]:
    """Return the channels whose windows overlap those of two others."""
    ends_s = np.array([spoke.placed.newest_ns / SECOND_NS for spoke in spokes])
    spans = [spoke.placed.span for spoke in spokes]
    starts_s = ends_s - [span.points * span.measurement.tau0_s for span in spans]
    overlaps = np.sort(starts_s).searchsorted(ends_s) - np.sort(ends_s).searchsorted(starts_s)
    return list(compress(spokes, overlaps >= FEWEST_CLOCKS))


def _families(spokes: list[Spoke]) -> Iterator[tuple[float, list[Spoke]]]:
    """Yield each spacing at which three channels or more can be compared, with those channels."""
    measurements = [spoke.placed.span.measurement for spoke in spokes]
    kinds = {(one.has_dead_time, one.tau0_s, one.tau_unit_s) for one in measurements}
    for has_dead_time, step_s, gate_s in sorted(kinds):
        some = []
        for spoke, one in zip(spokes, measurements, strict=True):
            if has_dead_time or one.has_dead_time:
                fits = (one.tau0_s, one.tau_unit_s) == (step_s, gate_s)
            else:
                fits = math.isclose(step_s / one.tau0_s, round(step_s / one.tau0_s))
            some += [spoke] if fits else []
        if len(some) >= FEWEST_CLOCKS:
            yield step_s, some


def _separate(
    reference: str, spokes: list[Spoke], step_s: float, statistics: list[str], confidence: float
) -> dict[str, Separation]:
    channels = [spoke.channel for spoke in spokes]
    grid = CommonGrid([spoke.placed for spoke in spokes], step_s)
    spokes = [spokes[index] for index in grid.order]
    clocks = [*(spoke.clock for spoke in spokes), reference]
    own: dict[str, Points] = {clock: {name: [] for name in statistics} for clock in clocks}
    every_tau: list[StarVariances] = []
    for name in dict.fromkeys("mdev" if name == "tdev" else name for name in statistics):
        for tau_s, found in _variances(grid, spokes, name, confidence):
            every_tau.append(found)
            scales = {name: 1.0, "tdev": tau_s**2 / 3} if name == "mdev" else {name: 1.0}
            for statistic in scales.keys() & statistics:
                points = _points(tau_s, found, scales[statistic])
                for clock, point in zip(clocks, points, strict=True):
                    own[clock][statistic] += [point] if point.hi else []
    if not every_tau:
        return {}
    common, separations = list(_warnings(reference, every_tau)), {}
    for clock, terms in zip(clocks, every_tau[0].terms.tolist(), strict=True):
        missing, warnings = 1 - terms / (grid.epochs - 2), common.copy()
        if missing > _NOTABLY_MISSING:
            warnings.append(f"it cannot be compared with two others in {missing:.0%} of the window")
        if terms:
            separations[clock] = Separation(own[clock], warnings, channels, grid.end_ns)
    return separations


def _variances(
    grid: CommonGrid, spokes: list[Spoke], name: str, confidence: float
) -> Iterator[tuple[float, StarVariances]]:
    """Yield the own variances of the statistic at each tau."""
    on_grid = [one for one in spokes if one.placed.span.measurement.tau0_s == grid.step_s]
    measurement, steady = on_grid[0].placed.span.measurement, None
    factors = sorted({m for spoke in on_grid for m in spoke.factors})
    taus_s = np.array([measurement.tau_s(m) for m in factors])
    columns = np.array([_edf_and_bias(spoke, name, taus_s, grid.step_s) for spoke in spokes])
    for index, (m, tau_s) in enumerate(zip(factors, taus_s.tolist(), strict=True)):
        edf_per_term, bias = columns[:, :, index].T
        key = Filter(3 if name == "ohdev" else 2, m, m if name == "mdev" else 1)
        if key.points > grid.epochs:
            return
        values, lacking = grid.terms(key)
        variances, counts = mean_squares(values)
        if (variances > 0).sum() < FEWEST_CLOCKS:
            continue
        variances = np.where(variances > 0, variances, np.nanmax(variances))
        variances /= np.median(variances)
        # Weights from few terms would favour a clock whose noise happens to hide the reference's.
        if steady is None or np.median(counts) >= _TERMS_PER_M_FOR_WEIGHTS * m:
            steady = variances
        expected = np.maximum(steady, variances / _SUDDEN_GROWTH)
        terms = Terms(values, edf_per_term, expected, lacking)
        shared_over_s = measurement.tau_unit_s if measurement.has_dead_time else tau_s
        found = star_variances(terms, grid.apart_s, shared_over_s, confidence)
        divisors = (6 if name == "ohdev" else 2) * tau_s**2 * np.r_[bias, np.median(bias)]
        yield tau_s, found._replace(own=BoundedVariance(*(np.array(found.own) / divisors)))


def _edf_and_bias(spoke: Spoke, name: str, taus_s: Array, step_s: float) -> tuple[Array, Array]:
    """Return a channel's degrees of freedom for each term on the grid, and its variances' bias."""
    points = spoke.points.get(name) or spoke.points.get("tdev" if name == "mdev" else name, [])
    if not (known := [(p.tau, p.edf / p.n, p.bias) for p in points if p.edf]):
        return step_s / taus_s / 2, np.ones(len(taus_s))  # under that of any noise
    known_taus_s, per_term, bias = np.log(known).T
    per_term, bias = (np.exp(np.interp(np.log(taus_s), known_taus_s, y)) for y in (per_term, bias))
    stride = step_s / spoke.placed.span.measurement.tau0_s
    if stride > 1:  # of its white PM, the grid has only a part
        per_term = np.minimum(per_term * stride, 1 / 2)
    return per_term * np.minimum(np.exp(known_taus_s[-1]) / taus_s, 1), bias


def _points(tau_s: float, found: StarVariances, scale: float) -> Iterator[ClockPoint]:
    for variances in np.transpose(found.own).tolist():
        yield ClockPoint(tau_s, *(math.sqrt(scale * v) if v > 0 else None for v in variances))


def _warnings(reference: str, every_tau: list[StarVariances]) -> Iterator[str]:
    if any(found.unshared > _NOTABLY_UNSHARED for found in every_tau):
        yield (
            f"the channels are read at different moments, so the fastest noise of {reference} "
            "counts as that of the other clocks. The intervals allow for its white FM, but not "
            "for its white PM"
        )
    if any(found.is_impossible for found in every_tau):
        yield (
            "a variance comes out far below zero: the clocks are not independent, or a channel "
            "names its clocks in the wrong order"
        )
