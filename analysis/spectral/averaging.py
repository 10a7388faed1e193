"""A very long span as means of its phase, from which the lowest frequencies are worked out."""

import numpy as np

from ...model.measurement import Measurement
from .. import kernels, large_arrays, trend
from ..compiled import Array, compiled
from ..span import Span


def averaged(span: Span, size: int) -> Span:
    """Return a span of phase in which each point is the mean of those present among `size`.

    A mean that would cross a break is missing. The frequency offset is taken out first, or a
    missing point would shift its mean.
    """
    tau0_s, count = span.measurement.tau0_s, span.points // size
    unit_s = tau0_s if span.integrated else 1.0
    slope = np.nan_to_num(trend.fit(span, "endpoints").offset) * tau0_s / unit_s
    means, breaks = large_arrays.zeros(count), large_arrays.zeros(count, np.uint8)
    _fill_means(*span.arrays, span.first, size, slope, means, breaks)
    means *= unit_s
    arrays = large_arrays.zeros(count + 1), np.zeros(0), large_arrays.zeros(count + 1, np.int32)
    kernels.lay_out(means, breaks, 1, *arrays)
    return Span(Measurement("phase", tau0_s * size), arrays, 1, count + 1)


@compiled
def _fill_means(
    phase: Array,
    residue: Array,
    reach: Array,
    first: int,
    size: int,
    slope: float,
    means: Array,
    breaks: Array,
) -> None:
    for cell in range(len(means)):
        start, total, count = first + cell * size, 0.0, 0
        breaks[cell] = len(reach) > 0 and reach[start + size - 1] < size - (cell == 0)
        for j in range(start, start + size):
            if not (breaks[cell] or np.isnan(phase[j])):
                total += phase[j] - slope * (j - first) + (residue[j] if len(residue) else 0.0)
                count += 1
        means[cell] = total / count if count else np.nan
