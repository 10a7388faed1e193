"""UTC tags in integer nanoseconds since 1970, and their Modified Julian Dates.

A float MJD resolves only 0.6 us, so text is converted in integers, both ways.
"""

import re
from datetime import datetime, timedelta

SECOND_NS = 10**9
DAY_NS = 86400 * SECOND_NS
MJD_OF_1970 = 40587
FIRST_MJD, LAST_MJD = 30000, 99999  # outside these, a column is some other kind of time
_DECIMALS = 15  # the fewest that tell nanoseconds apart
_MJD = re.compile(r"\+?(\d{1,9})(?:\.(\d{0,40}))?(?:[eE]\+?(0?\d))?", re.ASCII)


def mjd_of(tag_ns: int) -> float:
    return (tag_ns + MJD_OF_1970 * DAY_NS) / DAY_NS


def parse_mjd(text: str) -> int:
    """The nearest tag to a decimal MJD."""
    if match := _MJD.fullmatch(text):
        whole, decimals, exponent = match.groups("")
        scale = 10 ** len(decimals)
        scaled_mjd = int(whole + decimals) * 10 ** int(exponent or 0)
        if FIRST_MJD * scale <= scaled_mjd <= LAST_MJD * scale:
            return (scaled_mjd * DAY_NS + scale // 2) // scale - MJD_OF_1970 * DAY_NS
    raise ValueError(f"{text[:40]!r} is not an MJD between {FIRST_MJD} and {LAST_MJD}")


def format_mjd(tag_ns: int) -> str:
    """The MJD that `parse_mjd` turns back into the same tag."""
    days, within_ns = divmod(tag_ns, DAY_NS)
    decimals = (within_ns * 10**_DECIMALS + DAY_NS // 2) // DAY_NS
    return f"{days + MJD_OF_1970}.{decimals:0{_DECIMALS}d}"


def format_utc(tag_ns: int) -> str:
    """ISO 8601, to the nanosecond."""
    seconds, within_ns = divmod(tag_ns, SECOND_NS)
    return f"{(datetime(1970, 1, 1) + timedelta(seconds=seconds)).isoformat()}.{within_ns:09d}Z"
