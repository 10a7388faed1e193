"""The fit of levels, none negative, to measured variances.

A variance scatters in proportion to its true value, so the weights follow the fit. That makes it
the most likely fit for independent chi-squared variances. It takes a fixed number of steps, and
so a tiny change in the variances makes only a tiny change in the levels.
"""

import math
from functools import partial
from itertools import combinations

import numpy as np

from ..compiled import Array, compiled, summing

_STEPS = 12
_RIDGE = 1e-6  # makes the answer unique where the variances cannot tell two shapes apart
_LEAST_GAIN = 1e-12  # below this, rounding would decide whether a level enters
_SEARCH_RANGE = 1e3  # to either side of a level's scale
_HALVINGS = 9  # of that range in its logarithm, which leaves 3 %
_LEVELS_TRIED = 6  # in `fits_along`, from so many standard errors below the best to so many above
_ERRORS_BELOW, _ERRORS_ABOVE = 3, 4


def fit_variances(shapes: Array, variances: Array, edf: Array) -> tuple[Array, float]:
    """Return the level of each row of `shapes` that best fits the variances, and the deviance.

    The variances must be positive. A row of zeros gets no level. For a model that is right, the
    deviance is about chi-squared, with a degree of freedom for each variance that is left over.
    """
    return _fit_beside(shapes, variances, edf, np.zeros(len(variances)))


def extreme_levels(
    shapes: Array, variances: Array, edf: Array, allowance: float
) -> tuple[Array, Array]:
    """Return, as rows, the fits that have the least and the most of each shape.

    Their deviance is `allowance` over that of the best fit, which is the first row. A fit in which
    the shape is gone may need less, so the share of the allowance that each leaves is returned too.
    """
    best, least_deviance = fit_variances(shapes, variances, edf)
    rows, deviances = [best], [least_deviance]
    parts = np.flatnonzero(shapes.any(axis=1))
    for part in parts.tolist():
        others = parts[parts != part]
        fit_others = partial(_fit_beside, shapes[others], variances, edf)
        scale = 1 / np.max(shapes[part] / variances)  # the level that alone gives one variance
        for sign in (-1, 1) if best[part] else (1,):
            near, far, levels = 1 / _SEARCH_RANGE, _SEARCH_RANGE, np.zeros(len(best))
            deviance = least_deviance
            for _ in range(_HALVINGS):
                step = math.sqrt(near * far)
                levels[part] = max(best[part] + sign * step * scale, 0.0)
                levels[others], deviance = fit_others(levels[part] * shapes[part])
                if deviance > least_deviance + allowance:
                    far = step
                elif levels[part]:
                    near = step
                else:
                    break
            rows.append(levels)
            deviances.append(deviance)
    # With less of one shape, a like one takes its place. The fits without both may still be good.
    for count in range(1, len(parts) - 1):
        for kept in combinations(parts, count):
            mask = np.bincount(kept, minlength=len(best))
            levels, deviance = fit_variances(shapes * mask[:, None], variances, edf)
            if deviance <= least_deviance + allowance:
                rows.append(levels)
                deviances.append(deviance)
    return np.array(rows), np.clip(1 - (np.array(deviances) - least_deviance) / allowance, 0, 1)


def fits_along(part: int, shapes: Array, variances: Array, edf: Array) -> tuple[Array, Array]:
    """Return, as rows, the best fits at a range of levels of one part, and a logarithm for each.

    That is of the likelihood, integrated over the levels that the row stands for. The integral
    is over ln(level + least), where `least` is the level that would double some fitted variance.
    """
    shape, others = shapes[part], shapes.copy()
    others[part] = 0.0
    best, without = (fit_variances(each, variances, edf)[0] for each in (shapes, others))
    least = 1 / np.max(shape / (without @ others))
    shares = (best[part] + least) * shape / (best @ shapes)
    centre, error = math.log1p(best[part] / least), math.sqrt(2 / (edf @ shares**2))
    lowest = max(centre - _ERRORS_BELOW * error, 0)
    step = (centre + _ERRORS_ABOVE * error - lowest) / _LEVELS_TRIED
    rows, deviances = np.zeros((_LEVELS_TRIED, len(best))), np.zeros(_LEVELS_TRIED)
    levels = least * np.expm1(lowest + step * (np.arange(_LEVELS_TRIED) + 0.5))
    for k, known in enumerate(levels[:, None] * shape):
        rows[k], deviances[k] = _fit_beside(others, variances, edf, known)
    rows[:, part] = levels
    return rows, math.log(step) - deviances / 2


@compiled
def _fit_beside(shapes: Array, variances: Array, edf: Array, known: Array) -> tuple[Array, float]:
    """Return `fit_variances`, where `known` is a part of each variance that is not fitted."""
    count, points = shapes.shape
    gram, target, norms = np.zeros((count, count)), np.zeros(count), np.zeros(count)
    relative, design = np.zeros((count, points)), np.zeros((count, points))
    for j in range(count):
        for k in range(points):
            relative[j, k] = shapes[j, k] / variances[k] * variances[0]
    levels, weights, fitted = np.zeros(count), np.zeros(points), np.zeros(points)
    expected = np.ones(points)  # as a multiple of each variance, so that nothing overflows
    rest, scratch = np.zeros(points), np.zeros((count + 2, count))
    for _ in range(_STEPS):
        for k in range(points):
            weights[k] = np.sqrt(edf[k]) / expected[k]
            fitted[k] = known[k] / variances[k]
            rest[k] = weights[k] * (1 - fitted[k])
        for j in range(count):
            for k in range(points):
                design[j, k] = relative[j, k] * weights[k]
        _fill_normal_equations(design, rest, gram, target, norms)
        _solve_non_negative(gram, target, levels, scratch)
        for j in range(count):
            levels[j] /= norms[j]
            for k in range(points):
                fitted[k] += levels[j] * relative[j, k]
        for k in range(points):
            fitted[k] = max(fitted[k], 1e-100)
            expected[k] = np.sqrt(expected[k] * fitted[k])  # half a step, or it may swing for ever
    deviance = 0.0
    for k in range(points):
        deviance += edf[k] * (1 / fitted[k] - 1 + np.log(fitted[k]))
    for j in range(count):
        levels[j] *= variances[0]
    return levels, deviance


@summing
def _fill_normal_equations(
    design: Array, values: Array, gram: Array, target: Array, norms: Array
) -> None:
    """Fill `gram` and `target` for the rows of `design`, each divided by its entry in `norms`."""
    for j in range(len(design)):
        squares, product = 0.0, 0.0
        for k in range(len(values)):
            squares += design[j, k] ** 2
            product += design[j, k] * values[k]
        norms[j] = np.sqrt(squares) if squares else 1.0
        target[j] = product / norms[j]
        for i in range(j + 1):
            product = 0.0
            for k in range(len(values)):
                product += design[i, k] * design[j, k]
            gram[i, j] = gram[j, i] = product / (norms[i] * norms[j])
        gram[j, j] += _RIDGE


@compiled
def _solve_non_negative(gram: Array, target: Array, x: Array, scratch: Array) -> None:
    """Fill `x` with the non-negative solution of these normal equations (Lawson and Hanson)."""
    count = len(x)
    is_free, trial, work = scratch[0], scratch[1], scratch[2:]
    x[:] = is_free[:] = 0.0
    for _ in range(3 * count):
        best, best_gain = -1, 0.0
        for j in range(count):
            gain = target[j] - abs(target[j]) * _LEAST_GAIN
            for i in range(count):
                gain -= gram[j, i] * x[i]
            if not is_free[j] and gain > best_gain:
                best, best_gain = j, gain
        if best < 0:
            return
        is_free[best] = 1.0
        while True:  # go towards the free solution, as far as no level turns negative
            _solve_free(gram, target, is_free, work, trial)
            step, blocked = 1.0, -1
            for j in range(count):
                if trial[j] < 0 and x[j] / (x[j] - trial[j]) < step:
                    step, blocked = x[j] / (x[j] - trial[j]), j
            for j in range(count):
                x[j] = max(x[j] + step * (trial[j] - x[j]), 0.0)
            if blocked < 0:
                break
            x[blocked] = is_free[blocked] = 0.0


@compiled
def _solve_free(gram: Array, target: Array, is_free: Array, work: Array, x: Array) -> None:
    """Fill `x` with the solution in which only the free levels may differ from 0."""
    count = len(x)
    for j in range(count):
        x[j] = target[j] * is_free[j]
        for i in range(count):
            work[j, i] = gram[j, i] if i == j else gram[j, i] * is_free[i] * is_free[j]
    for j in range(count):
        for i in range(j + 1, count if is_free[j] else 0):
            factor = work[i, j] / work[j, j]
            x[i] -= factor * x[j]
            for k in range(j, count):
                work[i, k] -= factor * work[j, k]
    for j in range(count - 1, -1, -1):
        for k in range(j + 1, count):
            x[j] -= work[j, k] * x[k]
        x[j] /= work[j, j]
