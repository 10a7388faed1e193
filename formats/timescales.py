"""Converting local time, and time scales without leap seconds, to UTC."""

import re
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo

import numpy as np

from ..model.errors import TauwatchError
from ..model.mjd import SECOND_NS
from .grid import Integers

_MONTHS_AFTER_LEAPS = [
    "1972-07", "1973-01", "1974-01", "1975-01", "1976-01", "1977-01", "1978-01", "1979-01",
    "1980-01", "1981-07", "1982-07", "1983-07", "1985-07", "1988-01", "1990-01", "1991-01",
    "1992-07", "1993-07", "1994-07", "1996-01", "1997-07", "1999-01", "2006-01", "2009-01",
    "2012-07", "2015-07", "2017-01",
]  # fmt: skip
LEAPS_NS = np.array(_MONTHS_AFTER_LEAPS, "datetime64[ns]").astype(np.int64)
"""The midnight after each leap second."""

_FIRST_TAI_MINUS_UTC_S = 10
_QUARTER_HOUR_NS = 900 * SECOND_NS  # no zone changes in between


def utc_of_atomic(times_ns: Integers, behind_tai_s: int) -> Integers:
    """Convert times of a scale that is `behind_tai_s` behind TAI, such as GPS time, to UTC.

    A leap second itself gets the tags of the second after it.
    """
    without_leaps_ns = times_ns + (behind_tai_s - _FIRST_TAI_MINUS_UTC_S) * SECOND_NS
    ends_ns = LEAPS_NS + np.arange(1, len(LEAPS_NS) + 1) * SECOND_NS
    return without_leaps_ns - np.searchsorted(ends_ns, without_leaps_ns, "right") * SECOND_NS


def utc_of_local(times_ns: Integers, zone_name: str) -> Integers:
    """Convert local times in the named zone to UTC.

    In the hour that comes twice, the rows after the clock went back belong to the second one.
    """
    zone = _zone(zone_name)
    quarters, places = np.unique(times_ns // _QUARTER_HOUR_NS, return_inverse=True)
    epoch = datetime(1970, 1, 1, tzinfo=UTC)  # `fromtimestamp` takes no earlier time on Windows
    starts = [epoch + timedelta(minutes=15 * quarter) for quarter in quarters.tolist()]
    offsets_s = np.array(
        [[(s - s.replace(tzinfo=zone, fold=f)).total_seconds() for f in (0, 1)] for s in starts],
        np.int64,
    )
    is_twice = (offsets_s[:, 0] > offsets_s[:, 1])[places]
    follows = np.r_[False, is_twice[1:] & is_twice[:-1]]
    went_back = follows & (np.diff(times_ns, prepend=0) <= -_QUARTER_HOUR_NS)
    backs = np.cumsum(went_back)
    is_second = backs > np.maximum.accumulate(np.where(follows, 0, backs))
    return times_ns - offsets_s[places, is_second.astype(int)] * SECOND_NS


def _zone(name: str) -> tzinfo:
    if offset := re.fullmatch(r"(?:UTC)?([+-])([01]?[0-9])(?::?([0-5][0-9]))?", name):
        size = timedelta(hours=int(offset[2]), minutes=int(offset[3] or 0))
        return timezone(size if offset[1] == "+" else -size)
    try:
        return UTC if name.upper() == "UTC" else ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise TauwatchError(f"--zone: {name!r} is no zone such as Europe/Paris or +01:00") from None
