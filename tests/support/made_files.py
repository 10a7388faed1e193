"""Files made from a known clock, and a user who does what a reader's message says."""

import re
import shlex

import numpy as np

from tauwatch.formats import read_record

_KEYWORDS = {"from": "start", "to": "end"}


def clock_ns(count=120, seed=0):
    """Return a phase in ns, to the picosecond: white FM and white PM about 250 ns."""
    rng = np.random.default_rng(seed)
    return (250 + 0.1 * rng.normal(size=count).cumsum() + 0.2 * rng.normal(size=count)).round(3)


def lines(row, *columns, head=""):
    """Return a line for each sample. `row` can use its number `k`, and `mjd` and `t` at 1 s."""
    return head + "".join(
        row.format(*cells, k=k, mjd=f"{60000 + k / 86400:.9f}", t=f"10:{k // 60:02}:{k % 60:02}")
        + "\n"
        for k, cells in enumerate(zip(*columns, strict=True))
    )


def true_adev(values, tau0=1.0, kind="phase"):
    """Return the Allan deviation at tau0 by its definition, without the terms that have a gap."""
    terms = np.diff(values, 2) / tau0 if kind == "phase" else np.diff(values)
    return np.sqrt(np.nanmean(terms**2) / 2)


def adev_of(record):
    values = np.concatenate([[*part.values, np.nan] for part in record.segments])
    return true_adev(values, record.tau0, record.kind)


def advice_in(message):
    """Return the first flag that a message says to give, with its value, for `read_record`."""
    flag, rest = re.search(r"give --([a-z0-9]+) ('[^']*'|[^\s,]+)", message).groups()
    return {_KEYWORDS.get(flag, flag): shlex.split(rest)[0]}


def read_as_advised(path, **options):
    """Read a file, do what its first warning says, and return that warning and the new record."""
    warning = read_record(path, **options).warnings[0]
    return warning, read_record(path, **options, **advice_in(warning))
