"""The journal's samples in line protocol, with almost no Python for each.

SQLite writes a whole batch as one text, in one step and so without the GIL. Its floats are not
exact, so it leaves the values out, and gives each as a whole number and a power of two instead.
"""

import json
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np
from pydantic import TypeAdapter

from ...model.measurement import Measurement
from ...model.mjd import DAY_NS, MJD_OF_1970
from ..journal import Journal
from .points import NODE, described, line

# A float between 2**52 and 2**63 is a whole number that fits an integer, and multiplying by a
# power of two loses nothing. Each band of sizes has the power that brings it there.
_POWERS = [72, 83, 94, 105, 116, 61, 50, 39, 28, 17, 127, 138]  # the commonest first
_BANDS = [2.0**exponent for power in _POWERS for exponent in (52 - power, 63 - power, power)]
_ELSEWHERE = -1  # for a power: zero, whose sign SQL cannot see, and sizes outside the bands
_EXACT = " ".join(
    f"WHEN abs(value) >= ?{3 * k + 1} AND abs(value) < ?{3 * k + 2} "
    f"THEN CAST(value * ?{3 * k + 3} AS INTEGER) || ' {power} '"
    for k, power in enumerate(_POWERS)
)
_SINCE_MJD_0 = f"(tag_ns + {MJD_OF_1970 * DAY_NS})"
_READING = r"""replace(replace(replace(replace(
    reading, '\', '\\'), '"', '\"'), char(10), ' '), '%', '%%')"""
_BATCH = f"""
SELECT CAST(group_concat(printf(
    '%%b%%b,mjd=%d.%015d,slot=%di,segment=%di,flags=%di,reading="%s" %d',
    {_SINCE_MJD_0} / {DAY_NS}, ({_SINCE_MJD_0} % {DAY_NS} * 10000 + 432) / 864,
    slot, segment, flags, {_READING}, tag_ns
), char(10)) AS BLOB),
group_concat(CASE {_EXACT} ELSE id || ' {_ELSEWHERE} ' END || series, ' ')
FROM samples WHERE
"""
_FLOATS = TypeAdapter(list[float])  # its shortest exact texts take a tenth of the time of repr's

SeriesById = Mapping[int, tuple[str, Measurement]]  # with its channel


def sample_lines(
    journal: Journal, node: str | None, of: SeriesById, where: str, *parameters: object
) -> bytes:
    """Of the samples that meet a condition in SQL, all of which are `of` these series."""
    ((template, numbers),) = journal.rows(_BATCH + where, *_BANDS, *parameters)
    if template is None:
        return b""
    wholes, powers, series = np.fromstring(numbers, np.int64, sep=" ").reshape(-1, 3).T
    values = np.ldexp(wholes.astype(float), -powers.astype(np.int32))
    if (elsewhere := powers == _ELSEWHERE).any():
        values[elsewhere] = _plainly(journal, wholes[elsewhere].tolist())
    heads = {id_: _head(*one, node) for id_, one in of.items()}
    parts: list[Any] = [None] * (2 * len(values))
    parts[0::2] = map(heads.__getitem__, series.tolist())
    parts[1::2] = _FLOATS.dump_json(values.tolist())[1:-1].split(b",")
    return template % tuple(parts)


@lru_cache(4096)
def _head(channel: str, measurement: Measurement, node: str | None) -> bytes:
    """What the lines of a series begin with, as far as the value."""
    origin = f"{described(measurement)}{NODE}{node}"
    head = line(measurement.kind, {"channel": channel}, {"origin": origin})
    return f"{head},value=".encode()


def _plainly(journal: Journal, ids: list[int]) -> list[float]:
    query = "SELECT id, value FROM samples WHERE id IN (SELECT value FROM json_each(?))"
    values = dict(journal.rows(query, json.dumps(ids)))
    return [values[id_] for id_ in ids]
