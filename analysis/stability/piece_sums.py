"""The phase of a span in pieces that have no gap, less a frequency offset that would cost digits.

Places count from the span's first point. Phase is in slots, so its slope is a fractional frequency.
"""

import numpy as np

from ..compiled import Array, compiled, summing
from ..kernels import two_sum
from ..span import Span


def phase_changes(span: Span, firsts: Array, lasts: Array) -> Array:
    """Return the change of phase from the first point of each piece to its last."""
    changes = np.empty(len(firsts))
    _fill_changes(*_arrays(span), _slope(span, firsts, lasts), firsts, lasts, changes)
    return changes * (span.unit_s / span.measurement.tau_unit_s)


def phase_at_nodes(span: Span, origins: Array, starts: Array, stops: Array) -> Array:
    """Return the line through each piece's phase, a standard deviation to each side of its middle.

    The phase of a piece counts from the point at its entry in `origins`.
    """
    nodes = np.empty(2 * len(starts))
    _fill_nodes(*_arrays(span), _slope(span, origins, stops - 1), origins, starts, stops, nodes)
    return nodes * (span.unit_s / span.measurement.tau_unit_s)


def _arrays(span: Span) -> tuple[Array, Array]:
    return span.phase[span.first :], span.residue[span.first :]


def _slope(span: Span, firsts: Array, lasts: Array) -> float:
    """Return the mean change of phase in a slot, to so few digits that its multiples are exact."""
    phase = span.phase[span.first :]
    slope = np.sum(phase[lasts] - phase[firsts]) / max(np.sum(lasts - firsts), 1)
    fraction, exponent = np.frexp(slope)
    return float(np.ldexp(np.float32(fraction), exponent, dtype=float))


@compiled
def _rise(last: float, first: float, expected: float) -> float:
    """Return last - first - expected, with no error from rounding the first difference."""
    change, error = two_sum(last, -first)
    return (change - expected) + error


@compiled
def _fill_changes(
    phase: Array, residue: Array, slope: float, firsts: Array, lasts: Array, out: Array
) -> None:
    for k in range(len(out)):
        first, last = firsts[k], lasts[k]
        out[k] = _rise(phase[last], phase[first], slope * (last - first))
        if len(residue):
            out[k] += residue[last] - residue[first]


@summing
def _fill_nodes(
    phase: Array,
    residue: Array,
    slope: float,
    origins: Array,
    starts: Array,
    stops: Array,
    out: Array,
) -> None:
    for piece in range(len(starts)):
        origin, start, stop = origins[piece], starts[piece], stops[piece]
        highs, lows, count = phase[start:stop], residue[start:stop], stop - start
        total, moment = 0.0, 0.0
        for k in range(count):
            x = _rise(highs[k], phase[origin], slope * (start - origin + k))
            if len(residue):
                x += lows[k] - residue[origin]
            total, moment = total + x, moment + x * (k - (count - 1) / 2)
        tilt = moment / np.sqrt((count**2 - 1) / 12) if count > 1 else 0.0
        out[2 * piece], out[2 * piece + 1] = (total - tilt) / count, (total + tilt) / count
