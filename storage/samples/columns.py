"""The arrays in which the sample store takes and gives samples."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...model.samples import SAMPLE_COLUMNS

Samples = NDArray[Any]
Columns = np.dtype[Any]

ALL_COLUMNS = np.dtype([("id", "i8"), ("series", "i8"), *SAMPLE_COLUMNS.descr, ("reading", "O")])
"""All that is stored of a sample. `SAMPLE_COLUMNS` alone are several times as quick to read."""


def joined(parts: Iterable[Samples], columns: Columns, order: str = "slot") -> Samples:
    """Return the parts as one array, sorted by the column `order`."""
    parts = [part for part in parts if len(part)] or [np.zeros(0, columns)]
    samples = parts[0] if len(parts) == 1 else np.concatenate(parts)
    keys = samples[order]
    return samples if (keys[:-1] <= keys[1:]).all() else samples[np.argsort(keys, kind="stable")]
