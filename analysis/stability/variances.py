"""The N-sample variance and the structure functions, which the Allan variance is one case of."""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ...model.measurement import Kind, Measurement
from ..compiled import Array
from ..records import Values, span_of, takes_record
from ..span import Span, whole_number
from ..trend import mean_of_present


@takes_record
def n_sample_variance(
    values: Values, tau0: float = 1.0, kind: Kind = "phase", n: int = 2, m: int = 1
) -> float:
    """Return the mean variance of `n` frequency averages in a row, each over m x tau0.

    Divided by `b1` it estimates the Allan variance; with dead time, divide by `b2` and `b3` too.
    It is NaN if gaps leave no `n` in a row.
    """
    return n_sample_variance_of(span_of(values, Measurement(kind, tau0)), n, m)


def n_sample_variance_of(span: Span, n: int, m: int) -> float:
    n, m = whole_number("n", n, least=2), whole_number("m", m)
    averages = span.frequency(m)[::m]
    if len(averages) < n:
        return math.nan
    # Groups overlap by no more than it takes to use the record well.
    groups = sliding_window_view(averages, n)[:: 1 + n // 16]
    return mean_of_present(np.var(groups - groups[:, :1], axis=1, ddof=1))


@takes_record
def finite_difference(
    values: Values, tau0: float = 1.0, kind: Kind = "phase", order: int = 2, m: int = 1
) -> Array:
    """Return the differences of phase of this order at lag m, in seconds.

    One that would need a missing value is NaN.
    """
    return finite_difference_of(span_of(values, Measurement(kind, tau0)), order, m)


def finite_difference_of(span: Span, order: int, m: int) -> Array:
    order, m = whole_number("order", order), whole_number("m", m)
    differences = span.differences(min(order, 3), m) * span.unit_s
    for _ in range(3, min(order, 3 + len(differences))):
        differences = differences[m:] - differences[:-m]
    return differences


@takes_record
def structure_function(
    values: Values, tau0: float = 1.0, kind: Kind = "phase", order: int = 2, m: int = 1
) -> float:
    """Return the mean square of `finite_difference`, in s². Of order 2 it is 2 tau² x AVAR."""
    return structure_function_of(span_of(values, Measurement(kind, tau0)), order, m)


def structure_function_of(span: Span, order: int, m: int) -> float:
    return mean_of_present(finite_difference_of(span, order, m) ** 2)
