"""Records of known values, as a file or a service would give them."""

import numpy as np

from support.lab import START_NS
from tauwatch.model.measurement import Measurement
from tauwatch.model.record import Record, RecordContents
from tauwatch.model.samples import SAMPLE_COLUMNS


def record_of(values, tau0=1.0, kind="phase", breaks=(), first_slot=0, warnings=(), **more):
    """NaN is a gap, and a new segment begins at each index in `breaks`."""
    values = np.array(values, float)
    present = np.flatnonzero(~np.isnan(values))
    samples = np.zeros(len(present), SAMPLE_COLUMNS)
    samples["tag_ns"] = START_NS + (first_slot + present) * round(tau0 * 10**9)
    samples["slot"], samples["value"] = present + 1, values[present]
    samples["segment"] = np.searchsorted(breaks, present, "right")
    measurement = Measurement(kind, tau0)
    return Record(RecordContents(measurement, samples, True, list(warnings), len(values), **more))
