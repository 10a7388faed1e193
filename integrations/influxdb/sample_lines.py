"""Samples in InfluxDB's line protocol."""

from collections.abc import Mapping
from functools import lru_cache

import numpy as np
from pydantic_core import to_json

from ...model.measurement import Measurement
from ...model.mjd import DAY_NS, MJD_OF_1970
from ...storage.samples.columns import Samples
from .points import NODE, describe_measurement, escaped, line

_LINE = '%s%s,mjd=%d.%015d,slot=%di,segment=%di,flags=%di,reading="%s" %d'

Catalogue = Mapping[int, tuple[str, Measurement]]
"""The channel and the measurement of each series, by its id."""


def sample_lines(samples: Samples, catalogue: Catalogue, node: str | None) -> bytes:
    """Return a line for each of the samples, which have `ALL_COLUMNS`."""
    series = samples["series"].tolist()
    heads = {id_: _head(*catalogue[id_], node) for id_ in set(series)}
    # These shortest exact texts take a tenth of the time of repr's.
    values = to_json(samples["value"].tolist())[1:-1].decode().split(",")
    days, within_ns = np.divmod(samples["tag_ns"], DAY_NS)
    decimals = (within_ns * 10_000 + 432) // 864  # as `format_mjd`, but within 64 bits
    numbers = days + MJD_OF_1970, decimals, samples["slot"], samples["segment"], samples["flags"]
    readings = samples["reading"].tolist()
    if escaped(together := "".join(readings)) != together:
        readings = map(escaped, readings)
    rows = zip(
        map(heads.get, series),
        values,
        *(column.tolist() for column in numbers),
        readings,
        samples["tag_ns"].tolist(),
        strict=False,
    )
    return "\n".join(map(_LINE.__mod__, rows)).encode()


@lru_cache(4096)
def _head(channel: str, measurement: Measurement, node: str | None) -> str:
    """Return what the lines of a series begin with, as far as the value."""
    origin = f"{describe_measurement(measurement)}{NODE}{node}"
    head = line(
        measurement.kind, {"channel": channel}, {"origin": origin, "unit": measurement.unit}
    )
    return f"{head},value="
