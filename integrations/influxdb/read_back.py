"""The proof, on the lab's own server, that InfluxDB gives back exactly what it is given."""

import math
import secrets
import time

import numpy as np

from ...model.errors import TauwatchError
from .answers import is_same_float
from .client import Influx
from .points import line
from .selection import Selection

_AWKWARD = [0.0, -0.0, 1.0, 0.1, 5e-324, 1.7976931348623157e308, -1.2345678901234567e-13, 1e21]
_MINUS_ZERO = 1  # its index among those
_RANDOM = 56
_TEXT = 'a "reading", \\ = \N{MICRO SIGN}s'


def write_and_read_back(influx: Influx) -> str:
    """Write test points to the measurement `check`, read them back, and return a summary.

    Any difference raises an error. `Unreadable` is raised only after the write has succeeded.
    """
    random = np.random.default_rng(0).normal(size=_RANDOM) * np.logspace(-24, 7, _RANDOM)
    first_ns, run = time.time_ns() | 1, secrets.token_hex(4)
    written = [
        [first_ns + index, value, 2**62 + index, f"{_TEXT} {run}"]
        for index, value in enumerate([*_AWKWARD, *random.tolist()])
    ]
    tags, fields = {"channel": "UTC(k), 'a=b'"}, ("value", "slot", "reading")
    lines = (
        f"{line('check', tags, dict(zip(fields, r[1:], strict=True)))} {r[0]}" for r in written
    )
    if refusal := influx.write("\n".join(lines).encode()).problem:
        raise TauwatchError(f"it refused points: {refusal}")
    points, span = Selection(influx, "check", [tags]), range(first_ns, first_ns + len(written))
    found = [row for page in points.pages(fields, span) for row in page]
    if len(found) != len(written):
        raise TauwatchError(f"it was given {len(written)} points, and gave back {len(found)}")
    for ours, theirs in zip(written, found, strict=True):
        others_agree = repr([ours[0], *ours[2:]]) == repr([theirs[0], *theirs[2:]])
        if not (is_same_float(ours[1], theirs[1]) and others_agree):
            raise TauwatchError(f"it was given {ours}, and gave back {theirs}")
    counted = points.count("value", span), points.newest_ns("value", span)
    if counted != (len(written), span[-1]):
        raise TauwatchError(f"it miscounts {len(written)} points, or misplaces the last: {counted}")
    summary = f"wrote {len(written)} points to the measurement `check`, and read them back"
    if math.copysign(1, found[_MINUS_ZERO][1]) > 0:
        return f"{summary} bit for bit, except that this server shows -0.0 as 0"
    return f"{summary} bit for bit"
