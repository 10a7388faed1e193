"""A file's record against time, in the form that a channel's has."""

import numpy as np

from ...analysis.decimation import thin
from ...analysis.phase_buffer import OUTLIER
from ...model.measurement import Kind
from ...model.mjd import SECOND_NS
from ..reports.file_analysis import Prepared
from .plot_points import points_by_quantity
from .traces import Removal, Trace, measured_quantity, trace_from

_SAMPLES_AT_ONCE = 2**18
_FINEST_COLUMNS = 2**16  # a longer record is thinned as it is read, to bound the memory


def file_trace(prepared: Prepared, quantity: Kind, remove: Removal, columns: int) -> Trace:
    """Return the trace of a file's record. One without dates begins at the start of 1970."""
    record, window = prepared.record, prepared.window
    measurement, length = record.measurement, len(window.marks)
    measured = measured_quantity(measurement, quantity, remove)
    width, pieces = max(length // _FINEST_COLUMNS, 1), []
    for start in range(0, len(record.samples), _SAMPLES_AT_ONCE):
        before = min(start, 1)  # a frequency needs the phase before it
        samples = record.samples[start - before : start + _SAMPLES_AT_ONCE].copy()
        places = samples["slot"] - window.first_slot
        if not record.tagged:
            samples["tag_ns"] = np.rint(places * (measurement.tau0_s * SECOND_NS))
        marks = window.marks[places] & OUTLIER > 0
        points = points_by_quantity(measurement, samples, marks, np.zeros_like(marks), before)
        pieces.append(thin(points[measured], width) if width > 1 else points[measured])
    return trace_from(np.concatenate(pieces), width, length, measurement, quantity, remove, columns)
