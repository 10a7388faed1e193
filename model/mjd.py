"""UTC tags in integer nanoseconds since 1970, and their Modified Julian Dates.

A float MJD resolves only 0.6 us, so text is converted in integers, both ways.
"""

import re
from datetime import UTC, datetime, timedelta

from .clock import host_clock
from .units import parse_duration_s

SECOND_NS = 10**9
DAY_NS = 86400 * SECOND_NS
MJD_OF_1970 = 40587
FIRST_MJD, LAST_MJD = 30000, 99999  # outside these, a column is some other kind of time
BEFORE_ALL, AFTER_ALL = -(2**62), 2**62  # of tags, and of slots
FUTURE_NS = 60 * SECOND_NS  # ahead of the host: past any time scale's offset from UTC
LONGEST_STOP_NS = 7 * DAY_NS  # a silence that is longer than this may be a wrong date
MJD_STEP_NS = 1000  # a float MJD that we gave must name its sample when it comes back
_MJD_OF_1970_NS = MJD_OF_1970 * DAY_NS
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_DECIMALS = 15  # the fewest that tell nanoseconds apart
_MJD = re.compile(r"\+?(\d{1,9})(?:\.(\d{0,40}))?(?:[eE]\+?(0?\d))?", re.ASCII)


def mjd_of(tag_ns: int) -> float:
    """Return a tag's MJD as a float."""
    return (tag_ns + _MJD_OF_1970_NS) / DAY_NS


def tag_of(when: float | datetime) -> int:
    """Return the tag of an MJD, or of a datetime that has a time zone."""
    if isinstance(when, datetime):
        return (when - _EPOCH) // timedelta(microseconds=1) * 1000
    return round((when - MJD_OF_1970) * DAY_NS)


def span_ns(start_ns: int | None, end_ns: int | None) -> tuple[int, int]:
    """Return a span's ends, with `BEFORE_ALL` or `AFTER_ALL` for one that is None."""
    return BEFORE_ALL if start_ns is None else start_ns, AFTER_ALL if end_ns is None else end_ns


def parse_time_ns(text: str) -> int:
    """Return the tag of an MJD, an ISO date (UTC unless it names a zone), or such as "2h ago"."""
    if text.endswith("ago"):
        tag_ns = host_clock().utc_ns - round(parse_duration_s(text[:-3]) * SECOND_NS)
    elif "-" in text:
        moment = datetime.fromisoformat(text)
        tag_ns = tag_of(moment.replace(tzinfo=moment.tzinfo or UTC))
    else:
        tag_ns = parse_mjd(text)
    if not BEFORE_ALL < tag_ns < AFTER_ALL:
        raise ValueError(f"{text[:40]!r} is too far from the present")
    return tag_ns


def parse_mjd(text: str) -> int:
    """Return the tag nearest to a decimal MJD, or raise ValueError."""
    if match := _MJD.fullmatch(text):
        whole, decimals, exponent = match.groups("")
        scale = 10 ** len(decimals)
        scaled_mjd = int(whole + decimals) * 10 ** int(exponent or 0)
        if FIRST_MJD * scale <= scaled_mjd <= LAST_MJD * scale:
            return (scaled_mjd * DAY_NS + scale // 2) // scale - _MJD_OF_1970_NS
    raise ValueError(f"{text[:40]!r} is not an MJD between {FIRST_MJD} and {LAST_MJD}")


def parse_plain_mjds(texts: list[str], decimals: int) -> list[int]:
    """Return `parse_mjd` of each text, where all have five digits, a point and `decimals` more."""
    for text in (min(texts), max(texts)):
        parse_mjd(text)  # which raises if it is out of range
    scale = 10**decimals
    offset = scale // 2 - _MJD_OF_1970_NS * scale
    scaled_mjds = map(int, " ".join(texts).replace(".", "").split())
    return [(scaled_mjd * DAY_NS + offset) // scale for scaled_mjd in scaled_mjds]


def format_mjd(tag_ns: int) -> str:
    """Return the decimal MJD that `parse_mjd` turns back into the same tag."""
    days, within_ns = divmod(tag_ns, DAY_NS)
    decimals = (within_ns * 10**_DECIMALS + DAY_NS // 2) // DAY_NS
    return f"{days + MJD_OF_1970}.{decimals:0{_DECIMALS}d}"


def format_utc(tag_ns: int, decimals: int = 9) -> str:
    """Return a tag in ISO 8601, cut off after `decimals` decimals of a second."""
    seconds, within_ns = divmod(tag_ns, SECOND_NS)
    fraction = f".{within_ns:09d}"[: decimals + 1].rstrip(".")
    return f"{_EPOCH + timedelta(seconds=seconds):%Y-%m-%dT%H:%M:%S}{fraction}Z"
