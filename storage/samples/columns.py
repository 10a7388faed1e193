"""The arrays in which the sample store takes and gives samples."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...model.samples import SAMPLE_COLUMNS, Sample

Samples = NDArray[Any]
Columns = np.dtype[Any]

ALL_COLUMNS = np.dtype([("id", "i8"), ("series", "i8"), *SAMPLE_COLUMNS.descr, ("reading", "O")])
"""Every stored field of a sample. `SAMPLE_COLUMNS` alone are several times as quick to read."""

_SAMPLE = np.dtype([(name, ALL_COLUMNS[name]) for name in Sample._fields])


def concatenated(parts: Iterable[Samples], columns: Columns) -> Samples:
    """Return the parts as one array, which is no copy if only one of them has samples."""
    parts = [part for part in parts if len(part)] or [np.zeros(0, columns)]
    return parts[0] if len(parts) == 1 else np.concatenate(parts)


def joined(parts: Iterable[Samples], columns: Columns, order: str = "slot") -> Samples:
    """Return the parts as one array, sorted by the column `order`."""
    samples = concatenated(parts, columns)
    keys = samples[order]
    return samples if (keys[:-1] <= keys[1:]).all() else samples[np.argsort(keys, kind="stable")]


def with_all_columns(samples: list[Sample] | Samples) -> Samples:
    """Return new samples as an array of `ALL_COLUMNS`, with 0 for their ids and their series."""
    given = np.array(samples, _SAMPLE) if isinstance(samples, list) else samples
    whole = np.zeros(len(given), ALL_COLUMNS)
    whole["reading"] = ""
    for name in given.dtype.names or ():
        whole[name] = given[name]
    return whole
