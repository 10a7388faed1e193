"""The lines that an HP 53131A or 53132A prints, such as `10.000,000,001,2 MHz`."""

import re
from decimal import Decimal

from ...model.measurement import Kind

# Commas group the digits on both sides of the point, and stars fill those that mean nothing.
_LINE = re.compile(
    r"([+-]?) *(\d{1,3}(?:,?\d{3})*)(\.(?:[\d*]{3},?)*[\d*]{0,2})? *([GMkmunp]?)(Hz|s)", re.ASCII
)
_EXPONENTS = {"G": 9, "M": 6, "k": 3, "": 0, "m": -3, "u": -6, "n": -9, "p": -12}


def parse_printed(line: str) -> tuple[Kind, Decimal] | None:
    """Return a line's kind and its value in seconds or Hz, or None if it is not a reading.

    A line of statistics, for example, is not.
    """
    if len(line) > 60 or not (match := _LINE.fullmatch(line)):
        return None
    sign, whole, decimals, prefix, unit = match.groups("")
    digits = (whole + decimals).replace(",", "").rstrip("*")
    if "*" in digits:
        return None
    return "phase" if unit == "s" else "frequency", Decimal(f"{sign}{digits}E{_EXPONENTS[prefix]}")
